"""What the daemon's users have in common, one of them cannot use up."""

import ctypes
import errno
import os
import resource
import socket
from contextlib import ExitStack, suppress

import pytest

import ipc_client as ipc
from ipc_client import endpoint, head, option
from lab import program, wait_for

ALICE, BOB = 60011, 60012
CONNECT_TIMEOUT, UDP_PORT = 3, 28  # options
CALLS = 4800
PIDFD_GETFD = 438  # on every architecture


@pytest.fixture
def ask():
    """Makes a request as some user. The socket lasts as long as the test."""
    def ask(host, user, *records, waits=True):
        unix = sockets.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        unix.settimeout(30)
        host.socket_path.chmod(0o666)
        os.seteuid(user)
        try:
            unix.connect(str(host.socket_path))
        finally:
            os.seteuid(0)
        client = ipc.Client(unix)
        (client.request if waits else unix.send)(b"".join(records))
        return client

    usual = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, [max(2 * CALLS + 400, usual[1])] * 2)
    with ExitStack() as sockets:
        yield ask
    resource.setrlimit(resource.RLIMIT_NOFILE, usual)


def call(address, port, link):
    return [head(ipc.CONNECT), endpoint(ipc.REMOTE, address, port),
            option(UDP_PORT, 6511 * (link == "udp"))]


def listen(port):
    return [head(ipc.LISTEN), endpoint(ipc.LOCAL, "::", port)]


def shrink_send_buffers(daemon):
    """As the usual wmem_max does without privilege. That setting is the whole machine's."""
    process = os.pidfd_open(daemon.process.pid)
    for entry in os.scandir(f"/proc/{daemon.process.pid}/fd"):
        with suppress(FileNotFoundError):
            if os.readlink(entry).startswith("socket:"):
                copy = ctypes.CDLL(None).syscall(PIDFD_GETFD, process, int(entry.name), 0)
                if copy >= 0:  # else it has just been closed
                    with socket.socket(fileno=copy) as shared:
                        shared.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 212992)
    os.close(process)


@pytest.mark.parametrize("link, version, calls", [
    ("udp", 6, CALLS), ("host", 4, 1200), ("host", 6, 1200), ("udp", 4, 1200),
], ids=["udp", "host-ipv4-small-buffer", "host-ipv6-small-buffer", "udp-small-buffer"])
def test_calls_to_unused_addresses_silence_no_other_user(lab, ask, link, version, calls):
    (lab.directory / "conf").write_text("shutdown_timeout = 0; udp = { source_ports = 0; };")
    near, _ = (host.daemon("-c", "conf", link=link) for host in (lab.a, lab.b))
    if calls < CALLS:
        shrink_send_buffers(near)
    listener = ask(lab.a, BOB, *listen(7000))
    viewer = ask(lab.b, BOB, *call(lab.a.address(version), 7000, link))

    for protocol in "ipv4", "ipv6":  # so that calls pile up, however slowly they are made
        lab.a.sysctl(f"net.{protocol}.neigh.eth0.mcast_solicit", 60)

    def counters():
        return near.manage(command="status")["links"][0]["counters"]

    def check_carries():
        source.send(b"frame")
        assert viewer.receive() == [b"frame"]

    with listener.accept() as source:
        # Few addresses, since the kernel's table of neighbours is one for all namespaces.
        for number in range(calls):
            ask(lab.a, ALICE, *call(lab.a.address(version)[:-1] + str(10 + number % 60),
                                    1 + number, link),
                option(CONNECT_TIMEOUT, 3600_000), waits=number % 200 == 199)
            if number % 200 == 199:
                check_carries()
        # The Requests are repeated until the buffer is crowded, or would have overflowed.
        wait_for(lambda: check_carries() or counters().get("dropped_over_share", 0) > calls / 2,
                 "the Requests to be held back")
        check_carries()
        ask(lab.b, BOB, *call(lab.a.address(version), 7000, link)).wait_for(ipc.OPENED)
    assert counters()["dropped_send_failed"] == 0
    assert "calling unused addresses?" in near.process.log


def test_one_user_gets_half_of_the_descriptors(lab, ask):
    host = lab.isolated_host("alone")
    host.start("prlimit", "--nofile=600", program("dccpd")).wait_for_log("ready at")
    for _ in range(300):
        ask(host, ALICE, *listen(0))
    with pytest.raises(OSError, match="has half of dccpd's descriptors") as refusal:
        ask(host, ALICE, *listen(0))
    assert refusal.value.errno == errno.ENFILE
    ask(host, BOB, *listen(0))


def test_one_user_gets_half_of_the_source_ports(lab, ask):
    (lab.directory / "conf").write_text("udp = { source_ports = 8; };")
    lab.a.daemon("-c", "conf", link="udp")
    server = lab.b.udp_socket(lab.b.address(), 6511)
    for port, user in enumerate([ALICE] * 10 + [BOB], 1):
        ask(lab.a, user, *call(lab.b.address(), port, "udp"))
    sources = {}

    def have_all_called():
        request, (_, source) = server.recvfrom(2000)
        sources[int.from_bytes(request[2:4], "big")] = source
        return len(sources) == 11
    wait_for(have_all_called, "every Request")
    assert [port for port in sorted(sources) if sources[port] != 6511] == [1, 2, 3, 4, 11]
