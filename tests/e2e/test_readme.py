"""The README's recipes for two hosts, run as they are printed."""

import os
import re
import shlex

from bench.video import FFMPEG, make_video
from lab.process import SOURCE, public_copy

USER = 61000


def block(lead_in):
    text = (SOURCE / "README.md").read_text()
    return re.search(rf"{lead_in}:\n\n```sh\n(.*?)```", text, re.S).group(1)


def recipe(lead_in):
    return [shlex.split(line) for line in block(lead_in).splitlines()]


def test_two_commands_as_an_ordinary_user_behind_nat(lab):
    video = make_video(lab, mbit=1, seconds=2).rename(lab.directory / "video.ts")
    video.chmod(0o644)
    lab.masquerade(toward=lab.b)
    programs = public_copy("dccp-proxy", lab.directory / "bin").parent
    environment = {"PATH": f"{programs}:{os.environ['PATH']}", "LD_LIBRARY_PATH": str(programs)}

    def start(host, command):
        return host.start("sh", "-c", command.replace("203.0.113.9", lab.b.address()), user=USER,
                          env=environment)

    def pictures(listing):
        return re.findall(r"^0,.*, (0x\w+)", listing, re.M)

    # ffmpeg stands in for ffplay, which needs a display.
    receiver = start(lab.b, block("must be open").replace("ffplay -", "ffmpeg -i - -f framecrc -"))
    receiver.wait_for_log("listening on")
    # On a busy machine a later frame may expire, which the sender's status would report.
    assert start(lab.a, block("behind a NAT")).wait(expect=None) in (0, 1)
    receiver.wait()
    source = pictures(lab.a.run(*FFMPEG, "-i", video, "-f", "framecrc", "-").text)
    assert len(source) == 50 and pictures(receiver.text)[:10] == source[:10]
    assert f"{lab.b.gateway()}:" in receiver.log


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


def test_the_recipe_with_the_daemon(lab):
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
