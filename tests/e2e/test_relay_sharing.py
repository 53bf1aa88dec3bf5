"""One flow harms no other: the table of flows, the relay's memory, and handshakes in a crowd."""

import re
import time
from socket import SOL_SOCKET

import pytest

from bench.delay_line import DelayLine, Link
from lab import wait_for
from relay_chain import (IN, OUT, PORT, Chain, datagram, drain, frozen, number_of,
                         open_connections, summary)

LEAST_IDLE = 1.1  # seconds, after which a flow may be replaced
SO_RCVBUFFORCE = 33
HELLO_RANDOM_END = 59  # the offset in a DTLS ClientHello
X25519 = 29


@pytest.fixture
def chain(lab, daemons):
    (lab.directory / "key").write_text("5a" * 32)
    return Chain(lab, daemons)


@pytest.mark.parametrize("keys", [{}, {"psk_file": "key"}], ids=["clear", "encrypted"])
@pytest.mark.parametrize("end", ["caller", "listener"])
@pytest.mark.both_carriers
def test_a_newcomer_replaces_the_flow_that_has_been_idle_longest(chain, end, keys):
    chain.start_listener(**keys, **({"max_flows": 2} if end == "listener" else {}))
    chain.start_caller(**keys, **({"max_flows": 2} if end == "caller" else {}))
    older, idlest, newcomer = (chain.client() for _ in range(3))
    origin = chain.carry(older)
    chain.carry(idlest)
    chain.server.sendto(b"a reply counts too", origin)
    older.recv(100)
    time.sleep(LEAST_IDLE)
    chain.carry(newcomer)
    chain.server.sendto(b"still here", origin)
    assert older.recv(100) == b"still here"
    assert getattr(chain, end).log.count("needs its place") == 1


def test_queries_from_ever_new_ports_are_all_answered(chain):
    chain.start_listener(max_flows=8)
    chain.start_caller(max_flows=8)
    for pause in 0, LEAST_IDLE, LEAST_IDLE:
        time.sleep(pause)
        for _ in range(8):
            client = chain.client()
            chain.server.sendto(b"answer", chain.carry(client, b"query"))
            assert client.recv(100) == b"answer"
    assert summary(chain.caller)[1] == {}


def test_a_caller_that_has_not_proved_itself_replaces_no_flow(lab, chain):
    chain.start_listener(psk_file="key", max_flows=1)
    chain.start_caller(psk_file="key")
    client = chain.client()
    chain.carry(client)
    time.sleep(LEAST_IDLE)
    stranger = lab.a.start("dccpcat", chain.far.url(PORT, service="SC:?dtl"))
    stranger.write("no record")
    stranger.close_input()
    chain.listener.wait_for_log("sent clear text")
    stranger.stop(None)
    chain.carry(client)
    assert summary(chain.caller)[0]["connections"] == 1


def test_a_datagram_waits_for_a_long_handshake_that_makes_progress(lab, chain):
    """The two handshakes take three round trips, which is more than the second of grace."""
    DelayLine(lab, Link(rtt_ms=350))
    chain.start_listener(psk_file="key")
    chain.start_caller(psk_file="key", latency=1000)
    chain.carry(chain.client())


def test_a_caller_prefers_the_key_exchange_that_costs_least(lab, chain):
    supported_groups = re.compile(rb"\0\x0a\0.\0.(..)", re.DOTALL)  # RFC 8422 5.1.1
    listener = lab.b.start("dccpcat", "--listen", chain.far.listen_url(PORT, service="SC:?dtl"))
    chain.far.wait_for_listener(PORT)
    chain.start_caller(psk_file="key")
    chain.client().send(b"hello")
    first = wait_for(lambda: supported_groups.search(listener.output, HELLO_RANDOM_END), "a hello")
    assert int.from_bytes(first[1], "big") == X25519
    listener.stop(None)


@pytest.mark.both_carriers
def test_three_hundred_encrypted_sources_keep_their_first_datagrams(chain):
    """How long a crowd takes is up to the machine, so `latency` is out of the way."""
    chain.start_listener(psk_file="key")
    chain.start_caller(psk_file="key", latency=60000)
    chain.server.setsockopt(SOL_SOCKET, SO_RCVBUFFORCE, 1 << 22)
    clients = [chain.client() for _ in range(300)]
    with frozen(chain.caller):
        for number, client in enumerate(clients):
            client.send(datagram(number, 100))
    assert {number_of(chain.server.recv(100)) for _ in clients} == set(range(300))


def test_stalled_viewers_take_nothing_from_one_on_a_clean_path(lab, daemons):
    near, _ = daemons
    sender = lab.a.start("dccp-proxy", f"udp://127.0.0.1:{IN}",
                         near.listen_url(PORT, mode="listen", peer_timeout=0, max_memory=12))
    near.wait_for_listener(PORT)
    url = near.url(PORT, mode="connect", repair=1, latency=60000, peer_timeout=0)
    slow = lab.add_host("slow")
    slow_daemon = slow.daemon()
    (lab.directory / "slow.conf").write_text("relays = (" + ",".join(
        f'{{ name = "v{index}"; from = "{url}"; to = "udp://127.0.0.1:{OUT + index}"; }}'
        for index in range(10)) + ");")
    slow.start("dccp-proxy", "-c", "slow.conf")
    screen = lab.b.udp_socket("127.0.0.1", OUT)
    screen.setsockopt(SOL_SOCKET, SO_RCVBUFFORCE, 1 << 22)
    lab.b.start("dccp-proxy", url, f"udp://127.0.0.1:{OUT}")
    source = lab.a.udp_socket()

    def all_are_watching():
        source.sendto(b"hello", ("127.0.0.1", IN))
        rows = open_connections(near)
        return sum(row["datagrams_sent"] > 1 for row in rows) == 11 and drain(screen)
    wait_for(all_are_watching, "every viewer to get the stream")

    lab.lose_every(29, toward=lab.b)
    got = (data for data in iter(lambda: screen.recv(65536), None) if data != b"hello")
    with frozen(slow_daemon.process):
        for first in range(0, 2000, 200):
            with frozen(sender):
                for number in range(first, first + 200):
                    source.sendto(datagram(number, 1316), ("127.0.0.1", IN))
            assert [number_of(next(got)) for _ in range(200)] == list(range(first, first + 200))
        queues = {near.ctl("show", row["id"])["options"]["send_queue"]
                  for row in open_connections(near)}
    assert queues == {120 * 31250}  # for the listener's own latency, whatever its callers ask
