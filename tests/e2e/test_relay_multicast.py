"""Multicast in and out. Each relay's host has a second link, to a host that sends or watches."""

import socket
import struct

import pytest

from lab import endpoint
from relay_chain import IN, OUT, PORT, Chain, drain, summary
from relay_ends import arrival
from relay_lan import GROUP, Lan, udp_url

IP_RECVTTL = 12


@pytest.mark.parametrize("url, heard", [
    ("udp://{group}?iface=lan0", {3, 4}),
    ("udp://{group}?iface={1}&source={4}", {4}),
    ("udp://@{group}?localaddr={1}&sources={3}&fifo_size=1000", {3}),
    ("udp://{sender}@{group}?adapter={1}", {4}),
])
def test_a_group_is_joined(lab, daemons, version, url, heard):
    lan, chain = Lan(lab, lab.a).plug(), Chain(lab, daemons)
    chain.start_listener()
    chain.start_caller(source=url.format(
        *(lan.address(version, last) for last in range(5)), group=endpoint(GROUP[version], IN),
        sender=endpoint(lan.address(version, 4), 0).removesuffix(":0")))
    senders = {last: lan.other.udp_socket(lan.address(version, last)) for last in (3, 4)}
    got = set()

    def all_heard():
        for last, sender in senders.items():
            sender.sendto(bytes([last]), (GROUP[version], IN))
        got.update(data[0] for data in drain(chain.server))
        return got >= heard
    chain.caller.wait_until(all_heard, "the group's datagrams")
    assert summary(chain.caller)[0]["flows"] == len(heard)


def test_a_group_is_taken_from_its_interface_alone(lab, daemons, version):
    red, blue = (Lan(lab, lab.a, number).plug() for number in (0, 1))
    chain, group = Chain(lab, daemons), (GROUP[version], IN)
    chain.start_listener()
    chain.start_caller(source=udp_url(*group, f"iface={red.name}"))
    arrival(blue.sender(blue.other, version), group, blue.member(lab.a, version, IN), b"blue")
    arrival(red.sender(red.other, version), group, chain.server, b"red")
    assert summary(chain.caller)[0]["flows"] == 1


@pytest.mark.parametrize("keys", ["iface=lan0&source={}", "localaddr={}"])
def test_a_group_is_sent_to(lab, daemons, version, keys):
    chain, lan = Chain(lab, daemons), Lan(lab, lab.b).plug()
    screen = lan.member(lan.other, version, OUT)
    if version == 4:
        screen.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
    else:
        screen.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
    chain.listener = lab.b.start(
        "dccp-proxy", chain.far.listen_url(PORT),
        udp_url(GROUP[version], OUT, "ttl=7&" + keys.format(lan.address(version, 2))))
    chain.listener.wait_for_log("listening on")
    chain.start_caller()
    client = chain.client()
    client.send(b"hello")
    data, controls, _, origin = screen.recvmsg(100, 100)
    assert (data, origin[0]) == (b"hello", lan.address(version, 2))
    assert struct.unpack("i", controls[0][2]) == (7,)
    sent = chain.burst(client, [1316] * 20 + [188])  # which leaves by GSO
    assert [screen.recv(65536) for _ in sent] == sent


@pytest.mark.parametrize("version, address", [*GROUP.items(), (4, "192.0.2.255")])
def test_two_sites_bridge_one_group_both_ways(lab, daemons, version, address):
    """Each site has a process for each direction, and an encoder and a player beside them."""
    lans = [Lan(lab, host).plug() for host in (lab.a, lab.b)]
    url, inputs = udp_url(address, IN, "iface=lan0"), []
    for lan, near, far in zip(lans, daemons, reversed(daemons)):
        lan.host.start("dccp-proxy", near.listen_url(PORT), url).wait_for_log("listening on")
        inputs.append(lan.host.start("dccp-proxy", url, far.url(PORT, latency=20000, max_flows=4)))
        inputs[-1].wait_for_log("listening on")
    players = [lan.member(lan.host, version, IN) if address in GROUP.values() else
               lan.other.udp_socket("0.0.0.0", IN) for lan in lans]
    encoders = [lan.sender(lan.host, version) for lan in lans]
    for number in range(4):
        encoders[number % 2].sendto(bytes([number]), (address, IN))
        assert [player.recv(100) for player in players] == [bytes([number])] * 2
    for relay in inputs:
        traffic, dropped, _ = summary(relay)
        assert (traffic["flows"], dropped["looped"]) == (1, 2)
        assert relay.log.count("relayed=1") == 1


def test_a_cascade_asks_for_relayed_output(lab, daemons):
    chain, url = Chain(lab, daemons), udp_url(GROUP[4], OUT, "iface=lan0")
    Lan(lab, lab.b).plug()
    end = lab.a.udp_socket("127.0.0.1", OUT)
    for relay in (lab.b.start("dccp-proxy", chain.far.listen_url(PORT), url),
                  lab.b.start("dccp-proxy", f"{url}&relayed=1", chain.near.url(PORT)),
                  lab.a.start("dccp-proxy", chain.near.listen_url(PORT), f"udp://127.0.0.1:{OUT}")):
        relay.wait_for_log("listening on")
    chain.start_caller()
    arrival(chain.client(), ("127.0.0.1", IN), end, b"onward")


def test_only_this_hosts_senders_count_as_relayed_output(lab, daemons):
    lan, chain = Lan(lab, lab.a).plug(), Chain(lab, daemons)
    sender = lan.sender(lan.other, 4)
    chain.start_listener()
    chain.start_caller(source=udp_url(GROUP[4], IN, "iface=lan0"))
    with lab.a.namespace.entered():
        declaration = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    with declaration:
        declaration.bind(f"\0dccp-proxy/output/{endpoint(*sender.getsockname())}")
        arrival(sender, (GROUP[4], IN), chain.server, b"hello")
