"""RFC 6773 on the wire, with a plain UDP socket as the peer."""

import os
import socket
import struct

import pytest

import ipc_client as ipc
from lab import endpoint, wait_for

REQUEST, RESPONSE, RESET = 0, 1, 7
SO_NO_CHECK, UDP_SEGMENT = 11, 103
OPT_UDP_PORT = 28


def packet(kind, source, destination, seq, rest):
    """Its DCCP checksum is nonsense."""
    return struct.pack("!HHBxHBxHI", source, destination, 4 + len(rest) // 4, 0xBAD,
                       kind << 1 | 1, 0, seq) + rest


def request(source, seq=1):
    return packet(REQUEST, source, 7000, seq, bytes(4))


def header(datagram):
    """The type, the destination port and the checksum."""
    _, destination, checksum, kind = struct.unpack_from("!HH2xHB", datagram)
    return kind >> 1, destination, checksum


def counters(daemon):
    return daemon.manage(command="status")["links"][0]["counters"]


def start(host, settings):
    path = host.lab.new_path("dccpd.conf")
    path.write_text(f"udp = {{ {settings} }};")
    return host.daemon("-c", path, link="udp")


def peer_of(lab, version=4):
    peer = lab.a.udp_socket(lab.a.address(version))
    peer.connect((lab.b.address(version), 6511))
    return peer


def test_connections_differ_by_either_port_and_have_no_dccp_checksum(lab, version):
    daemon = lab.b.daemon(link="udp")
    one, other = peer_of(lab, version), peer_of(lab, version)
    with ipc.listen(daemon.socket_path, 7000):
        for peer, port in (one, 5000), (one, 5001), (other, 5000):
            peer.send(request(port))
            assert header(peer.recv(2000)) == (RESPONSE, port, 0)
        assert len(daemon.sockets("RESPOND")) == 3


def test_a_zero_udp_checksum_or_a_short_datagram_is_dropped(lab):
    daemon = lab.b.daemon(link="udp")
    peer = peer_of(lab)
    peer.setsockopt(socket.SOL_SOCKET, SO_NO_CHECK, 1)
    peer.send(request(5000))
    peer.setsockopt(socket.SOL_SOCKET, SO_NO_CHECK, 0)
    for datagram in b"", request(5001)[:11], request(5002)[:19], request(5003):
        peer.send(datagram)
    assert header(peer.recv(2000)) == (RESET, 5003, 0)
    assert counters(daemon)["dropped_by_kernel"] == 1
    assert daemon.manage(command="status")["stack"]["dropped_malformed"] == 3


@pytest.mark.parametrize("offload", [True, False])
def test_a_burst_is_cut_apart_rightly_both_ways(lab, version, offload):
    daemon = start(lab.b, f"offload = {offload};")
    peer, ports = peer_of(lab, version), range(5001, 5021)
    peer.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, len(request(0)))
    peer.send(b"".join(request(5000, seq) for seq in range(1, 21)) + b"short")
    peer.send(b"".join(request(port) for port in ports))
    peer.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 0)

    resets = [peer.recv(2000) for _ in range(40)]
    assert [header(reset)[1] for reset in resets] == [5000] * 20 + list(ports)
    assert [struct.unpack_from("!I", reset, 20)[0] for reset in resets[:20]] == [*range(1, 21)]
    counted = counters(daemon)
    assert (counted["packets_received"], counted["packets_sent"]) == (41, 40)
    assert (counted["packets_offloaded"] > 0) == offload


def test_reset_code_12_is_explained_and_a_retry_has_another_port(lab):
    lab.a.daemon(link="udp")
    server = lab.b.udp_socket(lab.b.address(), 6511)
    clients = [lab.a.start("dccpcat", f"dccp+udp://{lab.b.address()}:7000") for _ in range(2)]
    requests = {}
    while len(requests) < 2:
        datagram, origin = server.recvfrom(2000)
        requests[origin] = datagram
    for origin, datagram in requests.items():
        acknowledgement = bytes(2) + datagram[10:16]
        server.sendto(packet(RESET, 7000, struct.unpack_from("!H", datagram)[0], 0,
                             acknowledgement + struct.pack("!BBH", 12, REQUEST, origin[1])), origin)
    for client in clients:
        client.wait(1)
        assert "Reset Code 12 (Encapsulated Port Reuse)" in client.log and "again" in client.log


def test_source_ports_are_bounded_and_given_back(lab):
    near, far = start(lab.a, "source_ports = 2;"), lab.b.daemon(link="udp")

    def descriptors():
        return len(os.listdir(f"/proc/{near.process.pid}/fd"))
    idle = descriptors()
    wish = (ipc.head(ipc.CONNECT) + ipc.endpoint(ipc.REMOTE, far.address(), 7000)
            + ipc.option(OPT_UDP_PORT, 6511))
    with ipc.listen(far.socket_path, 7000):
        for _ in range(2):
            clients = [ipc.opened(near.socket_path, wish) for _ in range(4)]
            ports = [row["local_udp_port"] for row in near.sockets() if row["state"] != "TIMEWAIT"]
            assert ports[2:] == [6511, 6511] and len(set(ports)) == 3
            for client in clients:
                with client:
                    client.wait_for(ipc.OPENED)
            wait_for(lambda: not near.manage(command="status")["stack"]["connections"],
                     "them to close")
            wait_for(lambda: descriptors() == idle, "the ports to close")


def test_a_clients_own_port_is_no_way_in_to_a_listener(lab):
    daemon = lab.a.daemon(link="udp")
    server = lab.b.udp_socket(lab.b.address(), 6511)
    lab.a.start("dccpcat", f"dccp+udp://{lab.b.address()}:7000")
    with ipc.listen(daemon.socket_path, 7000):
        server.sendto(request(5000), server.recvfrom(2000)[1])
        wait_for(lambda: counters(daemon)["dropped_not_ours"] == 1, "it to be counted")
        assert not daemon.sockets("RESPOND")


def test_a_silent_path_names_the_udp_port(lab):
    lab.a.daemon(link="udp")
    lab.partition()
    url = f"dccp+udp://{endpoint(lab.b.address(), 7000)}?udp_port=443&connect_timeout=100"
    assert "keeps out UDP port 443" in lab.a.run("dccpcat", url, expect=1).log
