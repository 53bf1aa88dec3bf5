"""The IPC server, through a client that follows docs/ipc.md and through ones that do not."""

import errno
import os
import random
import resource
import socket
import struct
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import ipc_client as ipc
from ipc_client import head, record
from lab.waiting import wait_for

HERE = "127.0.0.1"  # the daemon itself
OPT_LINGER, OPT_DSCP, OPT_ECN, OPT_LIVE_CCID = 6, 12, 13, 30
KNOWS_LIVE = 8


@pytest.fixture
def daemon(lab):
    return lab.a.daemon()


@pytest.fixture
def path(daemon):
    return daemon.socket_path


@pytest.fixture
def keep():
    """Closes clients at the end of the test."""
    with ExitStack() as stack:
        yield stack.enter_context


def configured(lab, text, *flags):
    (lab.directory / "dccpd.conf").write_text(text)
    return lab.a.daemon("-c", lab.directory / "dccpd.conf", *flags)


def counters(path):
    return ipc.manage(path, command="status")["clients"]


def open_pair(path, keep, port=7000, batch=0):
    with ipc.listen(path, port, batch) as listener:
        return keep(ipc.connect(path, HERE, port)), keep(listener.accept())


def refusal(call, *arguments, **keys):
    with pytest.raises(OSError) as caught:
        call(*arguments, **keys)
    return caught.value.errno


def check_sleeps(process):
    """A process that spins is never seen asleep, however loaded the machine is."""
    def asleep():
        time.sleep(0.01)
        return Path(f"/proc/{process.pid}/stat").read_text().rsplit(")", 1)[1].split()[0] == "S"
    wait_for(lambda: all(asleep() for _ in range(5)), f"{process.name} to sleep")


def descriptors(daemon):
    return len(os.listdir(f"/proc/{daemon.process.pid}/fd"))


def test_a_client_from_the_document_talks_to_libdccp(lab, daemons, version):
    near, far = daemons
    lab.b.start("dccpcat", "--listen", "--echo", far.listen_url(7000))
    far.wait_for_listener(7000)
    with ipc.connect(near.socket_path, far.address(version), 7000) as client:
        client.send(b"one", b"", b"three")
        assert [client.receive() for _ in range(3)] == [[b"one"], [b""], [b"three"]]
        info = ipc.ask(near.socket_path, head(ipc.QUERY, client.name))[ipc.INFO][0]
        assert ipc.unpack("=QQ", info) == (client.name[1], 5)  # OPEN
        client.unix.shutdown(socket.SHUT_WR)
        end, info = client.wait_for(ipc.END)
        assert ipc.unpack("=iiI", end[1]) == (0, 1, 1) and info[0] == ipc.INFO
        assert client.read() == []


@pytest.mark.parametrize("batch, most", [(0, 1), (5, 5), (1000, 64)])
def test_a_message_holds_no_more_than_the_client_asked(path, keep, batch, most):
    client, server = open_pair(path, keep, batch=batch)
    datagrams = [b"%100d" % number for number in range(5000)]  # more than the kernel takes
    for first in range(0, 5000, 500):
        client.send(*datagrams[first:first + 500])
    wait_for(lambda: ipc.manage(path, command="list")["sockets"][-1]["datagrams_received"] == 5000,
             "all to arrive")
    messages = []
    while sum(map(len, messages)) < len(datagrams):
        messages.append(server.receive())
    assert sum(messages, []) == datagrams and max(map(len, messages)) == most


def test_fields_may_be_longer_or_shorter(path, keep):
    client, server = open_pair(path, keep)
    client.unix.send(record(ipc.SEND, bytes(24) + b"future", b"hello"))
    assert server.receive() == [b"hello"]
    for fields in (b"", bytes(24) + b"future"):
        reply = ipc.ask(path, record(ipc.REQUEST, struct.pack("=II", 1, ipc.DEFAULTS) + fields))
        assert ipc.unpack("=7q", reply[ipc.OPTIONS][0])[OPT_LINGER] == 5000


def test_a_bad_request_is_refused_with_its_reason(path):
    def json(text):
        return head(ipc.MANAGE) + record(ipc.TEXT, tail=text)

    listen = head(ipc.LISTEN)
    cases = [
        (b"GET / HTTP/1.1\r\n\r\n", errno.EPROTO),
        (record(ipc.SEND), errno.EPROTO),
        (listen + b"\0", errno.EPROTO),
        (listen + struct.pack("=HHI", ipc.TEXT, 0xffff, 0xffffffff), errno.EPROTO),
        (head(ipc.LISTEN, version=2), errno.EPROTONOSUPPORT),
        (head(0), errno.EOPNOTSUPP),
        (head(99), errno.EOPNOTSUPP),
        (listen + record(31), errno.EOPNOTSUPP),
        (listen + ipc.option(1 << 40, 0), errno.ENOPROTOOPT),
        (listen + ipc.option(OPT_DSCP, 64), errno.EINVAL),
        (listen + record(ipc.SERVICE, b"\xff" * 4), errno.EINVAL),
        (listen + record(ipc.SERVICE, bytes(4)) * 33, errno.ENOSPC),
        (listen + record(ipc.HANDSHAKE, tail=bytes(513)), errno.EMSGSIZE),
        (head(ipc.CONNECT), errno.EINVAL),
        (head(ipc.CONNECT) + ipc.endpoint(ipc.REMOTE, "::", 7000), errno.EINVAL),
        (head(ipc.QUERY), errno.ESRCH),
        (head(ipc.MANAGE), errno.EINVAL),
        (json(b"[]"), errno.EINVAL),
        (json(b"[" * 4000), errno.EINVAL),
        (json(b" " * 4097), errno.EMSGSIZE),
        (json(b'{"command": "list", "after": -1}'), errno.EINVAL),
    ]
    assert [refusal(ipc.ask, path, message) for message, _ in cases] == [e for _, e in cases]
    assert counters(path)["malformed_messages"] == 4


@pytest.mark.parametrize("message", [
    b"\x20", record(ipc.SEND, tail=b"cut")[:-1], record(ipc.SEND) + record(ipc.TAKEN),
    head(ipc.DEFAULTS), record(ipc.PADDING, tail=bytes(ipc.MESSAGE_MAX)),
], ids=["scrap", "overrun", "misplaced", "request", "too-long"])
def test_a_malformed_message_ends_that_client_alone(path, keep, message):
    client, server = open_pair(path, keep)
    other_client, other_server = open_pair(path, keep, 7001)
    client.unix.send(message)
    assert refusal(client.receive) == errno.EPROTO
    assert refusal(server.receive) == errno.ECONNRESET
    other_client.send(b"unharmed")
    assert other_server.receive() == [b"unharmed"]
    assert counters(path)["malformed_messages"] == 1


def test_a_listener_cannot_take_what_it_was_not_given(path):
    with ipc.listen(path, 7000) as listener:
        listener.unix.send(record(ipc.TAKEN))
        assert listener.read() == []
    assert counters(path)["malformed_messages"] == 1


def test_damaged_requests_leave_nothing_behind(daemon, path):
    good = [head(ipc.LISTEN) + ipc.option(OPT_DSCP, 1) + record(ipc.HANDSHAKE, tail=b"hi"),
            head(ipc.MANAGE) + record(ipc.TEXT, tail=b'{"command": "list", "after": 1}'),
            head(ipc.ABORT, (1, 1)) + record(ipc.TEXT, tail=b"bye")]
    before, chance = descriptors(daemon), random.Random(1)
    for _ in range(2000):
        message = bytearray(chance.choice(good))
        message[chance.randrange(len(message))] = chance.choice([0, 1, 2, 7, 8, 32, 255])
        with ipc.Client(ipc.dial(path)) as client:
            client.unix.send(message[:chance.choice([None, chance.randrange(1, len(message))])])
            assert client.read()[0][0] == ipc.REPLY
    wait_for(lambda: descriptors(daemon) <= before, "descriptors to be closed")
    assert counters(path)["sockets"] == 0


def test_control_is_for_the_owner_and_root(lab, path, keep):
    def as_user(uid, message):
        os.seteuid(uid)
        try:
            unix = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            unix.connect(str(path))  # this is when the credentials are taken
        finally:
            os.seteuid(0)
        client = keep(ipc.Client(unix))
        client.request(message)
        return client

    path.chmod(0o666)
    name = as_user(1001, head(ipc.LISTEN)).name
    as_user(1001, head(ipc.QUERY, name))
    as_user(0, head(ipc.SET_OPTIONS, name) + ipc.option(OPT_DSCP, 1))
    for operation in (ipc.QUERY, ipc.SET_OPTIONS, ipc.ABORT):
        assert refusal(as_user, 1002, head(operation, name)) == errno.EPERM
    assert refusal(as_user, 0, head(ipc.QUERY, (name[0] ^ 1, name[1]))) == errno.ESRCH
    assert refusal(as_user, 0, head(ipc.ABORT, name)) == errno.ENOTCONN
    assert refusal(as_user, 0,
                   head(ipc.SET_OPTIONS, name) + ipc.option(OPT_ECN, 1)) == errno.EISCONN
    assert ipc.manage(path, command="list")["sockets"][0]["uid"] == 1001


def test_only_a_client_without_a_request_times_out(lab, keep):
    path = configured(lab, "limits = { request_timeout = 500; };").socket_path
    listener = keep(ipc.listen(path, 7001))
    client, server = open_pair(path, keep)
    client.send(b"before")
    assert server.receive() == [b"before"]
    for _ in range(2):
        assert keep(ipc.Client(ipc.dial(path))).read() == []
    assert counters(path)["requests_timed_out"] == 2
    client.send(b"after")
    assert server.receive() == [b"after"]
    ipc.ask(path, head(ipc.QUERY, listener.name))


def test_the_limit_on_sockets_is_named_and_spares_management(lab, keep):
    path = configured(lab, "limits = { max_clients = 2; };").socket_path
    keep(ipc.listen(path, 7000))
    with ipc.connect(path, HERE, 7000) as client:
        assert refusal(client.receive) == errno.ECONNRESET  # no socket for the accepting end
    with ipc.listen(path, 7001):
        with pytest.raises(OSError, match="max_clients"):
            ipc.listen(path, 7002)
        assert counters(path)["refused_at_limit"] == 2


def test_running_out_of_descriptors_neither_spins_nor_crashes(lab, keep):
    # Setting the limit of another user's process would take CAP_SYS_RESOURCE.
    daemon = configured(lab, "limits = { request_timeout = 60000; };", "--user", "root")
    path = daemon.socket_path
    client, server = open_pair(path, keep)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (64, 64))
    with pytest.raises(OSError, match="out of descriptors"):
        for port in range(1, 64):
            keep(ipc.listen(path, port))
    assert counters(path)["refused_at_limit"] == 1

    with ExitStack() as silent:
        for _ in range(40):
            silent.enter_context(ipc.dial(path))
        daemon.process.wait_for_log("new clients must wait")
        check_sleeps(daemon.process)
        client.send(b"still flowing")
        assert server.receive() == [b"still flowing"]
    wait_for(lambda: counters(path)["requests_waiting"] == 0, "the silent clients to be gone")


def test_a_long_list_comes_in_pages(daemon, path, keep):
    for port in range(7000, 7080):
        listener = keep(ipc.listen(path, port))
        keep(ipc.connect(path, HERE, port))
        keep(listener.accept())
    first = ipc.manage(path, command="list")
    assert len(first["sockets"]) == 100 and first["next"] == first["sockets"][-1]["id"]
    rows = daemon.sockets()
    ids = [row["id"] for row in rows]
    assert ids == sorted(set(ids))
    assert [row["state"] == "LISTEN" for row in rows] == [True, False, False] * 80


def test_a_client_that_leaves_at_any_moment_leaves_nothing(lab, daemon, path, keep):
    lab.a.start("dccpcat", "--listen", "--echo", daemon.listen_url(7000))
    daemon.wait_for_listener(7000)
    before = descriptors(daemon)
    for turn in range(300):
        with ipc.Client(ipc.dial(path)) as client:
            client.unix.send(head(ipc.CONNECT) + ipc.endpoint(ipc.REMOTE, HERE, 7000))
            if turn % 2:
                client.send(b"early")
            for _ in range(turn % 3):
                client.read()
    wait_for(lambda: counters(path)["sockets"] == 1, "only the listener to be left")
    wait_for(lambda: descriptors(daemon) <= before, "descriptors to be closed")


def test_a_path_that_is_not_a_dead_socket_is_left_alone(lab):
    def start(path):
        return lab.a.run("dccpd", "--socket", path, "--address", lab.a.routed_address(), expect=1)

    file, busy = lab.directory / "notes", lab.directory / "busy"
    file.write_text("precious")
    assert "is not a socket" in start(file).log and file.read_text() == "precious"
    with socket.socket(socket.AF_UNIX) as other:
        other.bind(str(busy))
        other.listen()
        assert "in use by another program" in start(busy).log and busy.is_socket()
    assert not list(lab.directory.glob("*.lock"))


def test_hints_set_the_options_that_the_daemon_has(path):
    def hint(option, value):
        return struct.pack("=Qq", option, value)

    def live_ccid(**parts):
        options, _ = ipc.ask(path, head(ipc.LISTEN, **parts))[ipc.OPTIONS]
        return struct.unpack_from("=q", options, 8 * OPT_LIVE_CCID)[0]

    assert live_ccid() == 0
    assert live_ccid(flags=KNOWS_LIVE) == 1
    assert live_ccid(hints=hint(1 << 40, 1) + hint(OPT_LIVE_CCID, 2)) == 2
    assert live_ccid(flags=KNOWS_LIVE, hints=hint(OPT_LIVE_CCID, 3) + b"cut short") == 1
