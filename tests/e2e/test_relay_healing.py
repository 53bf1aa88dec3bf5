"""The relay finds its daemon and its peer again, unaided."""

import time

import pytest

from lab import program
from relay_chain import IN, OUT, PORT, Chain, Pull, datagram, status_field, summary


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
@pytest.mark.both_carriers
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
