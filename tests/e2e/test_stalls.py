"""No reader, service manager or client can hold up the event loop of the daemon or the relay."""

import fcntl
import os
import pty
import re
import signal
import socket
import struct
import termios
import time
import tty
from contextlib import suppress

import pytest

import ipc_client as ipc
from lab import program, wait_for
from relay_chain import IN, PORT, Chain, frozen

GAP = r"lines left out while nothing read the log: (\d+)"
STALL_SECONDS = 1.1  # after which a reader counts as stalled


class Stream:
    """A pipe that is full, or a terminal that is paused as by Ctrl-S, until read_until()."""

    def __init__(self, lab, kind):
        self.kind, self.text = kind, ""
        self.reader, self.writer = os.pipe() if kind == "pipe" else pty.openpty()
        for end in self.reader, self.writer:
            lab.cleanup.callback(os.close, end)
        os.set_blocking(self.reader, False)
        self.path = f"/proc/{os.getpid()}/fd/{self.writer}"
        if kind == "pipe":
            os.write(self.writer, b"\n" * fcntl.fcntl(self.writer, fcntl.F_SETPIPE_SZ, 4096))
        else:
            tty.setraw(self.writer)
            termios.tcflow(self.writer, termios.TCOOFF)

    def start(self, host, redirections, name, *arguments, **options):
        return host.start("sh", "-c", f'exec "$@" {redirections.format(self.path)}', "sh",
                          program(name), *arguments, **options)

    def read_until(self, pattern):
        def found():
            with suppress(BlockingIOError):
                self.text += os.read(self.reader, 1 << 20).decode()
            return re.search(pattern, self.text)
        if self.kind == "terminal":
            termios.tcflow(self.writer, termios.TCOON)
        return wait_for(found, repr(pattern))


@pytest.fixture(params=["pipe", "terminal"])
def stream(lab, request):
    return Stream(lab, request.param)


@pytest.fixture
def host(lab):
    return lab.isolated_host("alone")


def is_blocking(process, fd):
    with open(f"/proc/{process.pid}/fdinfo/{fd}") as info:
        return not int(re.search(r"flags:\s+(\d+)", info.read())[1], 8) & os.O_NONBLOCK


def wait_for_daemon(host):
    def answers():
        with suppress(FileNotFoundError, ConnectionRefusedError):
            return ipc.manage(host.socket_path, command="status")
    wait_for(answers, "the daemon to answer")


def check_carries(host, port=7000):
    with ipc.listen(host.socket_path, port) as listener:
        with ipc.connect(host.socket_path, "127.0.0.1", port) as client, listener.accept() as far:
            client.send(b"hello")
            assert far.receive() == [b"hello"]


def test_the_daemon_counts_what_it_cannot_log_and_keeps_its_last_lines(lab, host, stream):
    file, reloads = lab.directory / ("long" * 50), 400
    file.write_text("")
    daemon = stream.start(host, "2>{}", "dccpd", "-c", file)
    wait_for_daemon(host)
    time.sleep(STALL_SECONDS)
    for _ in range(reloads):
        ipc.manage(host.socket_path, command="reload")
    check_carries(host)
    assert is_blocking(daemon, 2)
    for task in os.listdir(f"/proc/{daemon.pid}/task"):
        with open(f"/proc/{daemon.pid}/task/{task}/status") as status:
            assert re.search(r"CapPrm:\s+0+\n", status.read())

    daemon.signal(signal.SIGTERM)
    stream.read_until("stopping on SIGTERM")
    daemon.wait()
    left_out, logged = int(re.search(GAP, stream.text)[1]), stream.text.count("reloaded")
    assert 0 < logged < reloads
    assert 0 < left_out - (reloads - logged) < 10  # the rest are those of the start


def test_a_daemon_whose_log_is_never_read_still_stops(host, stream):
    daemon = stream.start(host, "2>{}", "dccpd")
    wait_for_daemon(host)
    daemon.stop()


def test_a_daemon_that_cannot_start_says_why_before_it_exits(lab, host):
    stream = Stream(lab, "terminal")
    stream.read_until("^")
    stream.start(host, "2>{}", "dccpd", "--udp", "192.0.2.7:6511").wait(1)
    stream.read_until("cannot open the port")


def test_the_relay_carries_on_while_nothing_reads_its_log_or_statistics(lab, daemons, stream):
    chain = Chain(lab, daemons)
    chain.start_listener()
    relay = stream.start(lab.a, ">{} 2>&1", "dccp-proxy", "--stats", 0.05, f"udp://127.0.0.1:{IN}",
                         chain.far.url(PORT, latency=20000))
    lab.a.wait_for_port(IN)
    client = lab.a.udp_socket()
    client.connect(("127.0.0.1", IN))
    chain.carry(client)
    time.sleep(2 * STALL_SECONDS)
    chain.carry(client)
    assert is_blocking(relay, 1)
    stream.read_until(r"lines of statistics left out: [1-9]")
    relay.signal(signal.SIGTERM)
    stream.read_until("dropped packets:")
    relay.wait()


def test_a_service_manager_that_reads_nothing_stalls_nothing(lab, host):
    path = lab.new_path("notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(path))
        path.chmod(0o666)
        with suppress(BlockingIOError):
            while True:  # until the queue is full, and not merely one sender's buffer
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
                    other.sendto(b"", socket.MSG_DONTWAIT, str(path))
        host.daemon(link="udp", env={"NOTIFY_SOCKET": str(path)})
        ipc.manage(host.socket_path, command="status")
        manager.settimeout(30)
        assert wait_for(lambda: manager.recv(4096), "the news").startswith(b"READY=1")


def attach_lingering_socket(host, unix, message):
    """Sends it, and keeps no copy. Its data is never read, so its last close takes an hour."""
    server = host.socket(4, socket.SOCK_STREAM)
    server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    server.bind(("127.0.0.1", 0))
    server.listen()
    with host.socket(4, socket.SOCK_STREAM) as lingering:
        lingering.connect(server.getsockname())
        lingering.setblocking(False)
        with suppress(BlockingIOError):
            while True:
                lingering.send(bytes(65536))
        lingering.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 3600))
        socket.send_fds(unix, [message], [lingering.fileno()])


def count_descriptors(daemon):
    return len(os.listdir(f"/proc/{daemon.process.pid}/fd"))


def paused(daemon):
    """So that the message holds the last reference by the time that the daemon sees it."""
    return frozen(daemon.process)


STATUS = ipc.head(ipc.MANAGE) + ipc.record(ipc.TEXT, tail=b'{"command": "status"}')
CAPTURE = ipc.head(ipc.MANAGE) + ipc.record(ipc.TEXT, tail=b'{"command": "capture"}')


@pytest.mark.parametrize("before, message", [
    ([], STATUS), ([], b""), ([STATUS], b"x"), ([b"malformed"], b"x"), ([STATUS, b""], b""),
    ([CAPTURE], b"x"), ([ipc.head(ipc.LISTEN) + ipc.endpoint(ipc.LOCAL, "::", 7001), b""], b"x"),
], ids=["request", "empty", "unread", "after-malformed", "behind-empty", "capture", "listener"])
def test_a_lingering_socket_in_a_message_stalls_nothing(host, before, message):
    daemon = host.daemon(link="host")
    usual = count_descriptors(daemon)
    with paused(daemon):
        clients = [ipc.Client(ipc.dial(host.socket_path)) for _ in range(2)]
        for client in clients:
            for earlier in before:
                client.unix.send(earlier)
            attach_lingering_socket(host, client.unix, message)
    check_carries(host)
    for client in clients:  # the second shows that the first does not hold up the closing thread
        with client:
            while client.read():
                pass
    wait_for(lambda: count_descriptors(daemon) == usual, "the descriptors to be closed")


def test_a_connection_that_attaches_a_descriptor_is_ended(host):
    daemon = host.daemon(link="host")
    with ipc.listen(host.socket_path, 7001) as listener:
        with ipc.connect(host.socket_path, "127.0.0.1", 7001) as client, listener.accept() as far:
            client.send(b"first")
            assert far.receive() == [b"first"]
            with paused(daemon):
                client.send(b"second")
                attach_lingering_socket(host, client.unix, ipc.record(ipc.SEND, tail=b"third"))
            with pytest.raises(OSError, match="Errno 71"):  # EPROTO
                client.receive()
    check_carries(host)


def test_a_lingering_socket_of_a_client_not_yet_accepted_does_not_delay_the_stop(host):
    daemon = host.daemon(link="host")
    with paused(daemon):
        waiting = [ipc.dial(host.socket_path) for _ in range(300)]  # more than a few passes accept
        attach_lingering_socket(host, waiting[-1], STATUS)
        daemon.process.signal(signal.SIGTERM)
    daemon.process.wait()
    for unix in waiting:
        unix.close()
