"""Two unprivileged users of one daemon: access, ports, and the limits for each and for all."""

import errno
import grp
import itertools
import os
import socket
import stat
from contextlib import ExitStack

import pytest

import ipc_client as ipc
from ipc_client import endpoint, head, option
from lab import Lab, wait_for
from lab.process import program

ROOT, ALICE, BOB, OWN, NOBODY = 0, 60011, 60012, 60013, 65534
GROUP = "users"
HERE, THERE = "192.0.2.1", "192.0.2.2"  # both are the daemon's
SERVICE, RECEIVE_QUEUE, DSCP, UDP_PORT = 0, 10, 12, 28
SETTINGS = f"""socket_group = "{GROUP}"; user = "{OWN}"; shutdown_timeout = 0;
tun = {{ addresses = [ "{HERE}", "{THERE}" ]; }};
limits = {{ max_clients = 12; max_clients_per_user = 5; request_timeout = 60000;
            max_queued_bytes = "3M"; max_queued_bytes_per_user = "1M"; }};"""
MESSAGE = [bytes(1000)] * 64

ports = itertools.count(7000)  # TIMEWAIT keeps those of earlier tests


@pytest.fixture(scope="module")
def daemon():
    with Lab() as lab:
        (lab.directory / "conf").write_text(SETTINGS)
        yield lab.isolated_host("alone").daemon("-c", "conf", link=None)
        lab.finish()


class Users(ExitStack):
    def __init__(self, path):
        super().__init__()
        self.path = path

    def dial(self, user):
        unix = self.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        unix.settimeout(30)
        os.setegid(self.path.stat().st_gid)
        os.seteuid(user)
        try:
            unix.connect(str(self.path))  # this is when the credentials are taken
        finally:
            os.seteuid(0)
            os.setegid(0)
        return ipc.Client(unix)

    def ask(self, user, *records):
        client = self.dial(user)
        client.reply = client.request(b"".join(records))
        return client

    def listen(self, user, port, *records, address="::"):
        return self.ask(user, head(ipc.LISTEN), endpoint(ipc.LOCAL, address, port), *records)

    def connect(self, user, port, *records, address=HERE):
        return self.ask(user, head(ipc.CONNECT), endpoint(ipc.REMOTE, address, port), *records)

    def pair(self, user, *records):
        port = next(ports)
        with self.listen(user, port, *records) as listener:
            client = self.connect(user, port, *records)
            client.wait_for(ipc.OPENED)
            return client, self.enter_context(listener.accept())

    def rows(self):
        return ipc.manage(self.path, command="list")["sockets"]

    def row(self, client):
        return next(row for row in self.rows() if row["id"] == client.name[1])


@pytest.fixture
def users(daemon):
    with Users(daemon.socket_path) as made:
        yield made
    wait_for(lambda: all(row["state"] == "TIMEWAIT" for row in made.rows()), "sockets to close")


def refused(error, words, call, *arguments, **keys):
    with pytest.raises(OSError, match=words) as caught:
        call(*arguments, **keys)
    assert caught.value.errno == error


def admitted(call, *arguments):
    try:
        return call(*arguments)
    except OSError as error:
        assert error.errno == errno.ENOBUFS
        return None


def test_the_socket_is_for_its_group_and_others_are_told_how_to_join(daemon):
    group, status = grp.getgrnam(GROUP).gr_gid, daemon.socket_path.stat()
    assert (stat.S_IMODE(status.st_mode), status.st_gid) == (0o660, group)
    daemon.host.run("dccpctl", "status", user=ALICE, groups=[group])
    outsider = daemon.host.run("dccpctl", "status", user=BOB, expect=1)
    assert f"usermod -aG {GROUP} USER" in outsider.log


def test_the_default_group_is_dccp_and_the_default_user_dccpd(lab):
    (lab.directory / "group").write_text("dccp:x:60020:\n")
    (lab.directory / "passwd").write_text("dccpd:x:60021:60021::/:/bin/false\n")
    host = lab.isolated_host("alone")
    host.start("unshare", "--mount", "sh", "-c",
               'mount --bind group /etc/group && mount --bind passwd /etc/passwd && exec "$0"',
               program("dccpd")).wait_for_log("ready at")
    status = host.socket_path.stat()
    assert (stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid) == (0o660, 60021, 60020)


def test_a_socket_is_controlled_by_its_user_and_the_admins(users):
    name = users.pair(ALICE)[0].name
    for operation in (ipc.QUERY, ipc.SET_OPTIONS, ipc.ABORT):
        refused(errno.EPERM, "another user", users.ask, BOB, head(operation, name))
    for user in (ALICE, OWN, ROOT):
        users.ask(user, head(ipc.SET_OPTIONS, name), option(DSCP, 1))


def test_low_ports_are_for_admins(users):
    for user in (ALICE, BOB):
        refused(errno.EACCES, "below 1024", users.listen, user, 1023)
        refused(errno.EACCES, "below 1024", users.connect, user, 9, endpoint(ipc.LOCAL, "::", 1))
    users.listen(ROOT, 1)
    users.listen(OWN, 1023)
    users.listen(ALICE, 1024)
    users.connect(BOB, 1023).wait_for(ipc.OPENED)


def test_nobody_is_no_admin_even_as_the_daemons_user(lab):
    daemon = lab.isolated_host("alone").daemon("--user", "nobody", link=None)
    with Users(daemon.socket_path) as users:
        refused(errno.EACCES, "below 1024", users.listen, NOBODY, 1023)


def test_nobody_joins_in_on_another_users_port(users):
    port = next(ports)
    users.listen(ALICE, port, address=HERE)
    invitation = endpoint(ipc.REMOTE, THERE, 9)
    for user in (BOB, ROOT):
        for address, extra in itertools.product(("::", "0.0.0.0", HERE), (b"", option(SERVICE, 7))):
            refused(errno.EADDRINUSE, "in use", users.listen, user, port, extra, address=address)
        refused(errno.EADDRINUSE, "in use", users.listen, user, port, invitation, address=HERE)
        refused(errno.EADDRINUSE, "in use", users.connect, user, 9, endpoint(ipc.LOCAL, HERE, port))
    users.listen(BOB, port, address=THERE)
    users.listen(ALICE, port, option(SERVICE, 7), address=HERE)
    users.listen(ALICE, port, invitation, address=HERE)


def test_a_connection_keeps_both_its_ports(users):
    client, server = users.pair(ALICE)
    picked, chosen = (int(users.row(end)["local"].split(":")[1]) for end in (client, server))
    for port in (picked, chosen):
        refused(errno.EADDRINUSE, "in use", users.listen, BOB, port)
    users.ask(ALICE, head(ipc.ABORT, client.name))  # whoever gets the Reset holds TIMEWAIT
    server.wait_for(ipc.END)
    assert users.row(server)["state"] == "TIMEWAIT"
    refused(errno.EADDRINUSE, "in use", users.listen, BOB, chosen)
    users.listen(BOB, picked)
    users.listen(ALICE, chosen)


def test_sockets_are_limited_for_each_user_and_for_all(users):
    port = next(ports)
    listener = users.listen(ALICE, port)
    spare, *_ = [users.listen(ALICE, 0) for _ in range(3)]
    users.connect(BOB, port).wait_for(ipc.OPENED)  # Alice's fifth, though she has not taken it
    refused(errno.ENOBUFS, "max_clients_per_user", users.listen, ALICE, 0)
    turned_away = users.connect(BOB, port)
    refused(errno.ECONNRESET, "over", turned_away.receive)
    users.ask(ALICE, head(ipc.QUERY, listener.name))
    spare.unix.close()
    wait_for(lambda: admitted(users.listen, ALICE, 0), "Alice to have a socket again")

    for _ in range(6):
        users.listen(OWN, 0)
    for user in (BOB, ROOT):
        refused(errno.ENOBUFS, "raise max_clients$", users.listen, user, 0)


def test_a_user_who_sends_no_request_holds_up_nobody_else(users):
    for _ in range(256):
        users.dial(ALICE)
    (kind, fields, text), = users.dial(ALICE).read()
    assert (kind, ipc.unpack("=Ii", fields)[1]) == (ipc.REPLY, errno.ENOBUFS)
    assert b"have yet to send a request" in text
    users.listen(BOB, 0)


def stall(users, user):
    """Sends to a socket that nobody reads until the user is refused another, then once more."""
    client, server = users.pair(user, option(RECEIVE_QUEUE, 64 << 20))

    def send():
        sent = users.row(client)["datagrams_sent"] + len(MESSAGE)
        client.send(*MESSAGE)
        wait_for(lambda: users.row(client)["datagrams_sent"] == sent, "the message to leave")

    for _ in range(100):
        probe = admitted(users.listen, user, 0)
        if not probe:
            break
        probe.unix.close()
        send()
    send()
    wait_for(lambda: users.row(server)["dropped_receive_queue"], "the excess to be dropped")
    return client, server


def check_carries(client, server):
    client.send(b"still moving")
    assert server.receive() == [b"still moving"]


def test_one_user_using_up_the_descriptors_harms_no_open_socket(lab):
    host = lab.isolated_host("alone")
    daemon = host.start("prlimit", "--nofile=64", program("dccpd"), "--address", HERE)
    daemon.wait_for_log("ready at")
    with Users(host.socket_path) as users:
        bobs = users.pair(BOB)
        with pytest.raises(OSError, match="out of descriptors"):
            for _ in range(64):
                users.listen(ALICE, 0)
        refused(errno.ENFILE, "LimitNOFILE", users.listen, BOB, 0)
        users.ask(BOB, head(ipc.QUERY, bobs[0].name))
        check_carries(*bobs)


def test_connections_that_ended_in_a_backlog_are_limited_too(daemon, users):
    port = next(ports)
    listener = users.listen(ALICE, port)

    def visit():
        """Returns whether Alice's end was admitted, once it is no socket any more."""
        before = daemon.manage(command="status")["clients"]
        with users.connect(BOB, port) as caller:
            caller.wait_for(ipc.OPENED)
            caller.unix.shutdown(socket.SHUT_WR)
            caller.wait_for(ipc.END)
        wait_for(lambda: daemon.manage(command="status")["clients"]["sockets"] == 1, "it to end")
        after = daemon.manage(command="status")["clients"]
        return after["refused_at_limit"] == before["refused_at_limit"]

    assert [visit() for _ in range(6)] == [True] * 5 + [False]
    assert f"user {ALICE} has 5 connections that no program has accepted" in daemon.process.log
    listener.accept().unix.close()
    assert [visit(), visit()] == [True, False]
    listener.unix.close()
    users.listen(ALICE, port := next(ports))
    assert visit()


def test_no_second_descriptor_of_a_socket_comes_from_the_reserve(lab):
    host = lab.isolated_host("alone")
    daemon = host.start("prlimit", "--nofile=64", program("dccpd"), "--udp", "127.0.0.1:6511")
    daemon.wait_for_log("ready at")
    silent = host.udp_socket()
    with Users(host.socket_path) as users:
        held = []
        with pytest.raises(OSError, match="out of descriptors"):
            while len(held) < 64:
                held.append(users.listen(ALICE, 0))
        held.pop().unix.close()
        wait_for(lambda: len(users.rows()) == len(held), "a descriptor to be free")
        caller = users.connect(BOB, 9, option(UDP_PORT, silent.getsockname()[1]),
                               address="127.0.0.1")
        assert users.row(caller)["local_udp_port"] == 6511

        port = int(users.row(held[0])["local"].split(":")[-1])
        held.pop().unix.close()
        caller.unix.close()
        wait_for(lambda: len(users.rows()) == len(held), "two descriptors to be free")
        turned_away = users.connect(BOB, port, option(UDP_PORT, 6511),
                                    endpoint(ipc.LOCAL, "::", 7000), address="127.0.0.1")
        refused(errno.ECONNRESET, "over", turned_away.receive)


def test_many_stalled_readers_stay_within_twice_their_users_limit(lab):
    (lab.directory / "conf").write_text('limits = { max_queued_bytes_per_user = "1M"; };')
    daemon = lab.isolated_host("alone").daemon("-c", "conf", "--address", HERE, link=None)
    with Users(daemon.socket_path) as users:
        listener = users.listen(ALICE, 7000)
        pairs = []
        for _ in range(24):  # a block each is 2.25 MiB
            sender = users.connect(ROOT, 7000)
            sender.wait_for(ipc.OPENED)
            pairs.append((sender, users.enter_context(listener.accept())))
        for sender, _ in pairs:
            for _ in range(5):  # more than the kernel holds
                sender.send(*MESSAGE)

        def stalled():
            rows = [daemon.manage(command="show", id=reader.name[1]) for _, reader in pairs]
            return all(row["unread_bytes"] or row["dropped_receive_queue"] for row in rows) and rows

        blocks = sum(row["unread_bytes"] > 0 for row in wait_for(stalled, "every reader to lag"))
        assert 10 < blocks <= (2 << 20) // (96 << 10)


def test_queued_bytes_are_limited_for_each_user_and_for_all(daemon, users):
    alices, bobs = users.pair(ALICE), users.pair(BOB)
    client, server = stall(users, ALICE)
    assert users.row(server)["bytes_received"] < 2 << 20
    refused(errno.ENOBUFS, "max_queued_bytes_per_user", users.listen, ALICE, 0)
    daemon.process.wait_for_log(f"holding queues short: user {ALICE} ")
    check_carries(*alices)
    users.listen(BOB, 0)

    roots = stall(users, ROOT)
    assert users.row(roots[1])["bytes_received"] > 1 << 20  # an admin has no limit of its own
    refused(errno.ENOBUFS, "raise max_queued_bytes$", users.listen, BOB, 0)
    check_carries(*bobs)
    for end in (*roots, client, server):
        end.unix.close()
    wait_for(lambda: admitted(users.listen, ALICE, 0), "Alice to have room again")
