"""The relay's UDP sockets follow the host's interfaces, addresses and routes."""

import socket
from contextlib import nullcontext

import pytest

from lab import wait_for
from relay_chain import IN, OUT, PORT, Chain, frozen
from relay_ends import arrival
from relay_lan import GROUP, Lan, udp_url

ENTRY = ("127.0.0.1", IN)


def start_input(lab, daemons, url):
    chain = Chain(lab, daemons)
    chain.start_listener()
    chain.caller = lab.a.start("dccp-proxy", url, chain.far.url(PORT, latency=20000))
    chain.caller.wait_for_log("listening on")
    return chain


def start_output(lab, daemons, url):
    chain = Chain(lab, daemons)
    chain.listener = lab.b.start("dccp-proxy", chain.far.listen_url(PORT), url)
    chain.listener.wait_for_log("listening on")
    chain.start_caller()
    return chain


def test_input_from_an_interface_that_comes_and_goes(lab, daemons, version):
    lan = Lan(lab, lab.a).plug()
    chain = start_input(lab, daemons, udp_url(GROUP[version], IN, "iface=lan0"))
    arrival(lan.sender(lan.other, version), (GROUP[version], IN), chain.server, b"first")
    # In the second round the relay never sees the interface gone, nor a new index.
    for data, meanwhile in (b"new index", nullcontext()), (b"same", frozen(chain.caller)):
        with meanwhile:
            lan.unplug()
            chain.caller.wait_for_log("will keep trying.*no such interface")
            lan.plug(index=60)
        arrival(lan.sender(lan.other, version), (GROUP[version], IN), chain.server, data)


def test_output_to_an_interface_that_comes_and_goes(lab, daemons, version):
    lan = Lan(lab, lab.b)
    chain = start_output(lab, daemons, udp_url(GROUP[version], OUT, "iface=lan0"))
    client = chain.client()
    client.send(b"early")
    chain.listener.wait_for_log("no such interface")
    port = arrival(client, ENTRY, lan.plug().member(lan.other, version, OUT), b"first")[1]
    lan.unplug()
    lan.plug(index=60)
    assert arrival(client, ENTRY, lan.member(lan.other, version, OUT), b"again")[1] == port


def test_a_zone_is_followed_like_iface(lab, daemons):
    lan = Lan(lab, lab.a).plug()
    lab.a.ip("address add fe80::1/64 dev lan0 nodad")
    chain = start_input(lab, daemons, f"udp://[fe80::1%lan0]:{IN}")
    lan.unplug()
    lan.plug(index=60)
    lab.a.ip("address add fe80::1/64 dev lan0 nodad")
    lan.other.ip("address add fe80::2/64 dev lan0 nodad")
    arrival(lan.other.socket(6), ("fe80::1", IN, 0, 61), chain.server, b"hello")


def test_output_outlives_the_hosts_address(lab, daemons, version):
    lan = Lan(lab, lab.b).plug()
    player = lan.other.udp_socket(lan.address(version, 3), OUT)
    chain = start_output(lab, daemons, udp_url(lan.address(version, 3), OUT))
    client = chain.client()
    port = arrival(client, ENTRY, player, b"before")[1]
    lab.b.ip("address flush dev lan0 scope global", lan.adding(version, 9))
    origin = (lan.address(version, 9), port)
    wait_for(lambda: arrival(client, ENTRY, player, b"after")[:2] == origin, "the new address")
    player.sendto(b"reply", origin)
    assert client.recv(100) == b"reply"


@pytest.mark.parametrize("side", ["input", "output"])
def test_a_group_follows_the_default_route(lab, daemons, side):
    host = lab.a if side == "input" else lab.b
    lans = [Lan(lab, host, number).plug() for number in (0, 1)]
    host.ip(f"route add 198.16.0.0/14 via {host.gateway()}", "route replace default dev lan0")
    chain = (start_input if side == "input" else start_output)(
        lab, daemons, udp_url(GROUP[4], IN))
    client = lab.a.udp_socket()
    for lan in lans:
        host.ip(f"route replace default dev {lan.name}")
        if side == "input":
            arrival(lan.sender(lan.other, 4), (GROUP[4], IN), chain.server, lan.name.encode())
        else:
            origin = arrival(client, ENTRY, lan.member(lan.other, 4, IN), lan.name.encode())
            assert origin[0] == lan.address(4, 1)


def test_other_changes_leave_the_sockets_alone(lab, daemons, version):
    lan, later = Lan(lab, lab.a).plug(), Lan(lab, lab.a, 1).plug()

    def socket_of_relay():
        return lab.a.configure("ss", "-Hnuae", f"sport = :{IN}").split("ino:")[1].split()[0]
    (lab.directory / "two.conf").write_text(f"""relays = (
        {{ name = "steady"; from = "{udp_url(lan.address(version, 1), IN, f'iface={lan.name}')}";
           to = "{daemons[1].url(PORT)}"; }},
        {{ name = "witness"; from = "{udp_url(GROUP[4], OUT, f'iface={later.name}')}";
           to = "{daemons[1].url(PORT)}"; }});""")
    relays = lab.a.start("dccp-proxy", "-c", "two.conf")
    relays.wait_for_log("witness: listening")
    before = socket_of_relay()
    later.unplug()
    relays.wait_for_log("witness: will keep trying")
    assert socket_of_relay() == before


@pytest.mark.parametrize("address, keys", [("192.0.2.255", ""), ("255.255.255.255", "iface=lan0")])
def test_output_to_a_broadcast_address(lab, daemons, address, keys):
    player = Lan(lab, lab.b).plug().other.udp_socket("0.0.0.0", OUT)
    chain = start_output(lab, daemons, udp_url(address, OUT, keys))
    client = chain.client()
    client.send(b"hello")
    assert player.recv(100) == b"hello"
    sent = chain.burst(client, [1316] * 20)
    assert [player.recv(65536) for _ in sent] == sent


@pytest.mark.parametrize("address, keys, source", [
    ("127.0.0.1", "source=127.0.0.2:4000", "127.0.0.2"),
    ("127.0.0.1", "localaddr=127.0.0.2&localport=4000&pkt_size=1316", "127.0.0.2"),
    ("::1", "source=[::1]:4000", "::1"),
    ("::1", "source=:4000", "::1"),
])
def test_all_flows_leave_from_a_fixed_port(lab, daemons, address, keys, source):
    player = lab.b.udp_socket(address, OUT)
    chain = start_output(lab, daemons, udp_url(address, OUT, keys))
    first, second = chain.client(), chain.client()
    for client in first, second, first:
        client.send(b"hello")
        origin = player.recvfrom(100)[1]
        assert origin[:2] == (source, 4000)
        player.sendto(b"to the latest", origin)
        assert client.recv(100) == b"to the latest"


def test_dscp_marks_output_and_replies(lab, daemons, version):
    chain, address = Chain(lab, daemons), "127.0.0.1" if version == 4 else "::1"
    player = lab.b.udp_socket(address, OUT)
    lab.b.start("dccp-proxy", chain.far.listen_url(PORT), udp_url(address, OUT, "dscp=46"))
    chain.start_caller(version, source=f"udp://:{IN}?dscp=34")
    client = chain.client()
    for end in player, client:
        end.setsockopt(*((socket.IPPROTO_IP, socket.IP_RECVTOS) if version == 4 else
                         (socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS)), 1)
    client.send(b"hello")
    _, out, _, origin = player.recvmsg(100, 100)
    player.sendto(b"reply", origin)
    back = client.recvmsg(100, 100)[1]
    assert (max(out[0][2]), max(back[0][2])) == (46 << 2, 34 << 2)
