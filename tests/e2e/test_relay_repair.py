"""repair=1: what is lost is sent again, in order and once, and nothing waits without cause."""

import time

import pytest

from lab import wait_for
from relay_chain import Chain, datagram, drain, number_of, summary

LARGE = "meta length > 1000"


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


def expect_all_in_order(send, receiver, count=400):
    sent = [datagram(number, (100, 1316, 1472, 5000)[number % 4]) for number in range(count)]
    for data in sent:
        send(data)
    assert [number_of(receiver.recv(65536)) for _ in sent] == list(range(count))


@pytest.mark.parametrize("ccid", [2, 3])
@pytest.mark.both_carriers
def test_everything_arrives_in_order_and_once_both_ways(lab, chain, ccid):
    chain.start(repair=1, ccid=ccid)
    client = chain.client()
    origin = chain.carry(client)
    chain.server.sendto(b"reply", origin)
    assert client.recv(100) == b"reply"
    lab.lose_every(23, toward=lab.b)
    lab.lose_every(29, toward=lab.a)
    expect_all_in_order(client.send, chain.server)
    expect_all_in_order(lambda data: chain.server.sendto(data, origin), client)
    lab.heal()
    for proxy in chain.caller, chain.listener:
        traffic, dropped, _ = summary(proxy)
        assert traffic["repairs"] > 0 and traffic["held"] > 0
        assert traffic["udp_out"] == 401 and dropped == {}


@pytest.mark.parametrize("ccid", [2, 3])
@pytest.mark.both_carriers
def test_the_last_of_a_burst_is_repaired(lab, chain, ccid):
    chain.start(repair=1, ccid=ccid)
    client = chain.client()
    chain.carry(client)
    lab.drop_first(LARGE, toward=lab.b)
    chain.carry(client, datagram(1, 1316))
    assert lab.dropped() == 1


def test_on_a_clean_path_nothing_is_held(chain):
    chain.start(repair=1, latency=60000)
    expect_all_in_order(chain.client().send, chain.server)
    assert summary(chain.listener)[0]["held"] == 0


@pytest.mark.parametrize("caller, listener, repairs", [
    ({}, {}, False), ({"repair": 0}, {"repair": 1}, False), ({}, {"repair": 1}, True)])
@pytest.mark.both_carriers
def test_the_listener_follows_its_caller(lab, chain, caller, listener, repairs):
    chain.start_listener(**listener)
    chain.start_caller(**caller)
    client = chain.client()
    chain.server.sendto(b"reply", chain.carry(client))
    assert client.recv(100) == b"reply"
    lab.drop_first(LARGE, toward=lab.b)
    client.send(datagram(1, 1316))
    wait_for(lab.dropped, "the loss")
    client.send(b"next")
    assert chain.server.recv(65536) == (datagram(1, 1316) if repairs else b"next")


@pytest.mark.both_carriers
def test_a_gap_that_cannot_be_repaired_is_given_up(lab, chain):
    chain.start(repair=1, latency=500)
    client = chain.client()
    chain.send_until_carried(client, b"hello")
    lab.drop(LARGE, toward=lab.b)
    client.send(datagram(1, 1316))
    wait_for(lab.dropped, "the loss")
    assert set(chain.send_until_carried(client, b"next")) <= {b"hello"}
    assert summary(chain.listener)[1]["missing"] >= 1


@pytest.mark.both_carriers
def test_repairs_are_cut_to_a_narrower_path(lab, chain, version):
    chain.start(version, repair=1)
    client = chain.client()
    chain.carry(client)
    lab.set_mtu(lab.b, 1280)
    expect_all_in_order(client.send, chain.server, 100)


@pytest.mark.both_carriers
def test_under_overload_what_arrives_is_in_order(lab, chain):
    chain.start(repair=1, latency=300)
    client = chain.client()
    chain.send_until_carried(client, b"hello")
    lab.bottleneck(lab.b, 2)
    for number in range(1000):
        client.send(datagram(number, 1316))
        time.sleep(0.001)
    got = [number_of(data) for data in chain.send_until_carried(client, b"mark") if len(data) > 9]
    assert 0 < len(got) < 1000 and got == sorted(set(got))


@pytest.mark.both_carriers
def test_a_stop_waits_for_repairs(lab, chain):
    chain.start(repair=1)
    client = chain.client()
    chain.carry(client)
    lab.drop_first(LARGE, toward=lab.b)
    client.send(datagram(1, 1316))
    chain.caller.stop()
    chain.listener.wait_for_log("closed by the caller")
    assert drain(chain.server) == [datagram(1, 1316)]
