"""The relay finds its daemon, its peer and its names again, unaided."""

import socket
import struct
import time

import pytest

from lab import program, wait_for
from relay_chain import IN, OUT, PORT, Chain, Pull, datagram, drain, status_field, summary


def test_relays_may_start_before_their_daemons(lab):
    server = lab.b.udp_socket("127.0.0.1", OUT)
    listener = lab.b.start("dccp-proxy", f"dccp://:{PORT}", f"udp://127.0.0.1:{OUT}")
    caller = lab.a.start("dccp-proxy", f"udp://127.0.0.1:{IN}",
                         f"dccp://{lab.b.routed_address()}:{PORT}?latency=60000")
    caller.wait_for_log("listening on")
    lab.a.udp_socket().sendto(b"early", ("127.0.0.1", IN))
    for proxy in listener, caller:
        proxy.wait_for_log("will keep trying.*dccpd")
    lab.a.daemon(), lab.b.daemon()
    assert server.recv(100) == b"early"


@pytest.mark.parametrize("busy", [False, True], ids=["idle", "busy"])
@pytest.mark.parametrize("shape", [Chain, Pull])
def test_each_process_is_killed_in_turn(lab, daemons, shape, busy):
    (lab.directory / "key").write_text("5a" * 32)
    keys = {"psk_file": "key", "repair": 1, "latency": 1000}
    chain = shape(lab, daemons)
    chain.start_listener(**keys)
    chain.start_caller(**keys)
    client = chain.client()
    if busy:
        source = lab.a.start(program("tests/bench/udp-source"), "127.0.0.1", IN, 0.2, 500, 6000)
    for victim in "listener", "caller", "near", "far":
        chain.send_until_carried(client, f"before {victim}".encode())
        if victim in ("near", "far"):
            getattr(chain, victim).process.kill()
            getattr(chain, victim).start()
        else:
            getattr(chain, victim).kill()
            getattr(chain, f"start_{victim}")(**keys)
    chain.send_until_carried(client, b"after all")
    if busy:
        source.stop(None)


@pytest.mark.parametrize("shape", [Chain, Pull])
def test_a_partition_that_outlasts_the_connection(lab, daemons, shape):
    """A short peer_timeout stands in for a long partition."""
    chain = shape(lab, daemons)
    chain.start_listener(peer_timeout=1500, latency=300)
    chain.start_caller(peer_timeout=1500, latency=300)
    client = chain.client()
    chain.send_until_carried(client, b"before")
    lab.partition()
    client.send(b"stale")
    chain.caller.wait_for_log("will keep trying")
    chain.listener.wait_for_log("connection lost")
    lab.heal()
    assert b"stale" not in chain.send_until_carried(client, b"after")


def test_with_no_peer_memory_stops_at_max_memory(lab, daemons):
    chain = Chain(lab, daemons)
    chain.start_caller(latency=60000, max_memory=1)
    client = chain.client()
    for number in range(2000):
        client.send(datagram(number % 2, 60000))
        time.sleep(0.0005)
    assert int(status_field(chain.caller, "VmHWM")) < 80 * 1024  # kB, of 120 MB offered
    traffic, dropped, _ = summary(chain.caller)
    assert dropped["no_connection"] <= 10
    assert dropped["backlog_full"] + dropped["no_connection"] == traffic["udp_in"] > 10


class NameServer:
    """Answers for every name, on host a's loopback, and only when asked to."""

    def __init__(self, lab):
        self.lab = lab
        self.socket = lab.a.udp_socket("127.0.0.1", 53)
        self.socket.setblocking(False)
        (lab.directory / "resolv.conf").write_text("nameserver 127.0.0.1\n")

    def start_proxy(self, *arguments):
        return self.lab.a.start("unshare", "--mount", "sh", "-ec",
                                'mount --bind resolv.conf /etc/resolv.conf; exec "$@"', "sh",
                                program("dccp-proxy"), *arguments)

    def answer(self, address):
        """None says that there is no such name."""
        while True:
            try:
                query, asker = self.socket.recvfrom(512)
            except BlockingIOError:
                return
            found = bool(address) and query[-4:-2] == b"\0\1"
            reply = query[:2] + struct.pack("!5H", 0x8180 if address else 0x8183, 1, found, 0, 0)
            reply += query[12:]
            if found:
                reply += struct.pack("!HHHIH", 0xC00C, 1, 1, 0, 4) + socket.inet_aton(address)
            self.socket.sendto(reply, asker)


def test_a_name_that_is_missing_then_wrong_then_right(lab, daemons):
    chain, names = Chain(lab, daemons), NameServer(lab)
    chain.start_listener()
    caller = names.start_proxy(f"udp://127.0.0.1:{IN}", f"dccp://far.test:{PORT}?latency=60000")
    caller.wait_for_log("listening on")
    lab.a.udp_socket().sendto(b"patient", ("127.0.0.1", IN))
    wait_for(lambda: names.answer(None) or "cannot resolve 'far.test'" in caller.log, "a failure")
    wait_for(lambda: names.answer(chain.near.address()) or "no connection to" in caller.log,
             "a refusal")
    assert wait_for(lambda: names.answer(chain.far.address()) or drain(chain.server),
                    "the datagram") == [b"patient"]
    assert caller.log.count("cannot resolve") == 1


def test_a_silent_name_server_holds_up_no_other_relay(lab, daemons):
    chain, names = Chain(lab, daemons), NameServer(lab)
    chain.start_listener()
    (lab.directory / "resolv.conf").write_text("nameserver 127.0.0.1\noptions timeout:600\n")
    (lab.directory / "two.conf").write_text(f"""relays = (
        {{ name = "stuck"; from = "udp://127.0.0.1:5001"; to = "dccp://far.test:{PORT}"; }},
        {{ name = "free"; from = "udp://127.0.0.1:{IN}";
           to = "{chain.far.url(PORT, latency=20000)}"; }});""")
    caller = names.start_proxy("-c", "two.conf")
    wait_for(lambda: drain(names.socket), "a query")
    lab.a.udp_socket().sendto(b"hello", ("127.0.0.1", IN))
    assert chain.server.recv(100) == b"hello"
    caller.stop()
