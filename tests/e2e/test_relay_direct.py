"""What only dccp+direct:// has. Tests marked both_carriers cover what it shares with the daemon."""

import json
import re
import struct

import pytest

from lab import wait_for
from lab.daemon import Carrier
from lab.marking import ECT0, marking, traffic_class
from relay_chain import (IN, OUT, PORT, Chain, Pull, datagram, drain, number_of, status_field,
                         summary)
from test_network_changes import HOUR, add_uplink
from test_relay_file import relay, reload, write

pytestmark = pytest.mark.any_link("direct")

USER = 61000
REQUEST, RESPONSE, ACK = 0, 1, 3


def request(port, service=b"?udp"):
    """Its sequence number is its port."""
    return struct.pack("!HHBBHBxHI4s", port, PORT, 5, 0, 0, REQUEST << 1 | 1, 0, port, service)


def ack_of(response):
    port, = struct.unpack_from("!H", response, 2)
    return struct.pack("!HHBBHBxHIxx6s", port, PORT, 6, 0, 0, ACK << 1 | 1, 0, port + 1,
                       response[10:16])


def test_marks_cross_between_it_and_a_daemon_both_ways(lab, version):
    daemon, seen = lab.a.daemon(link="udp"), []
    chain = Chain(lab, (daemon, Carrier(lab.b)))
    chain.start_listener(version)
    chain.version = version
    url = chain.far.url(PORT, version, udp_port=PORT, latency=20000).replace("direct", "udp")
    lab.a.start("dccp-proxy", f"udp://:{IN}", url).wait_for_log("listening on")
    client = chain.client()
    origin = chain.carry(client)

    def is_large(packet):
        if len(packet) > 1000:
            seen.append(traffic_class(packet) & 3)
        return len(packet) > 1000

    def figure(name):
        return daemon.sockets("OPEN")[0][name]

    with marking(lab.a, lab.b, is_large):
        chain.carry(client, datagram(1, 1316))
        wait_for(lambda: figure("ecn_marked"), "the relay to report the mark")
    with marking(lab.b, lab.a, is_large):
        chain.server.sendto(datagram(2, 1316), origin)
        assert client.recv(2000) == datagram(2, 1316)
    assert len(seen) >= 2 and set(seen) == {ECT0}


def test_programs_of_the_library_call_it_but_cannot_listen_so(lab):
    lab.a.daemon(link="udp")
    far, server = Carrier(lab.b), lab.b.udp_socket(port=OUT)
    lab.b.start("dccp-proxy", far.listen_url(PORT, framing="plain"),
                f"udp://127.0.0.1:{OUT}").wait_for_log("listening on")
    lab.a.run("dccpcat", far.url(PORT), input="hello\n")
    assert server.recv(100).strip() == b"hello"
    assert "only dccp-proxy" in lab.a.run("dccpcat", "-l", far.listen_url(PORT), expect=1).log


def test_failures_say_what_to_do(lab):
    def listen(url, expect=1, user=None):
        return lab.b.run("dccp-proxy", url, f"udp://127.0.0.1:{OUT}", expect=expect, user=user).log

    def call(url):
        return lab.a.start("dccp-proxy", f"{url}?mode=connect", f"udp://127.0.0.1:{OUT}")

    lab.b.udp_socket("0.0.0.0", PORT)
    assert "choose another port" in listen(f"dccp+direct://:{PORT}")
    assert "give an address of this host" in listen("dccp+direct://192.0.2.9:7001")
    assert "CAP_NET_BIND_SERVICE" in listen("dccp+direct://:700", user=USER)
    assert "lacks a CCID" in listen("dccp+direct://:7001?ccid=99")
    assert "reuse_port is for" in listen("dccp://:7001?reuse_port=1", expect=2)
    call(f"dccp+direct://{lab.b.address()}:7002").wait_for_log("its UDP port 7002 is closed")
    call(f"dccp://{lab.b.address()}:7002").wait_for_log(r"dccpd is not running.*dccp\+direct://")


def test_services_share_a_port_and_a_reload_changes_one_of_them(lab, daemons):
    far, source = daemons[1], lab.a.udp_socket()
    servers = [lab.b.udp_socket(port=OUT + index) for index in range(3)]

    def listeners(*outputs):
        write(lab, *(relay(f"r{service}", far.listen_url(PORT, service=service),
                           f"udp://127.0.0.1:{OUT + output}")
                     for service, output in enumerate(outputs, 1)))

    def origin(service, output):
        def heard():
            source.sendto(b"hello", ("127.0.0.1", IN + service))
            return drain(servers[output])
        wait_for(heard, f"service {service} to be relayed")
        source.sendto(b"hello", ("127.0.0.1", IN + service))
        return servers[output].recvfrom(100)[1]

    listeners(0, 1)
    listener = lab.b.start("dccp-proxy", "-c", "proxy.conf")
    for service in 1, 2:
        lab.a.start("dccp-proxy", f"udp://127.0.0.1:{IN + service}", far.url(PORT, service=service))
    kept = origin(1, 0)
    origin(2, 1)
    listeners(0, 2)
    reload(listener)
    origin(2, 2)
    assert origin(1, 0) == kept

    write(lab, relay("moved", far.listen_url(PORT + 1), f"udp://127.0.0.1:{OUT}"))
    reload(listener)
    for name in "r1", "r2":
        listener.wait_for_log(f"(?s)reloaded.*{name}: traffic")
    wait_for(lambda: f":{PORT} " not in lab.b.configure("ss", "-uan"), "the old port to close")


def test_a_stream_moves_to_another_interface(lab, daemons):
    add_uplink(lab, 4)
    chain = Chain(lab, daemons).start(peer_timeout=HOUR)
    client = chain.client()
    chain.carry(client)
    lab.a.ip("address flush dev eth0")
    chain.caller.wait_for_log(f"this host no longer has the address {lab.a.address()}")
    chain.send_until_carried(client, b"moved")
    chain.listener.kill()  # which would wait for the old connection


def test_a_caller_behind_nat_pulls_through_a_forwarded_port(lab, daemons):
    lab.masquerade(toward=lab.a)
    lab.router.nft("table ip forwarded { chain in { type nat hook prerouting priority -100; "
                   f"udp dport 17000 dnat to {lab.a.address()}:{PORT}; }}; }}")
    chain = Pull(lab, daemons)
    chain.start_listener()
    chain.server = lab.b.udp_socket(port=OUT)
    lab.b.start("dccp-proxy", f"dccp+direct://{lab.b.gateway()}:{PORT}?mode=connect&udp_port=17000",
                f"udp://127.0.0.1:{OUT}")
    chain.send_until_carried(chain.client(), b"hello")
    assert lab.a.gateway() in chain.listener.log


def test_one_source_reaches_a_hundred_viewers(lab, daemons):
    near = daemons[0]
    sender = lab.a.start("dccp-proxy", "--json", "--stats", 0.1, f"udp://127.0.0.1:{IN}",
                         near.listen_url(PORT, mode="listen", latency=60000))
    sender.wait_for_log("listening on")
    screens = [lab.b.udp_socket(port=OUT + index) for index in range(100)]
    write(lab, *(relay(f"v{index}", near.url(PORT, mode="connect", repair=1, latency=60000),
                       f"udp://127.0.0.1:{OUT + index}") for index in range(100)))
    lab.b.start("dccp-proxy", "-c", "proxy.conf")
    sender.wait_until(lambda: any(json.loads(line)["open_flows"] == 100
                                  for line in sender.text.split("\n")[:-1]), "the viewers")
    source = lab.a.udp_socket()
    for number in range(50):
        source.sendto(datagram(number, 1316), ("127.0.0.1", IN))
    for screen in screens:
        assert [number_of(screen.recv(2000)) for _ in range(50)] == list(range(50))
    assert summary(sender)[1] == {}


def test_requests_that_never_complete_cost_no_memory_and_keep_nobody_out(lab, daemons):
    chain = Chain(lab, daemons)
    chain.server = lab.b.udp_socket(port=OUT)
    # ASan would hold back freed memory, which looks like growth.
    listener = lab.b.start("dccp-proxy", chain.far.listen_url(PORT), f"udp://127.0.0.1:{OUT}",
                           env={"ASAN_OPTIONS": "quarantine_size_mb=1"})
    listener.wait_for_log("listening on")
    chain.start_caller()
    stream, stranger = chain.client(), lab.a.udp_socket(lab.a.address())
    chain.carry(stream)
    stranger.connect((lab.b.address(), PORT))
    sizes, peaks = [], []
    for first in range(1024, 21024, 100):
        for port in range(first, first + 100):
            stranger.send(request(port))
        answers = [stranger.recv(2000) for _ in range(100)]
        assert {answer[8] >> 1 for answer in answers} == {RESPONSE}
        sizes.append(len(answers[-1]))
        peaks.append(int(status_field(listener, "VmHWM")))
    chain.carry(stream)
    chain.carry(chain.client())
    assert sizes[-1] > sizes[0]  # by an Init Cookie
    assert peaks[-1] - peaks[len(peaks) // 5] < 3 * 1024  # KiB; a half-open connection takes 2


def test_only_1024_handshakes_are_kept_however_many_flows_are_allowed(lab, daemons):
    chain, silent = Chain(lab, daemons), lab.a.udp_socket(lab.a.address())
    chain.server = lab.b.udp_socket(port=OUT)
    url = chain.far.listen_url(PORT, passphrase="ten-or-more", max_flows=5000)
    listener = lab.b.start("dccp-proxy", url, f"udp://127.0.0.1:{OUT}")
    listener.wait_for_log("listening on")
    chain.start_caller(passphrase="ten-or-more")
    silent.connect((lab.b.address(), PORT))
    responses = (answer for answer in iter(lambda: silent.recv(2000), None)
                 if answer[8] >> 1 == RESPONSE)
    for port in range(2000, 2000 + 1024 + 2):
        silent.send(request(port, b"?dtl"))
        silent.send(ack_of(next(responses)))
    chain.carry(chain.client())
    listener.wait_for_log(":2002: refused")
    assert re.findall(r":(\d+): refused: a newer caller", listener.log) == ["2000", "2001", "2002"]
    listener.kill()  # which would wait for the silent ones
