"""Cellular links, policers, CoDel and the flows that compete, against arithmetic and theory."""

import math
from statistics import mean

import pytest
from pytest import approx

from .simulator import flow, invoke, over_seeds, simulate, traced

# Each packet is 1500 bytes on the link.
FLOOD = dict(protocol="udp", source="constant", size=1472, bitrate="11776k", delay=0)


@pytest.fixture
def recording(tmp_path):
    """12 Mbit/s for a second, nothing for a second, and 6 Mbit/s for a second."""
    path = tmp_path / "recording"
    path.write_text("".join(f"{ms}\n" for ms in [*range(1, 1001), *range(2002, 3001, 2)]))
    return path


# ---- Links ----

@pytest.mark.parametrize("size, start, mbit", [
    (1472, 0, [12, 0, 6, 12, 0, 6]), (372, 0, [12, 0, 6, 12, 0, 6]), (1472, 2, [6, 12, 0] * 2)])
def test_a_cellular_link_follows_its_trace_and_repeats_it(recording, size, start, mbit):
    _, rows = traced(**FLOOD | dict(size=size, bitrate="20M"), cellular=recording,
                     cellular_start=start, interval="1s", time=6)
    assert [row["goodput_bps"] * (size + 28) / size / 1e6 for row in rows] == approx(mbit, abs=0.03)


def test_a_cellular_link_saves_nothing_up(recording):
    _, rows = traced(**FLOOD | dict(bitrate="50M"), cellular=recording, start=0.9, time=1)
    assert rows[-1]["goodput_bps"] == approx(11776e3, rel=0.02)


@pytest.mark.parametrize("text, words", [
    ("", "recording:1: the trace must end"), ("0\n0\n", "must end with a time above 0"),
    ("5\n4\n", "recording:2: this time is earlier"), ("1\n-2\n", "recording:2: expected a whole"),
    ("1" * 100, "recording:1: expected a whole")])
def test_a_bad_trace_is_named(recording, text, words):
    recording.write_text(text)
    assert words in invoke("--cellular", recording, expect=2).stderr


def test_no_output_overwrites_a_trace(recording):
    before = recording.read_text()
    assert "a file that it names" in invoke("--cellular", recording, "--trace", recording,
                                            expect=1).stderr
    assert recording.read_text() == before


def test_a_policer_passes_its_bucket_and_its_rate_with_no_queue():
    result = flow(**FLOOD, rate="100M", policer="3M", policer_burst="150kB", stop=10)
    assert result["delivered"] == approx(100 + 2500, abs=1)
    assert result["link"]["dropped_policer"] == result["sent"] - result["delivered"]
    assert result["link"]["queue_delay_ms"]["max"] == 0


def test_codel_drops_ever_faster_as_its_law_says():
    """RFC 8289 5.6: the gap after the Nth drop is the interval over the root of N."""
    link = simulate(**FLOOD, rate="6M", queue=10000, discipline="codel", time=3)["links"][0]
    at, drops = 0.11, 0  # the delay passes the target at 10 ms
    while at < 3:
        drops += 1
        at += 0.1 / math.sqrt(drops)
    assert link["dropped_early"] == approx(drops, abs=2)


@pytest.mark.parametrize("protocol, signal", [("cubic", "dropped_early"), ("dccp", "marked")])
def test_codel_keeps_a_long_buffer_short(protocol, signal):
    link = simulate(protocol=protocol, rate="10M", queue="1s", discipline="codel", warmup=10,
                    time=20)["links"][0]
    assert link["queue_delay_ms"]["p50"] < 10 and link["utilization"] > 0.85 and link[signal] > 0


def test_fair_queueing_shields_flows_from_a_flood():
    scenario = """flows = ({ protocol = "udp"; source = "constant"; bitrate = "20M"; },
                           { protocol = "cubic"; },
                           { protocol = "udp"; source = "constant"; bitrate = "100k"; });"""
    keys = dict(rate="10M", queue="200ms", warmup=5, time=15)
    _, tcp, voice = simulate(scenario, discipline="fq_codel", **keys)["flows"]
    assert tcp["goodput_bps"] > 4.3e6
    # It waits for the packet in transmission, and at worst for the two of another new flow's turn.
    assert voice["link"]["queue_delay_ms"]["max"] <= 3 * 1.2 and voice["delivered"] == voice["sent"]
    _, tcp, voice = simulate(scenario, **keys)["flows"]
    assert tcp["goodput_bps"] < 1e6 and voice["link"]["queue_delay_ms"]["p50"] > 190


def test_reorder_jitter_delays_each_packet_on_its_own():
    delays = flow(**FLOOD, rate="1G", reorder_jitter="20ms", time=5)["delay_ms"]
    assert [delays["p50"], delays["max"]] == approx([10, 20], abs=0.5)


def test_each_flow_has_its_part_of_the_links_figures():
    report = simulate("""flows = ({ protocol = "udp"; source = "constant"; bitrate = "100k"; },
                                  { protocol = "udp"; source = "constant"; bitrate = "300k"; },
                                  { start = 100; });""", loss="2%", warmup=10)
    link, parts = report["links"][0], [flow["link"] for flow in report["flows"]]
    assert link["lost"] == parts[0]["lost"] + parts[1]["lost"] > parts[1]["lost"] > 0
    assert parts[0]["offered"] == report["flows"][0]["sent"]
    assert link["fairness"] == approx((1 + 3) ** 2 / (2 * (1 + 9)), abs=0.01)


# ---- TCP ----

def test_reno_follows_the_square_root_law():
    result = flow(protocol="reno", rate="1G", queue=1000, delay="50ms", loss_every=1000, warmup=40,
                  time=140)
    assert result["goodput_bps"] == approx(1448 * 8 / 0.1 * math.sqrt(1.5 * 1000), rel=0.06)


def test_cubic_returns_along_its_curve_after_one_loss():
    _, rows = traced("""link = { rate = "1G"; queue = 1000; delay = "200ms"; loss_every = 300; };
                        changes = ({ at = 1.9; link = { loss_every = 0; }; });
                        flows = ({ protocol = "cubic"; });""", time=17)
    after = [row for row in rows if row["time_s"] >= 2.5]  # the recovery is over
    plateau = after[0]["cwnd"] / 0.7
    rise = (0.3 * plateau / 0.4) ** (1 / 3)
    assert 300 < plateau < 320
    assert [row["cwnd"] for row in after] == approx(
        [plateau + 0.4 * (row["time_s"] - 2.5 - rise) ** 3 for row in after], rel=0.07)


def test_hystart_spares_cubic_the_overshoot_that_reno_has():
    keys = dict(rate="20M", delay="20ms", queue="200ms", time=2)
    assert flow(protocol="cubic", **keys)["link"]["dropped_overflow"] == 0
    assert flow(protocol="reno", **keys)["link"]["dropped_overflow"] > 100


@pytest.mark.parametrize("protocol", ["reno", "cubic"])
def test_tcp_delivers_everything_over_a_hostile_link(protocol):
    results = over_seeds(10, protocol=protocol, rate="5M", loss="10%", loss_burst=4, reorder="5%",
                         reverse_loss="10%", reverse_reorder_jitter="20ms", count=1000, time="1h")
    assert {(each["outcome"], each["delivered"]) for each in results} == {("finished", 1000)}
    assert mean(each["timeouts"] for each in results) > 1


def test_tcp_learns_that_reordering_is_no_loss():
    assert flow(protocol="reno", rate="10M", delay="20ms", queue="50ms", reorder="2%",
                reorder_delay="15ms", warmup=5, time=15)["goodput_bps"] > 9e6


def test_flags_leave_the_competing_tcp_alone():
    ours, tcp = simulate('flows = ({}, { protocol = "cubic"; });', source="constant",
                         bitrate="100k", time=5)["flows"]
    assert (ours["source"], tcp["source"], tcp["protocol"]) == ("constant", "bulk", "cubic")
