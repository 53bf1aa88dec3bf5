"""Multicast in and out. Each relay's host has a second link, to a host that sends or watches."""

import socket
import struct

import pytest

from relay_chain import IN, OUT, PORT, Chain, drain

GROUP = {4: "232.1.2.3", 6: "ff35::8000:1"}
IP_RECVTTL = 12


def address(version, last):
    return f"192.0.2.{last}" if version == 4 else f"2001:db8:ff::{last}"


def group_url(version, port, query):
    return f"udp://{GROUP[4] if version == 4 else f'[{GROUP[6]}]'}:{port}?{query}"


def side_link(lab, host):
    """lan0 on both ends. The relay's host has addresses 1 and 2, and the other 3 and 4."""
    other = lab.isolated_host("lan")
    host.ip("link add lan0 index 50 type veth peer name lan0 index 51 "
            f"netns {other.namespace.path}")
    for end, lasts in (host, (1, 2)), (other, (3, 4)):
        end.ip("link set lan0 up", *(f"address add {address(4, n)}/24 dev lan0" for n in lasts),
               *(f"address add {address(6, n)}/64 dev lan0 nodad" for n in lasts))
    other.ip("route add default dev lan0")
    return other


@pytest.mark.parametrize("keys, heard", [("iface=lan0", {3, 4}), ("iface={1}&source={4}", {4})])
def test_a_group_is_joined(lab, daemons, version, keys, heard):
    studio, chain = side_link(lab, lab.a), Chain(lab, daemons)
    chain.start_listener()
    chain.start_caller(source=group_url(version, IN, keys.format(
        *(address(version, last) for last in range(5)))))
    senders = {last: studio.udp_socket(address(version, last)) for last in (3, 4)}
    got = set()

    def all_heard():
        for last, sender in senders.items():
            sender.sendto(bytes([last]), (GROUP[version], IN))
        got.update(data[0] for data in drain(chain.server))
        return got >= heard
    chain.caller.wait_until(all_heard, "the group's datagrams")
    chain.caller.stop()
    assert f"traffic: flows={len(heard)} " in chain.caller.log


def test_a_group_is_sent_to(lab, daemons, version):
    chain, room = Chain(lab, daemons), side_link(lab, lab.b)
    screen = room.udp_socket(GROUP[version], OUT)
    if version == 4:
        screen.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                          socket.inet_aton(GROUP[4]) + socket.inet_aton(address(4, 3)))
        screen.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
    else:
        screen.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                          socket.inet_pton(socket.AF_INET6, GROUP[6]) + struct.pack("I", 51))
        screen.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
    chain.listener = lab.b.start(
        "dccp-proxy", chain.far.listen_url(PORT),
        group_url(version, OUT, f"iface=lan0&ttl=7&source={address(version, 2)}"))
    chain.listener.wait_for_log("listening on")
    chain.start_caller()
    client = chain.client()
    client.send(b"hello")
    data, controls, _, origin = screen.recvmsg(100, 100)
    assert (data, origin[0]) == (b"hello", address(version, 2))
    assert struct.unpack("i", controls[0][2]) == (7,)
    sent = chain.burst(client, [1316] * 20 + [188])  # which leaves by GSO
    assert [screen.recv(65536) for _ in sent] == sent
