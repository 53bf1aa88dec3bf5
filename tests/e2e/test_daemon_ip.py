"""dccpd as an IP host behind its TUN device, with Linux as its neighbour and its router."""

import re
import socket
import struct

import pytest

from lab import wait_for

DCCP = 33
ETHERTYPES = {4: 0x0800, 6: 0x86DD}


def counters(daemon):
    return daemon.manage(command="status")["links"][0]["counters"]


def ping(host, address, *flags):
    replies = host.run("ping", "-n", "-c1", "-w20", *flags, address).text
    assert f"bytes from {address}" in replies and "wrong data" not in replies
    assert "BAD CHECKSUM" not in replies


def checksum(data):
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    return struct.pack("!H", 0xFFFF - total % 0xFFFF)


def packed(address):
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def request(source, destination, data=b""):
    """A DCCP-Request from port 5000 to port 7000."""
    packet = struct.pack("!HHBBHBxHII", 5000, 7000, 5, 0, 0, 1, 0, 99, 0) + data
    pseudo_header = packed(source) + packed(destination) + struct.pack("!HH", DCCP, len(packet))
    return packet[:6] + checksum(pseudo_header + packet) + packet[8:]


def ip_packet(source, destination, payload):
    addresses = packed(source) + packed(destination)
    if ":" in source:
        return struct.pack("!IHBB", 6 << 28, len(payload), DCCP, 64) + addresses + payload
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0, 64, DCCP)
    return start + checksum(start + addresses) + addresses + payload


def test_ping_is_answered_from_near_and_far(lab, version):
    lab.a.sysctl("net.ipv4.conf.all.rp_filter", 1)
    daemon = lab.a.daemon()
    ping(lab.a, daemon.address(version))
    ping(lab.b, daemon.address(version))
    assert counters(daemon)["pings_answered"] >= 2


def test_a_large_ping_goes_in_fragments_both_ways(lab, version):
    daemon = lab.a.daemon()
    ping(lab.b, daemon.address(version), "-s", 20001)
    counted = counters(daemon)
    assert counted["packets_reassembled"] == counted["packets_fragmented"] >= 1


def test_dccp_in_fragments_is_understood(lab, version):
    daemon = lab.a.daemon()
    raw = lab.b.socket(version, socket.SOCK_RAW, DCCP)
    raw.sendto(request(lab.b.address(version), daemon.address(version), bytes(range(200)) * 20),
               (daemon.address(version), 0))
    answer = raw.recv(2000)[20 if version == 4 else 0:]
    assert answer[8] >> 1 == 7 and answer[20:24] == struct.pack("!I", 99)  # a Reset, of ours
    assert counters(daemon)["packets_reassembled"] == 1


def test_bad_packets_are_counted_and_get_no_answer(lab, version):
    daemon = lab.a.daemon()
    ours, peer = daemon.address(version), lab.b.address(version)
    group = "224.0.0.1" if version == 4 else "ff02::1"
    good = ip_packet(peer, ours, request(peer, ours))
    with lab.a.namespace.entered():
        wire = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    with wire:
        for packet in [good[:10], good[:-1], b"\x75" + good[1:],
                       ip_packet(group, ours, request(group, ours)),
                       ip_packet(peer, lab.a.routed_address(version, 2), b"")]:
            wire.sendto(packet, ("dccp0", ETHERTYPES[version]))
    wait_for(lambda: counters(daemon)["dropped_not_ours"] == 1, "the last packet to be counted")
    counted = counters(daemon)
    assert (counted["dropped_malformed"], counted["dropped_bad_source"]) == (3, 1)
    assert counted["packets_sent"] == 0
    ping(lab.b, ours)


def test_linux_understands_that_we_have_no_tcp(lab, version):
    daemon = lab.a.daemon()
    with pytest.raises(OSError, match="Protocol (not available|error)"):
        lab.b.socket(version, socket.SOCK_STREAM).connect((daemon.address(version), 80))


@pytest.mark.parametrize("narrow", ["a", "b"], ids=["own host", "router"])
def test_the_path_mtu_is_learnt_from_icmp(lab, daemons, version, narrow):
    lab.a.sysctl("net.ipv4.conf.all.rp_filter", 1)
    lab.set_mtu(getattr(lab, narrow), 1300)
    server = lab.b.start("dccpcat", "--listen", daemons[1].listen_url(7000))
    daemons[1].wait_for_listener(7000)
    client = lab.a.start("dccpcat", daemons[1].url(7000, version, mtu_probing=0))
    wait_for(lambda: daemons[1].sockets("OPEN"), "the connection")
    assert daemons[0].sockets()[0]["max_packet_size"] > 1320
    client.write("x" * 1320 + "\n")
    wait_for(lambda: 1100 < daemons[0].sockets()[0]["max_packet_size"] < 1300, "the new MTU")
    client.write("y" * 1100 + "\n")
    server.wait_for_output("y{1100}")
    assert counters(daemons[0])["icmp_errors_received"] >= 1


@pytest.mark.parametrize("route, reason", [
    ("unreachable", "No route to host|Network is unreachable"),
    ("prohibit", "Permission denied"),
    (None, "Protocol not available"),
], ids=["unreachable", "prohibited", "no dccp"])
def test_an_icmp_error_fails_connect_long_before_its_timeout(lab, version, route, reason):
    daemon = lab.a.daemon()
    address = lab.b.address(version)
    if route:
        lab.router.ip(f"route add {route} {address}")
    url = f"dccp://[{address}]:7000" if version == 6 else f"dccp://{address}:7000"
    failed = lab.a.run("dccpcat", f"{url}?connect_timeout=3600s", expect=1)
    assert re.search(reason, failed.log)
    assert counters(daemon)["icmp_errors_received"] >= 1


@pytest.mark.parametrize("loopback", [False, True], ids=["own address", "loopback"])
def test_programs_on_one_daemon_talk_without_the_device(lab, version, loopback):
    daemon = lab.a.daemon()
    lab.a.start("dccpcat", "--listen", "--echo", daemon.listen_url(7000))
    daemon.wait_for_listener(7000)
    local = {4: "dccp://127.0.0.1:7000", 6: "dccp://[::1]:7000"}[version]
    client = lab.a.start("dccpcat", local if loopback else daemon.url(7000, version))
    client.write("hello\n")
    client.wait_for_output("hello")
    counted = counters(daemon)
    assert counted["packets_looped"] >= 5 and counted["packets_sent"] == 0
