"""What dccpd and dccp-proxy tell a service manager, which these tests stand in for."""

import os
import signal
import socket
import sys
import time

import pytest

import ipc_client as ipc
from lab.process import program
from lab.waiting import TIMEOUT

# Passes a socket as sd_listen_fds(3) describes. Arguments: its type, its path, the command.
ACTIVATE = """
import os, socket, sys
unix = socket.socket(socket.AF_UNIX, int(sys.argv[1]))
unix.bind(sys.argv[2])
unix.listen()
os.dup2(unix.fileno(), 3)
os.set_inheritable(3, True)
os.execve(sys.argv[3], sys.argv[3:], dict(os.environ, LISTEN_FDS="1", LISTEN_PID=str(os.getpid())))
"""
RELAYS = 'relays = ({ name = "a"; from = "udp://127.0.0.1:5000"; to = "dccp://127.0.0.1:7000"; });'


@pytest.fixture
def host(lab):
    return lab.isolated_host("alone")


class Manager:
    def __init__(self, lab):
        path = lab.new_path("notify")
        self.unix = lab.cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.unix.bind(str(path))
        self.unix.settimeout(TIMEOUT)
        path.chmod(0o666)
        self.env = {"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "400000"}

    def read(self):
        return dict(line.split("=", 1) for line in self.unix.recv(4096).decode().splitlines())

    def news(self):
        """The next message that is not for the watchdog."""
        deadline = time.monotonic() + TIMEOUT
        while "WATCHDOG" in (message := self.read()):
            assert time.monotonic() < deadline
        return message


@pytest.mark.parametrize("name, text, status", [
    ("dccpd", "", "connections: 0, listeners: 0"), ("dccp-proxy", RELAYS, "relays: 1"),
], ids=["dccpd", "dccp-proxy"])
def test_the_manager_hears_of_each_stage(lab, host, name, text, status):
    manager, file = Manager(lab), lab.new_path("conf")
    file.write_text(text)
    if name != "dccpd":
        host.daemon(link=None)
    process = host.start(name, "-c", file, env=manager.env)
    assert manager.read() == {"READY": "1", "STATUS": status}
    assert ipc.manage(host.socket_path, command="status")
    assert [manager.read() for _ in range(2)] == [{"WATCHDOG": "1", "STATUS": status}] * 2

    for content, note in [("bad", "; the last reload failed, see the log"), (text, "")]:
        file.write_text(content)
        asked = time.monotonic_ns() // 1000
        process.signal(signal.SIGHUP)
        reloading = manager.news()
        assert reloading["RELOADING"] == "1"
        assert asked <= int(reloading["MONOTONIC_USEC"]) <= time.monotonic_ns() // 1000
        assert manager.news() == {"READY": "1", "STATUS": status + note}

    process.signal(signal.SIGTERM)
    assert manager.news()["STOPPING"] == "1"
    process.wait(0)


def test_a_start_that_fails_is_never_called_ready(lab, host):
    manager = Manager(lab)
    host.run("dccpd", "--udp", "192.0.2.1:6511", env=manager.env, expect=1)
    manager.unix.setblocking(False)
    with pytest.raises(BlockingIOError):
        manager.read()


def activate(host, kind, path):
    return host.start(sys.executable, "-c", ACTIVATE, int(kind), path, program("dccpd"))


def test_an_inherited_socket_is_served_and_left_as_it_was(lab, host):
    path = lab.directory / "passed.sock"
    daemon = activate(host, socket.SOCK_SEQPACKET, path)
    daemon.wait_for_log(f"ready at {path}$")
    with ipc.listen(path, 7000):
        assert list(lab.directory.glob("*.sock*")) == [path]
    daemon.stop()
    assert path.is_socket() and path.stat().st_uid == 0


def test_an_inherited_socket_of_another_type_is_refused(lab, host):
    daemon = activate(host, socket.SOCK_STREAM, lab.directory / "passed.sock")
    daemon.wait(1)
    assert "ListenSequentialPacket=" in daemon.log


def test_lines_carry_priorities_only_on_the_journal(host):
    script = 'JOURNAL_STREAM=$(stat -L -c %d:%i /proc/self/fd/2) exec "$0" "$@"'
    assert host.run("sh", "-c", script, program("dccpd"), "--check").log.startswith("<6>the")
    for name in ("dccpd", "dccp-proxy"):
        refused = host.run("sh", "-c", script, program(name), "-c", "absent", expect=1)
        assert refused.log.startswith("<3>error: cannot read absent")
    other = os.stat("/")
    elsewhere = host.run("dccpd", "--check",
                         env={"JOURNAL_STREAM": f"{other.st_dev}:{other.st_ino}"})
    assert elsewhere.log.startswith("dccpd: the")
