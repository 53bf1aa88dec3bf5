"""From the packages, the tarball and a clone, on machines that have none of the sources."""

import json
import re

import pytest

from lab import wait_for
from lab.process import SOURCE

from . import job
from .machine import Machine, start_job


@pytest.mark.parametrize("source", ["deb", "tarball", "clone"])
def test_main_job(lab, source):
    sender, receiver = start_job(lab, source)
    job.assert_stream_flows(lab)

    receiver.run("systemd-run", "--setenv", receiver.environment[0], "env", "dccpcat", "--listen",
                 "--echo", "dccp://:7007")
    wait_for(lambda: any(row["local"].endswith(":7007") for row in
                         json.loads(receiver.run("dccpctl", "list", "--json").text)), "the server")
    address = lab.b.routed_address()
    job.assert_example_runs(sender.run, f"dccp://{address}:7007", "/root/example")
    job.assert_linux_program_runs(sender.run, address, 7007)
    assert sender.run("dccpsim", "--time", 1).text


def test_upgrade_keeps_settings_and_restarts_everything(lab):
    sender, _ = start_job(lab, "deb")
    units = "dccpd", "dccp-proxy@camera"
    before = {sender.show(unit, "MainPID") for unit in units}
    settings = sender.run("cat", "/etc/dccpd/dccpd.conf").text

    sender.install_packages()

    assert sender.run("cat", "/etc/dccpd/dccpd.conf").text == settings
    assert not {sender.show(unit, "MainPID") for unit in units} & {*before, "0"}
    job.assert_stream_flows(lab)


def test_packages_start_the_daemon_and_purge_cleanly(lab):
    machine = Machine(lab.a, "deb")
    machine.install()
    assert machine.show("dccpd", "ActiveState") == "active"
    assert machine.run("dccpctl", "status").text
    assert machine.run("env", "PATH=/usr/bin", "dccpd", "--version").text
    machine.configure_relay("dccp://:7000", "udp://127.0.0.1:6000")
    machine.run("systemctl", "enable", "--now", "dccp-proxy@camera")

    machine.run("dpkg", "--purge", "dccpd", "dccp-proxy", "dccpsim", "libdccp-dev", "libdccp0")

    machine.run("pgrep", "dccp", expect=1)
    left = machine.run("find", "/etc", "/usr", "/run/dccpd", "-path", "*dccp*", "!", "-type", "d",
                       "!", "-path", "*/linux/*").text
    assert left.split() == ["/etc/dccpd/proxy/camera.conf"]  # the administrator's own


def test_the_relay_alone_has_no_daemon_and_starts_none(lab):
    sender, receiver = Machine(lab.a, "deb"), Machine(lab.b, "deb")
    sender.install_packages("dccp-proxy", "libdccp0")
    sender.run("pgrep", "dccp", expect=1)
    receiver.install()
    receiver.run("systemctl", "disable", "--now", "dccpd.socket", "dccpd")
    receiver.configure_relay("dccp+direct://:7000", "udp://127.0.0.1:6000")
    sender.configure_relay("udp://127.0.0.1:5000", f"dccp+direct://{lab.b.address()}:7000")
    for machine in receiver, sender:
        machine.run("systemctl", "enable", "--now", "dccp-proxy@camera")
    job.assert_stream_flows(lab)
    for machine in receiver, sender:
        machine.run("pgrep", "dccpd", expect=1)


def test_the_plug_in_needs_none_of_our_other_packages(lab):
    sender, receiver = Machine(lab.a, "deb"), Machine(lab.b, "deb")
    for machine in sender, receiver:
        machine.install_packages("gstreamer1.0-dccp")
    assert "min-bitrate" in sender.run("gst-inspect-1.0", "dccpsink").text
    assert "dccpsrc" in sender.run("man", "7", "gstreamer-dccp").text

    keys = ":7000?passphrase=correct-horse"
    receiver.run("systemd-run", "--unit", "viewer", "--property", "DynamicUser=yes", "--property",
                 "StateDirectory=viewer", "gst-launch-1.0", "dccpsrc", f"uri=dccp+direct://{keys}",
                 "!", "filesink", "location=/var/lib/viewer/got")
    sender.run("gst-launch-1.0", "filesrc", "location=/bin/bash", "!", "dccpsink",
               f"uri=dccp+direct://{lab.b.address()}{keys}", timeout=120)
    wait_for(lambda: receiver.show("viewer", "ActiveState") == "inactive", "the stream to end")
    receiver.run("cmp", "/bin/bash", "/var/lib/viewer/got")

    sender.run("dpkg", "--purge", "gstreamer1.0-dccp")
    assert sender.run("gst-inspect-1.0", "dccpsink", expect=None).status != 0


def test_the_guide_as_it_is_printed(lab):
    guide = (SOURCE / "docs/installing.md").read_text().split("## Under systemd")[1]
    as_root = guide.replace("sudo ", "")
    relay, links, by_hand, upgrade = re.findall(r"```sh\n(.*?)```", as_root, re.S)
    sender, receiver = Machine(lab.a, "deb"), Machine(lab.b, "deb")
    for machine in sender, receiver:
        machine.install()
        machine.shell(f"USER=nobody\n{relay}{links}")
    key = "/etc/dccpd/proxy/studio.key"
    sender.write(key, receiver.run("cat", key).text)
    sender.configure_relay("udp://127.0.0.1:5000",
                           f"dccp+udp://{lab.b.address()}:7000?udp_port=7000&psk_file=studio.key")
    sender.shell(f"systemctl start dccp-proxy@camera; {upgrade}")
    job.assert_stream_flows(lab)

    receiver.shell("systemctl stop dccp-proxy@studio dccpd.socket dccpd; rmdir /run/dccpd;"
                   "userdel dccp-proxy; userdel dccpd; groupdel dccp")
    *accounts, daemon, proxy = by_hand.splitlines()
    receiver.shell("\n".join([*accounts, f"chgrp dccp-proxy {key}",
                              f"for command in '{daemon}' '{proxy}'; do",
                              'setsid --fork sh -c "$command" </dev/null; done']))
    job.assert_stream_flows(lab)
    assert receiver.run("ps", "-C", "dccpd", "-o", "user=").text.split() == ["dccpd"]
