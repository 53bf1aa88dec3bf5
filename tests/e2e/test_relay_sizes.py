"""Any datagram arrives whole or not at all."""

import pytest

from lab import wait_for
from relay_chain import PORT, Chain, datagram, drain, frozen, number_of, summary

MPS = {4: 1436, 6: 1416}
FRAMING = 13
SERVICE = "SC:?udp"


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


def sizes_for(version, link):
    mps = MPS[version] - 8 * (link in ("udp", "direct"))
    return [0, 1, 1316, mps - FRAMING, mps - FRAMING + 1, mps, mps + 1, 1472, 9000, 65507]


@pytest.mark.any_link
@pytest.mark.both_carriers
def test_every_size_arrives_whole_both_ways(chain, version):
    chain.start(version)
    client = chain.client()
    for size in sizes_for(version, chain.near.link):
        origin = chain.carry(client, datagram(size, size))
        chain.server.sendto(datagram(size + 1, size), origin)
        assert client.recv(65536) == datagram(size + 1, size)
    for proxy in chain.caller, chain.listener:
        assert summary(proxy)[1:] == [{}, {}]


@pytest.mark.any_link
@pytest.mark.both_carriers
def test_sizes_when_the_path_mtu_falls(lab, chain, version):
    chain.start(version)
    client = chain.client()
    sizes = sizes_for(version, chain.near.link)
    sent = [datagram(number, size) for number, size in enumerate(sizes * 2)]
    for data in sent[:len(sizes)]:
        chain.carry(client, data)

    lab.set_mtu(lab.b, 1280)
    for data in sent[len(sizes):]:
        client.send(data)
    survivors = chain.send_until_carried(client, b"mark")
    assert set(survivors) < set(sent[len(sizes):])
    chain.send_until_carried(client, b"settled")
    chain.send_until_carried(client, datagram(99, 1472))
    chain.send_until_carried(client, b"end")

    for number, size in enumerate(sizes):
        client.send(datagram(100 + number, size))
    for number, size in enumerate(sizes):
        assert next(data for data in iter(lambda: chain.server.recv(65536), None)
                    if data != b"end") == datagram(100 + number, size)
    taken, dropped_near, _ = summary(chain.caller)
    given, dropped_far, _ = summary(chain.listener)
    assert dropped_near == {}
    assert given["udp_out"] + dropped_far["missing"] + dropped_far["incomplete"] == taken["udp_in"]


def test_1316_bytes_are_one_packet_under_our_own_service_code(lab, chain, version):
    capture = lab.capture(lab.a)
    chain.start(version)
    client = chain.client()
    for number in range(20):
        chain.carry(client, datagram(number, 1316))
    assert summary(chain.caller)[0]["packets_out"] == 20
    requests = capture.packets("dccp.type == 0", "dccp.service_code")
    assert {request["dccp.service_code"] for request in requests} == {str(0x3F756470)}


def test_a_burst_of_ffmpeg_sized_datagrams_shares_packets(chain):
    chain.start()
    client = chain.client()
    with frozen(chain.caller):
        for data in [datagram(number, 1472) for number in range(700)]:
            client.send(data)
    assert [number_of(chain.server.recv(65536)) for _ in range(700)] == list(range(700))
    assert summary(chain.caller)[0]["packets_out"] < 1.5 * 700


def test_under_loss_each_arrives_whole_or_is_counted(lab, chain):
    chain.start()
    client = chain.client()
    chain.carry(client)
    lab.lose_every(23, toward=lab.b)
    sizes = [(100, 1316, 1472, 5000)[number % 4] for number in range(400)]
    for number, size in enumerate(sizes):
        client.send(datagram(number, size))
    got = chain.send_until_carried(client, b"mark")
    assert 200 < len(got) < 400
    assert all(len(data) == sizes[number_of(data)] for data in got)

    lab.heal()
    wait_for(lambda: drain(chain.server) == [], "the marks to pass")
    client.send(b"end")
    while chain.server.recv(65536) != b"end":
        pass
    taken, _, dropped_packets = summary(chain.caller)
    given, dropped, _ = summary(chain.listener)
    assert dropped_packets["lost"] > 0 and dropped["incomplete"] > 0
    assert given["udp_out"] + dropped["missing"] + dropped["incomplete"] == taken["udp_in"]


def test_a_peer_without_the_framing_relays_nothing(lab, chain):
    chain.start()
    lab.a.run("dccpcat", chain.far.url(PORT, service=SERVICE), input="not a frame\n")
    chain.listener.wait_for_log("must be a dccp-proxy")
    chain.carry(chain.client())
    assert summary(chain.listener)[2] == {"malformed": 1}
