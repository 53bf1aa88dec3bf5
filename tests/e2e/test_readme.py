"""The README's recipe for two hosts, run as it is printed."""

import re
import shlex

from bench.video import make_video
from lab.process import SOURCE


def recipe(heading):
    block = re.search(rf"{heading}:\n\n```sh\n(.*?)```", (SOURCE / "README.md").read_text(), re.S)
    return [shlex.split(line) for line in block.group(1).splitlines()]


def start_relay(host, address, commands):
    host.sysctl("net.ipv4.ip_forward", 0)
    host.ip(f"address add {address}/24 dev eth0", "link set eth0 up")
    *setup, dccpd, proxy = commands
    for command in setup:
        host.run(*command)
    assert dccpd[0] == "dccpd"
    daemon = host.daemon(*dccpd[1:], link=None)
    host.start(*proxy)
    return daemon


def test_two_host_recipe(lab):
    make_video(lab, mbit=1, seconds=2).rename(lab.directory / "video.ts")
    sender, receiver = lab.isolated_host("sender"), lab.isolated_host("receiver")
    sender.ip(f"link add eth0 index 10 type veth peer name eth0 netns {receiver.namespace.path}")
    *receiving, (_, player_url) = recipe("On the receiver")
    *sending, ffmpeg = recipe("On the sender")

    start_relay(receiver, "192.0.2.2", receiving).wait_for_listener(7000)
    # ffmpeg stands in for ffplay, which needs a display.
    player = receiver.start("ffmpeg", "-analyzeduration", 100_000, "-i", player_url,
                            "-frames:v", 10, "-f", "framecrc", "-")
    receiver.wait_for_port(6000)
    daemon = start_relay(sender, "192.0.2.1", sending)
    sender.wait_for_port(5000)
    sender.run(*ffmpeg)

    player.wait()
    assert len(re.findall("^0,", player.text, re.M)) == 10
    assert [row["remote"] for row in daemon.sockets("OPEN")] == ["198.51.100.2:7000"]
