"""The relay when peers are absent or die, and when it is told to end."""

import signal
import time

import pytest

from relay_chain import OUT, Chain, datagram, frozen, number_of, summary


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


@pytest.mark.any_link
@pytest.mark.both_carriers
def test_with_no_peer_logs_stay_short_and_nothing_stale_is_replayed(chain):
    chain.start_caller(latency=100)
    client = chain.client()
    began = time.monotonic()
    while time.monotonic() < began + 3:
        client.send(b"stale")
        time.sleep(0.002)
    time.sleep(0.3)
    chain.start_listener()
    assert chain.send_until_carried(client, b"fresh") == []
    elapsed = time.monotonic() - began

    traffic, dropped, _ = summary(chain.caller)
    assert chain.caller.log.count("no connection to") == 1
    assert 3 <= traffic["connections_failed"] <= 5 + 2 * elapsed
    assert dropped["no_connection"] > 100


def test_a_later_handshake_does_not_revive_what_waited_for_it(chain):
    chain.start_caller(latency=100)
    client = chain.client()
    client.send(b"refused")
    chain.caller.wait_for_log("no connection to")
    time.sleep(1.2)  # past the allowance for a flow's first handshake
    chain.start_listener()
    with frozen(chain.far.process):
        client.send(b"stale")
        time.sleep(0.3)
    assert chain.send_until_carried(client, b"fresh") == []


@pytest.mark.parametrize("victim", ["listener", "near", "far"])
@pytest.mark.any_link
def test_the_stream_resumes_after_a_kill(chain, victim):
    chain.start(latency=1000)
    client = chain.client()
    chain.carry(client)
    if victim == "listener":
        chain.listener.kill()
        chain.start_listener()
    else:
        getattr(chain, victim).process.kill()
        getattr(chain, victim).start()
    chain.send_until_carried(client, b"again")
    assert summary(chain.caller)[0]["connections"] >= 2


def test_the_receiving_program_may_start_late(lab, chain):
    chain.start()
    chain.server.close()
    client = chain.client()
    client.send(b"unheard")
    chain.listener.wait_for_log("nothing listens there")
    chain.server = lab.b.udp_socket("127.0.0.1", OUT)
    chain.carry(client)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=["TERM", "INT"])
@pytest.mark.any_link
@pytest.mark.both_carriers
def test_a_signal_sends_what_is_held_and_closes(chain, number):
    chain.start()
    client = chain.client()
    with frozen(chain.caller):
        for index in range(200):
            client.send(datagram(index, 1316))
        chain.caller.signal(number)
    chain.caller.wait()
    assert [number_of(chain.server.recv(65536)) for _ in range(200)] == list(range(200))
    chain.listener.wait_for_log("closed by the caller")


def test_a_dead_path_does_not_hold_up_the_exit(lab, chain):
    chain.start(latency=60000, peer_timeout=0, linger=600000)
    client = chain.client()
    chain.carry(client)
    lab.partition()
    for number in range(100):
        client.send(datagram(number, 1316))
    assert summary(chain.caller)[0]["udp_in"] == 101
    for daemon in chain.near, chain.far:
        daemon.process.kill()  # each would wait out its own shutdown_timeout
