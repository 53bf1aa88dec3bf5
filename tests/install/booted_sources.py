"""From the packages, the tarball and a clone, on machines that have none of the sources."""

import json

import pytest

from lab import wait_for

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
    machine.configure_relay("dccp://:7000", "udp://127.0.0.1:6000")
    machine.run("systemctl", "enable", "--now", "dccp-proxy@camera")

    machine.run("dpkg", "--purge", "dccpd", "dccpsim", "libdccp-dev", "libdccp0")

    machine.run("pgrep", "dccp", expect=1)
    left = machine.run("find", "/etc", "/usr", "/run/dccpd", "-path", "*dccp*", "!", "-type", "d",
                       "!", "-path", "*/linux/*").text
    assert left.split() == ["/etc/dccpd/proxy/camera.conf"]  # the administrator's own
