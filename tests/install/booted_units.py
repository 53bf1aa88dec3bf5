"""The packages' units, as shipped, under a real systemd and with a stream between two machines."""

import json

import pytest

from lab import wait_for

from .job import assert_stream_flows
from .machine import start_job

DAEMON, RELAY = "dccpd.service", "dccp-proxy@camera.service"
ERROR, WARNING, INFO = 3, 4, 6


@pytest.fixture
def machines(lab):
    started = start_job(lab, "deb")
    assert_stream_flows(lab, 1)
    return started


def connections(machine):
    return {row["id"] for row in json.loads(machine.run("dccpctl", "list", "--json").text)
            if row["state"].upper() == "OPEN"}


def priorities(machine, unit, words):
    return {priority for priority, message in machine.journal(unit) if words in message}


def wait_for_restart(machine, unit, timeout):
    wait_for(lambda: machine.show(unit, "NRestarts") == "1"
             and machine.show(unit, "ActiveState") == "active", f"{unit} to restart", timeout)


def test_both_notify_from_inside_their_sandboxes(lab, machines):
    sender, _ = machines
    for unit, user in (DAEMON, "dccpd"), (RELAY, "dccp-proxy"):
        assert sender.show(unit, "Type") == "notify"
        assert sender.show(unit, "StatusText")
        status = sender.status_of(sender.show(unit, "MainPID"))
        assert set(status["Uid"].split()) == {sender.run("id", "-u", user).text.strip()}
        assert status["NoNewPrivs"] == "1"
        # nspawn has filters of its own.
        assert int(status["Seccomp_filters"]) > int(sender.status_of(1)["Seccomp_filters"])
        assert [int(status[name], 16) for name in ("CapPrm", "CapEff", "CapAmb")] == [0, 0, 0]
        mount = sender.run("findmnt", "--task", status["Pid"], "-no", "VFS-OPTIONS", "/").text
        assert mount.startswith("ro,")
        assert not [line for line in sender.journal(unit) if line[0] <= ERROR]


def test_reload_keeps_connections_and_reports_a_bad_file(lab, machines):
    sender, _ = machines
    before = connections(sender)
    urls = "udp://127.0.0.1:5000", f"dccp://{lab.b.routed_address()}:7000"
    for unit, configure in ((DAEMON, sender.configure_daemon),
                            (RELAY, lambda text: sender.configure_relay(*urls, text))):
        pid = sender.show(unit, "MainPID")
        configure('log_levle = "debug";\n')
        sender.run("systemctl", "reload", unit, expect=1)
        assert ERROR in priorities(sender, unit, "log_levle")
        assert INFO not in priorities(sender, unit, "reloaded")

        configure('log_level = "debug";\n')
        sender.run("systemctl", "reload", unit)
        assert wait_for(lambda: priorities(sender, unit, "reloaded") & {INFO}, "the reload")
        assert (sender.show(unit, "ActiveState"), sender.show(unit, "MainPID")) == ("active", pid)
    sender.configure_daemon("host = { enabled = true; };\n")
    sender.run("systemctl", "reload", DAEMON)
    assert priorities(sender, DAEMON, "needs a restart") == {WARNING}
    assert_stream_flows(lab)
    assert before and before <= connections(sender)


def test_watchdog_restarts_only_what_hangs(lab, machines):
    sender, receiver = machines
    hung, healthy = [(sender, DAEMON), (receiver, RELAY)], [(sender, RELAY), (receiver, DAEMON)]
    for machine, unit in hung:
        machine.run("kill", "-STOP", machine.show(unit, "MainPID"))
    for machine, unit in hung:
        wait_for_restart(machine, unit, timeout=120)
        assert "Watchdog timeout" in machine.run("journalctl", "--unit", unit).text
    assert_stream_flows(lab)
    assert [machine.show(unit, "NRestarts") for machine, unit in healthy] == ["0", "0"]


def test_stream_returns_after_a_kill_and_after_a_reboot(lab, machines):
    sender, receiver = machines
    for machine, unit in (receiver, DAEMON), (sender, RELAY):
        machine.run("kill", "-KILL", machine.show(unit, "MainPID"))
        wait_for_restart(machine, unit, timeout=60)
        assert_stream_flows(lab)
    receiver.reboot()
    assert_stream_flows(lab)
    assert receiver.run("systemctl", "--failed", "--no-legend", "list-units", "dccp*").text == ""


def test_a_member_of_the_group_activates_the_socket(lab, machines):
    sender, _ = machines
    sender.run("systemctl", "stop", RELAY, DAEMON)
    assert [sender.show(unit, "Result") for unit in (RELAY, DAEMON)] == ["success"] * 2
    assert sender.run("stat", "-c", "%a %G", "/run/dccpd/dccpd.sock").text == "660 dccp\n"
    sender.run("useradd", "viewer")
    as_viewer = "runuser", "-u", "viewer", "--", "dccpctl", "status"

    assert "group" in sender.run(*as_viewer, expect=1).log
    assert sender.show(DAEMON, "ActiveState") == "inactive"
    sender.run("usermod", "-aG", "dccp", "viewer")
    sender.run(*as_viewer)
    assert sender.show(DAEMON, "ActiveState") == "active"

    sender.run("systemctl", "start", RELAY)
    assert_stream_flows(lab)


@pytest.mark.parametrize("settings, scheme, keys", [
    ("host = { enabled = true; };", "dccp", ""),
    ('udp = { listen = [ "443" ]; };', "dccp+udp", "?udp_port=443"),
], ids=["host", "udp-on-a-low-port"])
def test_other_links(lab, machines, settings, scheme, keys):
    sender, _ = machines
    sender.configure_relay("udp://127.0.0.1:5000", f"{scheme}://{lab.b.address()}:7000{keys}")
    for machine in machines:
        machine.write("/etc/dccpd/dccpd.conf", settings)
        machine.run("systemctl", "restart", DAEMON, RELAY)
    assert_stream_flows(lab)


def test_relays_read_keys_that_other_users_of_the_daemon_cannot(lab, machines):
    sender, receiver = machines
    sender.configure_relay("udp://127.0.0.1:5000",
                           f"dccp://{lab.b.routed_address()}:7000?psk_file=camera.key")
    receiver.configure_relay("dccp://:7000?psk_file=camera.key", "udp://127.0.0.1:6000")
    key = "/etc/dccpd/proxy/camera.key"
    for machine in machines:
        machine.shell(f"umask 077; cat >{key}", input="5a" * 32 + "\n")
        machine.run("systemctl", "reload", RELAY, expect=1)
        assert priorities(machine, RELAY, "Permission denied") == {ERROR}
        machine.shell(f"chgrp dccp-proxy {key}; chmod 640 {key}; systemctl reload {RELAY}")
        wait_for(lambda: priorities(machine, RELAY, "reloaded"), "the reload")
        machine.run("runuser", "-u", "dccpd", "--", "cat", key, expect=1)
    assert_stream_flows(lab)


def test_io_uring_is_allowed_and_its_refusal_is_survived(lab, machines):
    sender, receiver = machines
    sender.override(DAEMON, "[Service]\nSystemCallFilter=~@aio\n")
    sender.run("systemctl", "restart", DAEMON)
    assert_stream_flows(lab)
    assert priorities(sender, DAEMON, "no io_uring") == {INFO}
    assert "io_uring" in receiver.shell(f"ls -l /proc/{receiver.show(DAEMON, 'MainPID')}/fd").text


def test_the_exceptions_that_the_guide_lists(lab, machines):
    sender, _ = machines
    socket = "Environment=DCCPD_SOCKET=/run/other.sock\n"
    sender.run("systemctl", "stop", "dccpd.socket")
    sender.override("dccpd.socket", "[Socket]\nListenSequentialPacket=\n"
                    "ListenSequentialPacket=/run/other.sock\n")
    sender.override(DAEMON, f"[Service]\n{socket}")
    sender.override(RELAY, f"[Service]\n{socket}CapabilityBoundingSet=CAP_NET_BIND_SERVICE\n"
                    "AmbientCapabilities=CAP_NET_BIND_SERVICE\n")
    sender.configure_relay("udp://127.0.0.1:500", f"dccp://{lab.b.routed_address()}:7000")
    sender.run("systemctl", "restart", RELAY)
    assert_stream_flows(lab, port=500)  # the relay's first call starts the daemon
    sender.run("systemctl", "reload", DAEMON)
