"""Datagrams wait while they have time, and no longer. A sleep here lets them grow old."""

import time

import pytest

from lab import wait_for
from relay_chain import Chain, datagram, drain, frozen, number_of, summary


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


@pytest.mark.both_carriers
def test_the_first_datagrams_wait_for_the_handshake(lab, chain):
    chain.start()
    client = chain.client()
    lab.partition()
    for number in range(100):
        client.send(datagram(number, 1316))
    wait_for(lab.dropped, "a Request to be lost")
    lab.heal()
    assert [number_of(chain.server.recv(65536)) for _ in range(100)] == list(range(100))


def test_a_round_trip_longer_than_latency_keeps_the_first_datagram(chain):
    chain.start(latency=200)
    with frozen(chain.far.process):
        chain.client().send(b"query")
        time.sleep(0.4)  # the round trip
    assert chain.server.recv(100) == b"query"


def test_age_counts_from_arrival_in_the_kernel(chain):
    chain.start(latency=500)
    client = chain.client()
    chain.carry(client)
    with frozen(chain.caller):
        for _ in range(10):
            client.send(b"stale")
        time.sleep(0.6)
    chain.carry(client, b"fresh")
    assert summary(chain.caller)[1] == {"expired": 10}


def test_a_full_socket_loses_nothing_that_has_time(chain):
    """Five times what the socket holds, yet within the far receive queue if its relay stalls."""
    chain.start(send_queue=4096)
    client = chain.client()
    chain.carry(client)
    with frozen(chain.near.process):
        for number in range(500):
            client.send(datagram(number, 1472))
    assert [number_of(chain.server.recv(65536)) for _ in range(500)] == list(range(500))


def overload(lab, toward, send, receiver):
    """Offers a 2 Mbit/s link 12 s worth at once. Returns how many of the 2000 came."""
    lab.bottleneck(toward, 2)
    for number in range(2000):
        send(datagram(number, 1472))
    got = []

    def caught_up():
        send(b"mark")
        got.extend(drain(receiver))
        return b"mark" in got
    wait_for(caught_up, "fresh data to get through")
    return len([number_of(data) for data in got if data != b"mark"])


@pytest.mark.any_link
@pytest.mark.both_carriers
def test_when_the_source_outruns_the_path_old_datagrams_go(lab, chain):
    chain.start(latency=500)
    client = chain.client()
    chain.carry(client)
    assert 0 < overload(lab, lab.b, client.send, chain.server) < 500
    _, datagrams, packets = summary(chain.caller)
    assert datagrams["expired"] + packets["expired"] > 1500


@pytest.mark.parametrize("caller, listener", [(20000, None), (500, 20000)])
@pytest.mark.both_carriers
def test_replies_follow_the_callers_latency_unless_set(lab, chain, caller, listener):
    chain.start_listener(**({"latency": listener} if listener else {}))
    chain.start_caller(latency=caller)
    client = chain.client()
    origin = chain.carry(client)
    with frozen(chain.listener):
        chain.server.sendto(b"patient", origin)
        time.sleep(0.6)
    assert client.recv(100) == b"patient"


def test_replies_are_dropped_by_latency_too(lab, chain):
    chain.start(latency=500)
    client = chain.client()
    origin = chain.carry(client)
    assert 0 < overload(lab, lab.a, lambda data: chain.server.sendto(data, origin), client) < 500


@pytest.mark.both_carriers
def test_fragments_expire_together(lab, chain):
    chain.start(latency=100)
    client = chain.client()
    chain.send_until_carried(client, b"hello")
    lab.bottleneck(lab.b, 4, queue_ms=100)
    for number in range(300):
        client.send(datagram(number, 9000))
        time.sleep(0.005)
    chain.send_until_carried(client, b"mark")
    assert summary(chain.caller)[2]["expired"] > 0
    assert summary(chain.listener)[1]["incomplete"] <= lab.bottleneck_drops(lab.b)


def test_the_kernels_drops_are_counted(chain):
    chain.start()
    client = chain.client()
    with frozen(chain.caller):
        for _ in range(1000):
            client.send(bytes(60000))
    traffic, dropped, _ = summary(chain.caller)
    assert dropped["input_overflow"] > 0
    assert traffic["udp_in"] + dropped["input_overflow"] == 1000
