"""dccpcat on our daemon against the kernel's DCCP, in each role."""

import errno
import itertools
from dataclasses import dataclass

import pytest

from guest import LinuxSocket
from lab import Daemon, Process, endpoint, wait_for
from lab.wire import assert_well_formed, packet_types, reset_codes

pytestmark = [pytest.mark.xdist_group("linux"), pytest.mark.any_link("tun", "host")]
ipv4_only = pytest.mark.parametrize("version", [4], ids=["ipv4"])

RESET_CLOSED, RESET_NO_CONNECTION, RESET_BAD_SERVICE_CODE = 1, 3, 8
REQUEST = 0
CHANGES, CONFIRMS = ("32", "34"), ("33", "35")
END = [""]


@dataclass
class Connection:
    daemon: Daemon
    ours: Process
    theirs: LinuxSocket
    port: int

    def reset_codes(self, capture):
        """The guest outlives each test, and may still be closing an earlier connection."""
        resets = capture.packets(f"dccp.port == {self.port} && dccp.type == 7 && !icmp && !icmpv6",
                                 "dccp.reset_code")
        return [int(row["dccp.reset_code"]) for row in resets]

    def delivered_to_us(self):
        return self.ours.text.splitlines(keepends=True)

    def wait_for_us_to_get(self, datagrams):
        self.ours.wait_until(lambda: self.ours.text.endswith(datagrams[-1]), "Linux's data")

    def exchange(self, datagrams):
        """Sends them one way and then the other. The path must be clean."""
        self.ours.write("".join(datagrams))
        assert self.theirs.receive(len(datagrams)) == datagrams
        self.theirs.send(datagrams)
        self.wait_for_us_to_get(datagrams)
        assert self.delivered_to_us()[-len(datagrams):] == datagrams


def numbered(numbers, size=1000):
    return [f"{number} ".ljust(size - 1, "x") + "\n" for number in numbers]


@pytest.fixture(params=["linux-client", "linux-server"])
def role(request):
    return request.param


@pytest.fixture(params=[2, 3], ids=lambda ccid: f"ccid{ccid}")
def ccid(request):
    return request.param


@pytest.fixture
def daemon(lab, link):
    return lab.a.daemon(link=link)


@pytest.fixture
def capture(lab):
    return lab.capture(lab.a)


@pytest.fixture
def connect(lab, linux, daemon, capture, role, version, ccid):
    """A function that opens a connection, so that a test can first set faults."""
    def open_connection(linux_ccids=(ccid,), service=0, our_ccids=ccid, more_keys=""):
        port = linux.unused_port()
        theirs = linux.socket(version, linux_ccids, service)
        keys = f"?ccid={our_ccids}&service={service}{more_keys}"
        if role == "linux-client":
            ours = lab.a.start("dccpcat", "--listen", daemon.listen_url(port) + keys)
            daemon.wait_for_listener(port)
            theirs.connect(daemon.address(version), port)
        else:
            theirs.listen(port)
            ours = lab.a.start("dccpcat", f"dccp://{endpoint(linux.address(version), port)}{keys}")
            theirs.accept()
        return Connection(daemon, ours, theirs, port)
    return open_connection


def test_data_both_ways_then_we_close(connect, capture, daemon, version, ccid):
    # Without Ack Vectors, as under Linux's CCID 3, a Sync may have to verify the path MTU.
    connection = connect(more_keys="&mtu_probing=0" if ccid == 3 else "")
    # In rounds that Linux's receive buffer holds, and enough for the windows to be renegotiated.
    for first in range(0, 300, 30):
        connection.exchange(numbered(range(first, first + 30)))
    assert connection.theirs.ccids() == [ccid, ccid]

    connection.ours.close_input()
    assert connection.theirs.receive(1) == END
    connection.ours.wait()
    wait_until_closed(daemon)

    assert connection.reset_codes(capture)[0] == RESET_CLOSED
    assert "Sync" not in packet_types(capture)
    assert_well_formed(capture, daemon.address(version))


def test_linux_closes(connect, capture, daemon, role):
    connection = connect()
    connection.exchange(numbered(range(3)))

    connection.theirs.close()
    connection.ours.wait()
    wait_until_closed(daemon)

    closing = [kind for kind in packet_types(capture) if kind in ("CloseReq", "Close", "Reset")]
    expected = ["CloseReq", "Close", "Reset"] if role == "linux-server" else ["Close", "Reset"]
    assert list(dict.fromkeys(closing)) == expected
    assert connection.reset_codes(capture)[0] == RESET_CLOSED


def wait_until_closed(daemon):
    wait_for(lambda: all(row["state"].upper() in ("TIMEWAIT", "CLOSED", "LISTEN")
                         for row in daemon.sockets()), "the connection to close")


def test_data_both_ways_under_loss(lab, linux, connect, capture, daemon, version, ccid):
    connection = connect()
    connection.exchange(numbered([0]))
    lab.lose_every(17, toward=lab.a)
    lab.lose_every(19, toward=linux.host)
    sent, linux_got, numbers = [], [], itertools.count(1)
    if ccid == 3:  # after loss, Linux's sender may sleep for a minute if it pauses
        connection.theirs.send(numbered(range(1, 251)))

    def send_more():
        datagrams = numbered(itertools.islice(numbers, 10))
        sent.extend(datagrams)
        connection.ours.write("".join(datagrams))
        if ccid == 2:
            connection.theirs.send(datagrams)
        linux_got.extend(connection.theirs.receive_waiting())
        return min(len(linux_got), len(connection.delivered_to_us())) > 200
    connection.ours.wait_until(send_more, "200 datagrams each way", timeout=120)

    for got in (linux_got, connection.delivered_to_us()[1:-1]):
        arrived = set(got)
        assert got == [datagram for datagram in numbered(range(1, len(sent) + 251))
                       if datagram in arrived]
    assert lab.dropped() >= 20
    assert connection.reset_codes(capture) == []
    assert_well_formed(capture, daemon.address(version))


@ipv4_only
def test_both_ways_resume_after_a_partition(lab, connect):
    connection = connect()
    connection.exchange(numbered(range(30)))
    lab.partition()
    connection.ours.write("lost\n" * 3)
    connection.theirs.send(["lost\n"] * 3)
    wait_for(lambda: lab.dropped() >= 2, "the partition to bite")
    lab.heal()

    linux_got = []

    def both_arrive():
        connection.ours.write("back\n")
        connection.theirs.send(["back\n"])
        linux_got.extend(connection.theirs.receive_waiting())
        return "back\n" in linux_got and "back\n" in connection.delivered_to_us()
    connection.ours.wait_until(both_arrive, "data each way")


@ipv4_only
@pytest.mark.parametrize("lost", ["request", "response", "ack"])
def test_handshake_survives_a_lost(lab, connect, lost):
    lab.drop_first(f"dccp type {lost}")
    connection = connect()
    # Linux's client repeats a lost Ack only along with data, despite RFC 4340 8.1.5.
    connection.theirs.send(["hello\n"])
    connection.wait_for_us_to_get(["hello\n"])
    connection.exchange(numbered(range(5)))
    assert lab.dropped() == 1


@ipv4_only
@pytest.mark.parametrize("closer", ["we", "linux"])
def test_close_survives_a_lost_close(lab, connect, daemon, closer):
    connection = connect()
    connection.exchange(numbered(range(3)))
    lab.drop_first("dccp type { closereq, close }")
    if closer == "we":
        connection.ours.close_input()
        assert connection.theirs.receive(1) == END
    else:
        connection.theirs.close()
    connection.ours.wait()
    wait_until_closed(daemon)
    assert lab.dropped() == 1


@ipv4_only
def test_default_ccid_list_and_a_service_code(connect, ccid):
    """With more than one CCID on its list, Linux's client does not ask for what the CCID needs."""
    connection = connect(linux_ccids=(), service=0x52545056)
    for first in range(0, 90, 30):
        connection.exchange(numbered(range(first, first + 30)))
    assert connection.theirs.ccids() == [ccid, ccid]


@ipv4_only
@pytest.mark.parametrize("ccid", [3], ids=["ccid3"])
def test_each_sender_learns_the_loss_event_rate(lab, linux, connect, daemon):
    """Linux reads and writes only the Loss Event Rate option. Losses may merge into one event."""
    connection = connect()
    connection.exchange(numbered([0]))
    lab.lose_every(20, toward=lab.a)
    connection.theirs.send(numbered(range(200)))
    lab.lose_every(20, toward=linux.host)

    def both_know():
        connection.ours.write("".join(numbered(range(10))))
        connection.theirs.receive_waiting()
        rates = (daemon.sockets("OPEN")[0]["loss_event_rate_ppm"],
                 connection.theirs.tfrc_sender()["p"])
        return all(0 < rate < 200_000 for rate in rates)
    connection.ours.wait_until(both_know, "a loss event rate at each end")


@ipv4_only
@pytest.mark.parametrize("ccid", [3], ids=["ccid3"])
@pytest.mark.parametrize("ours", ["any", "4,3,2"])
def test_a_list_settles_on_ccid_3_without_rfc_6323(connect, capture, daemon, ours):
    """Linux knows no RTT Estimate, and answers no Change after its Response."""
    connection = connect(our_ccids=ours)
    for first in range(0, 60, 30):
        connection.exchange(numbered(range(first, first + 30)))
    assert connection.theirs.ccids() == [3, 3]

    sent = capture.packets(f"dccp.port == {connection.port} && ip.src == {daemon.address()}",
                           "dccp.option_type", "dccp.feature_number")
    assert not any("128" in row["dccp.option_type"].split(",") for row in sent)
    assert not any("128" in row["dccp.feature_number"].split(",") for row in sent[-20:])


@ipv4_only
@pytest.mark.parametrize("ccid", [2], ids=["ccid2"])
@pytest.mark.parametrize("ours", ["live,2", "any&live_ccid=prefer"])
def test_an_offer_of_ccid_248_settles_on_2_in_the_handshake(connect, capture, ours):
    connection = connect(linux_ccids=(), our_ccids=ours)
    for first in range(0, 60, 30):
        connection.exchange(numbered(range(first, first + 30)))
    assert connection.theirs.ccids() == [2, 2]

    rows = capture.packets(f"dccp.port == {connection.port}", "dccp.type", "dccp.option_type",
                           "dccp.feature_number")
    changes = [int(row["dccp.type"]) for row in rows if changes_ccid(row)]
    assert changes and set(changes) == {REQUEST}
    assert connection.reset_codes(capture) == []


@ipv4_only
@pytest.mark.parametrize("ccid", [2], ids=["ccid2"])
@pytest.mark.parametrize("role", ["linux-server"])
def test_an_offer_of_multipath_gets_a_plain_connection(connect, capture, daemon):
    connection = connect(more_keys="&multipath=bond")
    connection.exchange(numbered(range(30)))
    assert daemon.process.log.count("the peer has no multipath") == 1
    assert connection.reset_codes(capture) == []


def changes_ccid(row):
    kinds = [kind for kind in row["dccp.option_type"].split(",") if kind in CHANGES + CONFIRMS]
    return any(kind in CHANGES and feature == "1"
               for kind, feature in zip(kinds, row["dccp.feature_number"].split(",")))


def test_we_refuse_linux(lab, linux, daemon, capture, version):
    lab.a.start("dccpcat", "--listen", daemon.listen_url(7000, service=1))
    daemon.wait_for_listener(7000)
    for port, expected in ((7000, errno.EBADRQC), (7001, errno.ECONNREFUSED)):
        with pytest.raises(OSError) as refusal:
            linux.socket(version, service=2).connect(daemon.address(version), port)
        assert refusal.value.errno == expected
    assert_well_formed(capture, daemon.address(version))


def test_linux_refuses_us(lab, linux, daemon, capture, version):
    port = linux.unused_port()
    listener = linux.socket(version, service=1)
    listener.listen(port)
    for target in (port, linux.unused_port()):
        lab.a.run("dccpcat", f"dccp://{endpoint(linux.address(version), target)}", expect=1)
    assert list(dict.fromkeys(reset_codes(capture))) == [RESET_BAD_SERVICE_CODE,
                                                         RESET_NO_CONNECTION]
