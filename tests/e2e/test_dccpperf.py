"""dccpperf. No test says how fast anything is; tests share a network, since most only count."""

import json
import re
import signal
import struct
from contextlib import suppress

import pytest

from lab import Lab, program, wait_for

pytestmark = pytest.mark.xdist_group("dccpperf")

URL = "dccp://198.19.2.1:5001"
REFUSAL, HELLO, WELCOME, JOIN, JOINED, QUERY, STATUS = range(7)
LOSSES = ("dropped_at_sender", "lost_on_path", "dropped_at_receiver")
CLOCK_AHEAD = 100000  # seconds, at the server


def serve(lab, port, *flags):
    server = lab.b.start("dccpperf", "--listen", *flags, f"dccp://:{port}")
    server.wait_for_log("listening")
    return server


@pytest.fixture(scope="module")
def net():
    with Lab() as lab:
        lab.a.daemon()
        lab.b.daemon()
        lab.server = serve(lab, 5001, "--max-time", 600, "--max-connections", 200)
        lab.heal()  # which makes the counter of drops
        yield lab
        assert lab.server.stop() == 0
        lab.finish()


def measure(net, *flags, url=URL):
    return json.loads(net.a.run("dccpperf", "--json", *flags, url, timeout=90).output)


def refusal(net, *flags, url=URL):
    return net.a.run("dccpperf", *flags, url, expect=1).log


def losses(report):
    return [report["total"][name] for name in LOSSES]


@pytest.mark.parametrize("flags, keys, ccid", [
    ([], "", 2), (["--reverse"], "?ccid=3", 3), (["--reverse"], "?ccid=live,2", 248)])
def test_a_fixed_rate_arrives_whole(net, flags, keys, ccid):
    report = measure(net, *flags, "-b", "800k", "-s", 500, "-t", 0.3, "-i", 0.1, "-P", 3,
                     "--idle", 2, url=URL + keys)
    total, intervals = report["total"], report["intervals"]
    assert (total["offered"], total["received"], losses(report)) == (60, 60, [0, 0, 0])
    assert total["goodput_bps"] == pytest.approx(60 * 500 * 8 / total["end"])
    assert total["datagrams_per_second"] == pytest.approx(60 / total["end"])
    assert list(total["delay_ms"].values()) == sorted(total["delay_ms"].values())
    assert (report["test"]["ccid"], report["test"]["reverse"]) == (ccid, bool(flags))
    assert report["clocks"]["offset_ms"] == 0
    assert report["sender"]["min_rtt_us"] > 0 and report["sender"]["delivery_rate_bps"] > 0
    assert [row["start"] for row in intervals] == [0, *(row["end"] for row in intervals[:-1])]
    net.server.wait_for_log(f"198.19.1.1:\\d+: {'sent' if flags else 'received'} 60 datagrams")


def test_an_unlimited_rate_loses_nothing_at_the_sender(net):
    report = measure(net, "-t", 0.05, "-R")
    assert report["total"]["received"] > 0
    assert report["total"]["dropped_at_sender"] == 0
    assert report["test"]["rate_bps"] is None


def test_more_connections_than_are_opened_at_once(net):
    report = measure(net, "-P", 150, "-b", "1200k", "-s", 100, "-t", 0.1)
    assert (report["total"]["received"], losses(report)) == (150, [0, 0, 0])


def test_loss_on_the_path_is_what_the_router_dropped(net):
    before = net.dropped()
    net.drop("meta length > 1000 numgen inc mod 20 == 19")
    try:
        report = measure(net, "-b", "4M", "-s", 1000, "-t", 0.2, url=URL + "?mtu_probing=0")
    finally:
        net.heal()
    assert report["total"]["lost_on_path"] == net.dropped() - before > 0


def test_what_the_path_cannot_take_is_dropped_at_the_sender(net):
    net.bottleneck(net.b, 2, queue_ms=2000)
    try:
        report = measure(net, "-b", "100M", "-t", 0.2, "--deadline", 20,
                         url=URL + "?send_queue=4000")
        assert report["total"]["lost_on_path"] <= net.bottleneck_drops(net.b)
    finally:
        net.router.configure("tc", "qdisc", "delete", "dev", "to-b", "root")
    assert report["total"]["dropped_at_sender"] > 0


def lose_first(kind, field=0, value=None):
    """A message is known by its first three bytes, which may follow any length of options."""
    chain = f"first{kind}_{field}"
    rules = [f"add chain inet faults {chain}",
             f"add rule inet faults {chain} numgen inc mod 2000000000 == 0 "
             "counter name dropped drop"]
    for words in range(3, 40):
        match = "" if value is None else f"@th,{32 * words + 32 + 64 * field},64 {value}"
        rules.append(f"add rule inet faults forward meta l4proto dccp @th,32,8 {words} "
                     f"@th,{32 * words},24 {0xdc0100 + kind} {match} jump {chain}")
    return "\n".join(rules)


def test_each_kind_of_control_message_may_be_lost(net):
    before = net.dropped()
    net.router.nft("\n".join(map(lose_first, range(HELLO, STATUS + 1))))
    try:
        report = measure(net, "-b", "80k", "-s", 100, "-t", 0.1)
    finally:
        net.heal()
    assert net.dropped() - before == 6
    assert (report["total"]["received"], losses(report)) == (10, [0, 0, 0])


def test_an_interval_whose_answer_is_lost_has_the_delays_of_what_it_counts(net):
    """The second interval is empty, and a datagram arrives before its question is repeated."""
    net.router.nft(lose_first(STATUS, field=3, value=2))
    try:
        report = measure(net, "-b", 3200, "-s", 100, "-t", 0.5, "-i", 0.1)
    finally:
        net.heal()
    assert {row["delay_ms"]["max"] > 0 for row in report["intervals"] if row["received"]} == {True}


def test_delay_leaves_out_the_difference_between_clocks(net):
    far = net.add_host("ahead")
    ahead = ("unshare", "--time", "--monotonic", CLOCK_AHEAD)
    daemon = far.start(*ahead, program("dccpd"), "--socket", far.socket_path,
                       "--address", far.routed_address())
    daemon.wait_until(lambda: far.run("dccpctl", "status", expect=None).status == 0, "the daemon")
    far.start(*ahead, program("dccpperf"), "--listen", "dccp://:5001").wait_for_log("listening")
    for flags in [], ["--reverse"]:
        report = measure(net, *flags, "-b", "80k", "-s", 100, "-t", 0.1,
                         url=f"dccp://{far.routed_address()}:5001")
        clocks = report["clocks"]
        assert abs(clocks["offset_ms"] - 1000 * CLOCK_AHEAD) <= clocks["uncertainty_ms"] + 0.001
        assert report["total"]["received"] == 10
        # Left in, the offset would make every delay 0 one way, and hours long the other.
        assert 0 < report["total"]["delay_ms"]["max"] < 1000 * 3600


def test_an_interrupt_ends_with_the_totals_and_others_are_served_meanwhile(net):
    client = net.a.start("dccpperf", "-R", "-b", "100k", "-t", 600, "-i", 0.1, "--idle", 149, URL)
    client.wait_for_output(r"^ +0\.00-\d+\.\d\d +\d+\.\d{3} +\d+ ")
    assert "room for 50 more connections" in refusal(net, "-P", 51)
    assert measure(net, "-b", "8k", "-s", 100, "-t", 0.1)["total"]["received"] == 1
    client.signal(signal.SIGINT)
    client.wait()
    offered, received = re.search(r"(\d+) offered, (\d+) received", client.text).groups()
    assert offered == received != "0"


def test_failures_say_why(net):
    assert "refused the test: it allows a --time of at most 600" in refusal(net, "-t", 601)
    assert "exceeds the maximum packet size" in refusal(net, "-s", 9000)
    assert re.search("server ended the test.*maximum packet size", refusal(net, "-Rs", 9000))
    assert "refused" in refusal(net, url="dccp://198.19.2.1:9")


def test_a_server_for_one_test_fails_with_its_client(net):
    server = serve(net, 5002, "--once")
    client = net.a.start("dccpperf", "-R", "-b", "100k", "-t", 600, "dccp://198.19.2.1:5002")
    client.wait_for_log("open after")
    assert "busy with other clients" in refusal(net, url="dccp://198.19.2.1:5002")
    client.kill()
    server.wait(expect=1)


def message(kind, *fields, version=1):
    """As a line for dccpcat; the newline is a tail, which a reader skips."""
    return struct.pack(f"!4B{len(fields)}Q", 0xdc, version, kind, len(fields), *fields) + b"\n"


@pytest.mark.parametrize("said, answer", [
    (message(HELLO, 1, 1, 0, 1000, 0, 2**64 - 1), b"out of range"),
    (message(HELLO, version=2), b"only version 1"),
    (message(JOIN, 1234, 0), b"no test expects"),
    (message(HELLO, 1, 1, 0, 1000, 0, 10**9) + message(QUERY, 0, 1), b"before its connections"),
], ids=["endless", "version", "token", "early"])
def test_a_bad_request_gets_only_a_refusal(net, said, answer):
    client = net.a.start("dccpcat", "--wait", 0, URL)
    client.write(said)
    client.wait_until(lambda: answer in client.output, "the refusal")
    client.close_input()
    client.wait()
    assert len(client.output) < 100


def test_a_client_cannot_keep_a_failed_test_alive(net):
    server = serve(net, 5003, "--once")
    client = net.a.start("dccpcat", "dccp://198.19.2.1:5003")
    client.write(message(HELLO, 1, 1, 0, 1000, 0, 10**9))

    def ask_again():
        with suppress(BrokenPipeError):
            client.write(message(QUERY, 0, 1))
        return not server.running
    wait_for(ask_again, "the server to end the test")
    server.wait(expect=1)
    assert "before its connections had joined" in server.log
    client.wait(expect=None)


def test_usage(net):
    assert "Examples:\n  dccpperf " in net.a.run("dccpperf", "--help").text
    for argv, words in [
        ([], "one URL"),
        (["dccp://:5001"], "--listen"),
        (["udp://127.0.0.1:5001"], "must be dccp://"),
        ([URL + "?cid=3"], "did you mean 'ccid'"),
        (["-b", "5 parsecs", URL], "'5 parsecs'"),
        (["-t", "nan", URL], "--time takes seconds"),
        (["-s", 19, URL], "from 20 to 65535"),
        (["-P", 10000, "--idle", 1, URL], "between 1 and 10000"),
        (["--max-rate", "1M", URL], "--max-rate needs --listen"),
        (["--listen", "--reverse", URL], "--reverse is for the client"),
    ]:
        assert words in net.a.run("dccpperf", *argv, expect=2).log
