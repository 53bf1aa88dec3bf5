"""playout=1 in the real relay. A busy machine only makes things later, so times are lower bounds;
tests/sim/test_playout.py has the precision."""

import time

import pytest

from lab import wait_for
from relay_chain import Chain, Pull, datagram, number_of, open_connections, summary

LATENCY_MS = 1000


def assert_held(chain, meanwhile=lambda: None):
    client, entered = chain.client(), []
    chain.carry(client)
    for number in range(5):
        entered.append(time.monotonic())
        client.send(datagram(number, 1316))
        time.sleep(0.05)
    meanwhile()
    for number, then in enumerate(entered):
        assert number_of(chain.server.recv(2000)) == number
        assert 1000 * (time.monotonic() - then) > 0.9 * LATENCY_MS
    assert summary(chain.listener)[0]["played_early"] == 0


@pytest.mark.parametrize("keys", [{}, {"repair": 0}], ids=["default", "no-repair"])
def test_a_listener_plays_to_the_end_after_its_caller_has_gone(lab, daemons, keys):
    chain = Chain(lab, daemons)
    chain.start_listener(playout=1)
    chain.start_caller(latency=LATENCY_MS, **keys)
    assert_held(chain, chain.caller.stop)
    assert "impossible" not in chain.listener.log and "idle" not in chain.listener.log


def test_a_viewer_that_pulls_plays_out(lab, daemons):
    chain = Pull(lab, daemons)
    chain.start_listener()
    chain.start_caller(playout=1, latency=LATENCY_MS)
    chain.listener.wait_for_log("accepted")
    assert_held(chain)


def test_a_relay_that_stops_hands_over_what_it_holds(lab, daemons):
    chain = Chain(lab, daemons)
    chain.start_listener(playout=1)
    chain.start_caller(latency=60000)
    chain.client().send(bytes(1000))
    wait_for(lambda: any(row["bytes_received"] > 1000 for row in open_connections(chain.far)),
             "the datagram to cross")
    assert summary(chain.listener)[0]["played_early"] == 1
    assert chain.server.recv(2000) == bytes(1000)
