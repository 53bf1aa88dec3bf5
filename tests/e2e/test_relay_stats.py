"""--stats and --json, and the warning of a source that is too fast."""

import json
import os
import re

import pytest

from lab import program, wait_for
from relay_chain import IN, PORT, Chain, datagram, frozen


def lines(proxy):
    return [json.loads(line) for line in proxy.text.split("\n")[:-1]]


def line_where(proxy, condition):
    return proxy.wait_until(lambda: next(filter(condition, lines(proxy)), None), "such a line")


def start_caller(chain, *flags, **keys):
    chain.version = 4
    proxy = chain.lab.a.start("dccp-proxy", *flags, f"udp://127.0.0.1:{IN}",
                              chain.far.url(PORT, **{"latency": 20000, **keys}))
    proxy.wait_for_log("listening on")
    return proxy


@pytest.mark.both_carriers
def test_json_follows_the_relay_from_before_it_connects(lab, daemons):
    chain = Chain(lab, daemons)
    proxy = start_caller(chain, "--stats", 0.1, "--json", repair=1)
    assert line_where(proxy, lambda line: line["state"] == "listening")["rtt_ms"] is None
    client = chain.client()
    client.send(b"hello")
    line_where(proxy, lambda line: line["state"] == "connecting" and line["flows"] == 1)
    chain.start_listener()
    assert chain.server.recv(100) == b"hello"
    lab.drop("meta length > 1000 numgen inc mod 10 == 5", toward=lab.b)
    for number in range(100):
        chain.carry(client, datagram(number, 1316))
    lost = lab.dropped()
    last = line_where(proxy, lambda line: line["traffic"]["udp_in"] == 101
                      and line["dropped_packets"]["lost"] >= lost - 1)
    assert (last["state"], last["open_flows"]) == ("connected", 1)
    assert last["traffic"]["repairs"] >= lost >= 10
    assert last["allowed_bps"] > 0 and last["rtt_ms"] > 0 and last["queue_delay_ms"] >= 0
    assert any(line["loss_percent"] > 0 and line["dccp_out_bps"] > 0 for line in lines(proxy))
    carried = sum(line["udp_in_bps"] * line["seconds"] / 8 for line in lines(proxy))
    assert carried == pytest.approx(5 + 100 * 1316, rel=0.001)


@pytest.mark.both_carriers
def test_json_has_a_target_rate_once_the_path_is_known(lab, daemons):
    chain = Chain(lab, daemons)
    chain.start_listener()
    proxy = start_caller(chain, "--stats", 0.1, "--json")
    assert line_where(proxy, lambda line: line["state"] == "listening")["target_bps"] is None
    client = chain.client()

    def carry_and_look():
        chain.carry(client, datagram(0, 1316))
        return lines(proxy)[-1]["target_bps"]
    assert wait_for(carry_and_look, "a target rate") > 0


def test_the_readable_line_has_the_kernels_drops(lab, daemons):
    chain = Chain(lab, daemons)
    proxy = start_caller(chain, "--stats", 0.1)
    client = chain.client()
    with frozen(proxy):
        for _ in range(1000):
            client.send(bytes(60000))
    proxy.wait_for_output(r"^\d\d:\d\d:\d\d connecting 0/1 .* udp in .* input_overflow=[1-9]")


def test_a_reader_that_stalls_does_not_stall_the_stream(lab, daemons):
    chain = Chain(lab, daemons)
    chain.start_listener()
    os.mkfifo(lab.directory / "pipe")
    with open(lab.directory / "pipe", "r+b", buffering=0):
        proxy = lab.a.start("sh", "-c", 'exec "$@" >pipe', "sh", program("dccp-proxy"), "--json",
                            "--stats", 0.01, f"udp://127.0.0.1:{IN}",
                            chain.far.url(PORT, latency=20000))
        proxy.wait_for_log("nothing reads standard output")
        lab.a.udp_socket().sendto(b"hello", ("127.0.0.1", IN))
        assert chain.server.recv(100) == b"hello"
        proxy.stop()


def test_a_source_that_outruns_the_path_gets_one_warning(lab, daemons):
    chain = Chain(lab, daemons).start(latency=200)
    lab.bottleneck(lab.b, 1)
    source = lab.a.start(program("tests/bench/udp-source"), "127.0.0.1", IN, 3, 1316, 20000)
    found = wait_for(lambda: re.search(r"sends (\S+) Mbit/s but the path takes (\S+) Mbit/s",
                                       chain.caller.log), "the warning")
    source.stop(None)
    assert 0 < float(found[2]) < float(found[1])
    assert chain.caller.log.count("warning") == 1
