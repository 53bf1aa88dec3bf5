"""The rate that the sender advises, with an encoder that follows it late and overshoots."""

import statistics

import pytest

from .simulator import SCENARIOS, flow, over_seeds, simulate, traced

DIP = (SCENARIOS / "paths" / "dip.conf").read_text().replace("stop = 20;", "")
ENCODER = dict(protocol="relay", source="mpegts", timing="even", bitrate="5M", follow="400ms",
               overshoot="5%", stop=40, time=42)
# As x264enc with tune=zerolatency behind dccpsink, but deaf to requests for key frames.
X264 = {**ENCODER, "follow": "100ms", "overshoot": "0%", "b_frames": 0, "key_ratio": 6}
LINK = dict(delay="20ms", queue="100ms", jitter="0.5ms", reverse_rate="10G")


def whole_percent(run):
    return 100 * run["frames"]["whole"] / run["frames"]["made"]


def targets(rows, start, end):
    return [row["target_bps"] for row in rows if start <= row["time_s"] <= end]


def test_an_encoder_fits_a_slow_link():
    assert whole_percent(flow(rate="2.5M", **LINK, **ENCODER)) >= 95
    assert whole_percent(flow(rate="2.5M", **LINK, **{**ENCODER, "follow": 0})) < 70


@pytest.mark.parametrize("path", [{}, dict(queue="1s"), dict(delay="100ms"), dict(ccid=2)],
                         ids=str)
def test_it_is_steady_on_a_steady_link(path):
    runs = over_seeds(3, rate="2.5M", warmup=5, **{**LINK, **path}, **ENCODER)
    for run in runs:
        assert whole_percent(run) >= 99.5 and run["goodput_bps"] >= 0.75 * 2.5e6
    assert statistics.median(run["target_variation"] for run in runs) < 0.05


def test_on_a_slow_and_lossy_link_it_settles_late():
    """While the encoder still overloads it, so small a window is cut for random losses too."""
    lossy = dict(rate="2.5M", loss="2%", **LINK, **ENCODER)
    early, late = flow(warmup=5, **lossy), flow(warmup=15, **lossy)
    assert whole_percent(early) >= 99.5 and early["goodput_bps"] >= 0.75 * 2.5e6
    assert late["target_variation"] < 0.05


@pytest.mark.parametrize("queue", ["100ms", "1s"])
def test_it_follows_a_dip(queue):
    report, rows = traced(DIP, queue=queue, **ENCODER)
    assert whole_percent(report["flows"][0]) >= 98
    assert max(targets(rows, 7, 11)) < 3.5e6
    assert statistics.mean(row["offered_bps"] for row in rows if 23 < row["time_s"] <= 24) >= 5e6
    rising = targets(rows, 7, 40)
    assert max(after / before for before, after in zip(rising, rising[1:])) < 1.1


@pytest.mark.parametrize("start", [0, 5])
def test_an_encoder_and_a_download_each_get_a_third(start):
    both = f'flows = ({{ }}, {{ protocol = "cubic"; start = {start}; }});'
    report = simulate(both, rate="6M", **LINK, **ENCODER)
    assert min(each["goodput_bps"] for each in report["flows"]) >= 2e6


def test_a_stream_that_begins_behind_a_download_gets_its_third():
    both = 'flows = ({ start = 0.7; }, { protocol = "cubic"; });'
    report = simulate(both, rate="6M", latency="400ms", **LINK, **X264)
    assert min(each["goodput_bps"] for each in report["flows"]) >= 2e6


@pytest.mark.parametrize("path", [{}, dict(delay="100ms", loss="0.5%"),
                                  dict(jitter="15ms", bunch="15ms")], ids=str)
def test_it_shows_capacity_that_the_source_does_not_use(path):
    _, rows = traced(rate="20M", **{**LINK, **path}, **{**ENCODER, "stop": 15, "time": 15})
    known = [target for target in targets(rows, 0, 15) if target > 0]
    assert len(known) > 100 and min(known) > 7e6 and max(known) < 20e6


def test_an_even_source_finds_room_by_trying():
    even = dict(source="video", key_ratio=1, frame_variation=0, frame_rate=200, latency="400ms")
    _, rows = traced(DIP, **{key: value for key, value in {**ENCODER, **even}.items()
                             if key != "timing"})
    assert max(targets(rows, 7, 11)) < 3.5e6 and min(targets(rows, 24, 40)) > 4.5e6


def test_trials_grow_rare_at_a_steady_limit():
    even = {**X264, "key_ratio": 1, "frame_variation": "2%", "stop": 60, "time": 60}
    _, rows = traced(rate="2.5M", **LINK, **even)
    late = targets(rows, 20, 60)
    assert sum(target > 1.05 * min(late) for target in late) < 0.2 * len(late)


def test_it_falls_while_the_path_is_silent():
    outage = 'changes = ({ at = 5; link = { loss = "100%"; }; }); flows = ({ });'
    _, rows = traced(outage, rate="10M", **LINK, **{**ENCODER, "time": 8, "stop": 8})
    assert 0 < max(targets(rows, 7.5, 8)) < min(targets(rows, 4, 5)) / 4


@pytest.mark.parametrize("multipath, mbit", [("bond", 7), ("copy", 4), ("backup", 4)])
def test_it_adds_up_only_paths_that_share_the_stream(multipath, mbit):
    run = flow(SCENARIOS / "paths" / "bond.conf", multipath=multipath, warmup=5,
               **{**ENCODER, "bitrate": "8M", "stop": 20, "time": 20})
    assert 0.7 * mbit < run["mean_target_bps"] / 1e6 < 0.9 * mbit


def test_bursts_show_the_room_on_both_paths_together():
    runs = over_seeds(4, SCENARIOS / "paths" / "bond.conf", multipath="bond", warmup=5,
                      latency="600ms", **{**ENCODER, "bitrate": "8M", "stop": 30, "time": 30})
    assert statistics.median(run["mean_target_bps"] for run in runs) > 0.77 * 7e6


@pytest.mark.parametrize("seed", [20, 21, 23])
def test_an_overflow_on_one_bonded_path_does_not_halve_it(seed):
    _, rows = traced(SCENARIOS / "paths" / "bond.conf", multipath="bond", latency="600ms",
                     seed=seed, **{**ENCODER, "bitrate": "8M"})
    steady = targets(rows, 6, 40)
    assert min(steady) > 0.75 * statistics.median(steady)


def test_a_program_without_the_relay_gets_the_same_advice():
    run = flow(rate="2.5M", warmup=5, ccid="live", **LINK, **{**ENCODER, "protocol": "dccp"})
    assert 0.75 * 2.5e6 < run["mean_target_bps"] < 0.9 * 2.5e6


def test_under_backup_it_follows_the_first_uplink_though_the_second_answered_first():
    run = flow("""link = { rate = "6M"; delay = "20ms"; queue = "100ms"; loss = "100%"; };
                  more_uplinks = ({ link = { rate = "2M"; delay = "40ms"; queue = "100ms"; }; });
                  changes = ({ at = 0.5; link = { loss = "0%"; }; }); flows = ({ });""",
               multipath="backup", latency="600ms", reverse_rate="10G", warmup=10,
               **{**ENCODER, "bitrate": "8M", "stop": 25, "time": 25})
    assert 0.6 * 6 < run["mean_target_bps"] / 1e6 < 0.9 * 6
