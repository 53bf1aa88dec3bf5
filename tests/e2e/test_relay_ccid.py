"""The `ccid` key and the `ccid` setting, through the relay."""

import pytest

from bench import relays
from bench.traffic import PacedStream
from lab import TIMEOUT, wait_for
from lab.wire import assert_well_formed
from relay_chain import Chain, Pull, datagram, drain, open_connections


def figures(daemon):
    row, = open_connections(daemon)
    return row


@pytest.mark.parametrize("listener, caller, chosen", [
    ("any", "any", 2), ("any", "3", 3), ("any", "4,3", 4), ("3", "any", 3), ("4,3", "2,3", 3),
    ("any", "live", 248), ("248", "any", 248), ("any", "live,2", 248), ("2,live", "live,2", 2)])
def test_the_two_urls_choose_the_ccid(lab, daemons, listener, caller, chosen):
    capture = lab.capture(lab.a)
    chain = Chain(lab, daemons)
    chain.start_listener(ccid=listener)
    chain.start_caller(ccid=caller)
    client = chain.client()
    for number in range(10):
        chain.server.sendto(b"reply", chain.carry(client, datagram(number, 200)))
        assert client.recv(100) == b"reply"

    for daemon in daemons:
        assert (figures(daemon)["tx_ccid"], figures(daemon)["rx_ccid"]) == (chosen, chosen)
    assert_well_formed(capture, *(daemon.address() for daemon in daemons))


@pytest.mark.parametrize("shape, listener, caller, up, down", [
    (Chain, {}, {}, 248, 248),
    (Pull, {}, {}, 248, 248),
    (Chain, {"ccid": 2}, {}, 2, 2),
    (Chain, {"ccid": 4}, {}, 4, 4),
    (Chain, {"live_ccid": "off"}, {}, 2, 2),
    (Pull, {}, {"ccid": "3,live"}, 3, 3),
    (Chain, {}, {"tx_ccid": 3}, 3, 248),
    (Chain, {"framing": "plain"}, {"framing": "plain"}, 2, 2),
    (Chain, {"framing": "plain"}, {"framing": "plain", "ccid": "live"}, 248, 248)])
def test_ccid_248_is_the_default_between_relays(lab, daemons, shape, listener, caller, up, down):
    chain = shape(lab, daemons)
    chain.start_listener(**listener)
    chain.start_caller(**caller)
    chain.send_until_carried(chain.client(), b"hello")
    near, far = figures(chain.near), figures(chain.far)
    assert (near["tx_ccid"], near["rx_ccid"]) == (far["rx_ccid"], far["tx_ccid"]) == (up, down)


def test_the_configuration_chooses_for_a_url_that_does_not(lab):
    settings = lab.directory / "dccpd.conf"
    settings.write_text("defaults = { ccid = [ 3, 2 ]; };\n")
    chain = Chain(lab, (lab.a.daemon("-c", settings), lab.b.daemon())).start()
    chain.carry(chain.client())
    assert figures(chain.far)["rx_ccid"] == 3


def test_ccid_3_measures_loss_and_counts_it(lab, daemons):
    chain = Chain(lab, daemons).start(ccid=3)
    client = chain.client()
    chain.carry(client)
    lab.lose_every(10, toward=lab.b)

    def lost_enough():
        for number in range(20):
            client.send(datagram(number, 1000))
        drain(chain.server)
        return figures(chain.near)["lost"] >= 10
    wait_for(lost_enough, "ten losses")

    now = figures(chain.near)
    assert now["loss_event_rate_ppm"] > 0
    assert now["lost"] <= lab.dropped()


def test_20_mbit_stream_loses_nothing_under_ccid_3(lab, link):
    relays.dccp(lab, "latency=10000&ccid=3", link, 4)
    stream = PacedStream(lab, mbit=20, seconds=3)
    assert stream.finish(stragglers=TIMEOUT)["received"] == stream.count
