"""Congestion control, judged by the RFCs and by published results."""

import subprocess
from math import sqrt

import pytest

from . import experiments as run
from .simulator import flow

FAIR = 2  # RFC 5348 1: "reasonably fair" is within a factor of two


@pytest.mark.parametrize("loss", run.THESIS_LOSS_EVENT_RATE)
def test_loss_event_rate_lies_between_the_thesis_and_ns2(loss):
    report, _ = run.loss_event_rate(loss)
    percent = 100 * report["flows"][0]["mean_loss_event_rate"]
    assert run.THESIS_LOSS_EVENT_RATE[loss] <= percent <= run.NS2_LOSS_EVENT_RATE[loss]


@pytest.mark.parametrize("delay", run.NS2_SACK)
def test_ccid2_is_between_sack_tcp_and_a_tcp_that_never_times_out(delay):
    rates = [run.transfer(delay, loss) for loss in run.TRANSFER_LOSSES]
    assert rates == sorted(rates, reverse=True)
    for loss, rate, sack in zip(run.TRANSFER_LOSSES, rates, run.NS2_SACK[delay]):
        assert rate >= sack, loss
        assert rate <= FAIR * sack or loss > 5, loss
        if loss:  # the first term of the equation in RFC 5348 3.1, at the least round trip
            packet_kbit = 8 * run.TRANSFER_SIZE / 1000
            rtt = (2 * delay + packet_kbit) / 1000
            assert rate <= packet_kbit / (rtt * sqrt(2 * loss / 100 / 3)), loss


def test_ccid2s_lead_under_heavy_loss_shrinks_with_delay_as_in_the_thesis():
    leads = [run.transfer(delay, 15) / sack[-1] for delay, sack in run.NS2_SACK.items()]
    assert leads == sorted(leads, reverse=True) and leads[-1] <= FAIR


def test_tcps_least_timeout_slows_ccid2_only_where_timeouts_are_frequent():
    assert run.transfer(10, 1) == run.transfer(10, 1, min_timeout=0)
    assert run.transfer(10, 15) < 0.75 * run.transfer(10, 15, min_timeout=0)


def test_a_stream_with_deadlines_does_not_wait_out_timeouts():
    stream = flow(ccid=2, rate="1G", delay="50us", loss="2%", source="constant", bitrate="10M",
                  size=1316, deadline="120ms", time=60)
    assert stream["dropped_expired"] == 0 and stream["congestion_events"] > 500


@pytest.mark.parametrize("period", run.LOSS_PERIODS)
def test_ccid3_follows_the_equation_under_periodic_loss(period):
    sent, allowed = run.periodic_loss(period)
    assert sent == pytest.approx(allowed, rel=0.05)  # the accuracy that RFC 5348 6.3.1 asks for


@pytest.mark.parametrize("discipline", ["drop_tail", "red"])
def test_ccid3_is_fair_to_ccid2_and_smoother(discipline):
    report, _ = run.sharing(discipline)
    rates = [flow["goodput_bps"] for flow in report["flows"]]
    assert max(rates) <= FAIR * min(rates)
    assert (max(run.of_ccid(report, 3, "goodput_variation"))
            < min(run.of_ccid(report, 2, "goodput_variation")))


def test_ccid4_keeps_its_minimum_interval(tmp_path):
    """RFC 5622 5"""
    flow = run.small_packets(4, 100, 1, pcap=tmp_path / "near.pcap")
    gaps = subprocess.run(["tshark", "-r", tmp_path / "near.pcap", "-Y", "data.len == 100", "-T",
                           "fields", "-e", "frame.time_delta_displayed"],
                          capture_output=True, text=True, check=True).stdout.split()[1:]
    assert len(gaps) >= flow["sent"] > 0
    assert min(map(float, gaps)) == 0.010


def test_ccid4_gives_small_packets_more_than_ccid3_and_no_more_than_tcp():
    """RFC 4828 3"""
    small, plain = run.small_packets(4, 100, 10), run.small_packets(3, 100, 10)
    assert small["goodput_bps"] > FAIR * plain["goodput_bps"]
    assert small["goodput_bps"] <= run.tcp_equation(1460, 0.1, 0.1)


@pytest.mark.parametrize("ccid", [2, 3])
def test_marks_replace_drops(ccid):
    marking, dropping = run.red(ccid, "on"), run.red(ccid, "off")
    link = marking["links"][0]
    assert link["marked"] > 0 and link["dropped_early"] + link["dropped_overflow"] == 0
    assert marking["flows"][0]["congestion_events"] > 0
    link = dropping["links"][0]
    assert link["marked"] == 0 and link["dropped_early"] > 0


@pytest.mark.parametrize("option", ["off", "on"])
def test_the_rate_survives_the_problems_of_rfc_6323(option):
    assert run.rtt_problem("sparse", option, seeds=1)["dropped_expired"] == 0
    for name in "holes", "bunches":
        flow = run.rtt_problem(name, option, seeds=1)
        allowed = run.tcp_equation(1316, flow["mean_rtt_ms"] / 1000, flow["mean_loss_event_rate"])
        assert allowed / FAIR <= flow["goodput_bps"] <= allowed * FAIR, name
    # A loss at the start must not leave it below the initial rate of RFC 5348 4.2.
    flow = run.rtt_problem("early loss", option, seeds=1)
    assert flow["congestion_events"] > 0
    assert flow["goodput_bps"] >= 8 * 4380 / (flow["mean_rtt_ms"] / 1000)


@pytest.mark.parametrize("queue", run.FAULT_QUEUES)
def test_ccid2_recovers_from_a_delay_spike(queue):
    assert run.after_delay_spike(queue) <= 3


@pytest.mark.parametrize("length", run.OUTAGES)
@pytest.mark.parametrize("queue", run.FAULT_QUEUES)
def test_ccid2_recovers_from_an_outage(queue, length):
    assert run.after_outage(queue, length) <= 5


@pytest.mark.parametrize("option", ["off", "on"])
def test_ccid3_recovers_from_a_fade(option):
    assert run.after_fade(option) <= 20


def test_ccid2_restarts_as_fast_when_packets_come_in_bunches():
    path = dict(ccid=2, rate="100M", delay="40ms", queue="50ms", source="on_off", bitrate="200M",
                on="3s", off="5s", time=30)
    assert flow(bunch="10ms", **path)["goodput_bps"] >= 0.7 * flow(**path)["goodput_bps"]


@pytest.mark.parametrize("ccid", [2, 3])
def test_reordering_is_not_congestion(ccid):
    path = dict(ccid=ccid, rate="100M", delay="50ms", queue="100ms", count=30000, time=20)
    plain, reordered = flow(**path), flow(reorder="10%", reorder_delay="1ms", **path)
    assert reordered["congestion_events"] <= plain["congestion_events"] + 1
    assert reordered["goodput_bps"] >= 0.95 * plain["goodput_bps"]


def test_ccid3_keeps_its_rate_between_the_key_frames_of_a_slow_camera():
    """RFC 5348 8.2.1"""
    camera = flow(ccid=3, rate="50M", delay="40ms", queue="100ms", time=90, warmup=30,
                  source="video", bitrate="1M", frame_rate=10, key_ratio=8, deadline="120ms")
    assert camera["key_frames"]["whole"] == camera["key_frames"]["made"] > 0


@pytest.mark.parametrize("ccid", [3, 4])
def test_each_spurt_of_voice_is_served(ccid):
    flow = run.voice(ccid, 0)
    assert flow["delivered"] == flow["offered"] > 0


@pytest.mark.parametrize("rtt", run.VIDEO_RTTS)
@pytest.mark.parametrize("ccid", [2, 3])
def test_video_well_under_capacity_arrives_whole(ccid, rtt):
    flow, = run.video(ccid, rtt, "clean", seeds=1)
    assert flow["frames"]["whole"] == flow["frames"]["made"] > 0
    assert flow["delay_ms"]["max"] <= rtt / 2 + run.VIDEO_DEADLINE


def test_ccid3_drops_less_video_under_light_loss():
    """The ground of the advice to pick it."""
    dropped = {ccid: run.share_dropped(run.video(ccid, 80, "0.1% loss")) for ccid in (2, 3)}
    assert dropped[3] < dropped[2]


@pytest.mark.parametrize("rtt", [20, 200])
def test_ccid3_gets_key_frames_through_a_shallow_queue(rtt):
    flow, = run.video(3, rtt, "10 ms queue", seeds=1)
    assert flow["key_frames"]["whole"] == flow["key_frames"]["made"] > 0


def test_ccid2_fills_a_long_fast_path_once_slow_start_is_over():
    report = run.gigabit(100, ccid=2, warmup=3, time=6)
    assert report["flows"][0]["goodput_bps"] >= 0.9e9
    assert report["flows"][0]["syncs_sent"] == 0
