"""CCID 248 on whole paths: what a viewer sees, and what it leaves to others."""

import random
import statistics

import pytest

from .simulator import SCENARIOS, flow, over_seeds, simulate

FLOOD = 'protocol = "relay"; source = "constant"; bitrate = "20M"; options = { ccid = "live"; };'


def clean_percent(scenario, **keys):
    runs = over_seeds(3, scenario, **{"repair": 1, "ccid": "live", **keys})
    return statistics.median(run["viewer"]["clean_percent"] for run in runs)


def share(rtt, queue_ms, *flows, start=0, seed=1):
    """A 10 Mbit/s link, measured for 30 s once the flows have settled."""
    listed = ", ".join(f"{{ {each} }}" for each in flows)
    return simulate(f"""time = {start + 40}; warmup = {start + 10};
        link = {{ rate = "10M"; delay = "{rtt / 2}ms"; queue = "{queue_ms}ms"; jitter = "0.5ms"; }};
        reverse = {{ rate = "10G"; }};
        flows = ({listed});""", seed=seed)


def rates(report):
    return [each["goodput_bps"] for each in report["flows"]]


def dropped_share(link):
    return (link["dropped_overflow"] + link["dropped_policer"]) / link["offered"]


@pytest.mark.parametrize("path, goal", [("clean", 100), ("wifi", 99), ("far", 99), ("ocean", 99),
                                        ("shared", 99), ("blackout", 100)])
def test_a_viewer_sees_the_stream(path, goal):
    assert clean_percent(SCENARIOS / "paths" / f"{path}.conf") >= goal


def test_ccid_2_shows_nothing_on_the_far_path():
    assert clean_percent(SCENARIOS / "paths" / "far.conf", ccid=2) < 10


def test_bunched_acks_do_not_mislead_it():
    far = SCENARIOS / "paths" / "far.conf"
    assert clean_percent(far, bunch="10ms", reverse_bunch="10ms") >= 99


@pytest.mark.parametrize("delay", ["10ms", "70ms"])
def test_a_new_route_does_not_mislead_it(delay):
    far = (SCENARIOS / "paths" / "far.conf").read_text()
    change = f'{{ delay = "{delay}"; }}'
    assert clean_percent(f"{far} changes = ({{ at = 7; link = {change}; reverse = {change}; }});",
                         latency="600ms") >= 99


def test_bursts_that_overflow_a_short_queue_are_not_taken_for_random_loss():
    run = flow(protocol="relay", repair=1, ccid="live", source="mpegts", bitrate="10M", stop=20,
               time=22, rate="40M", delay="4ms", queue="20ms", loss="1.6%", loss_burst=2.7)
    assert run["link"]["dropped_overflow"] < 0.03 * run["link"]["offered"]


@pytest.mark.parametrize("loss", ["5%", "8%"])
def test_heavy_random_loss_is_not_taken_for_a_policer(loss):
    assert clean_percent(SCENARIOS / "paths" / "far.conf", loss=loss, reverse_loss=loss) >= 99


def test_random_loss_does_not_cap_its_rate():
    assert flow(ccid="live", rate="20M", delay="40ms", queue="100ms", loss="2%",
                time=20)["goodput_bps"] >= 17e6


@pytest.mark.parametrize("tcp", ["cubic", "reno"])
@pytest.mark.parametrize("rtt, queue_ms", [(10, 10), (10, 40), (60, 60), (60, 240),
                                           (200, 50), (200, 200), (200, 800)])
def test_it_shares_a_full_link_with_tcp(tcp, rtt, queue_ms):
    """On a short path, what TCP keeps differs by a quarter from one seed to the next."""
    rival = f'protocol = "{tcp}";'
    runs = [rates(share(rtt, queue_ms, FLOOD, rival, seed=seed))
            for seed in ((1, 2, 3) if rtt == 10 else (1,))]
    ours, theirs = map(statistics.median, zip(*runs))
    assert ours >= 3e6
    assert theirs >= 0.8 * statistics.mean(rates(share(rtt, queue_ms, rival, rival)))


def test_it_yields_at_overflows_that_only_tcp_meets():
    """Single runs differ much in so short a queue."""
    cubic = 'protocol = "cubic";'
    kept = statistics.median(rates(share(60, 15, FLOOD, cubic, seed=seed))[1]
                             for seed in range(1, 6))
    assert kept >= 0.8 * statistics.mean(rates(share(60, 15, cubic, cubic)))


@pytest.mark.parametrize("rtt, queue_ms", [(10, 10), (60, 60), (100, 8)])
def test_beside_four_tcp_flows_it_takes_at_most_two_shares(rtt, queue_ms):
    found = rates(share(rtt, queue_ms, FLOOD, *['protocol = "cubic";'] * 4))
    assert found[0] <= 2 * statistics.mean(found)


@pytest.mark.parametrize("rtt", [10, 60, 200])
def test_alone_it_fills_the_link_and_not_the_queue(rtt):
    link = share(rtt, 1000, FLOOD)["links"][0]
    assert link["utilization"] >= 0.9 and link["queue_delay_ms"]["p50"] < 50
    assert dropped_share(link) < 0.02


@pytest.mark.parametrize("delay", ["5ms", "30ms", "100ms"])
def test_it_finds_a_policer(delay):
    report = simulate(ccid="live", rate="1G", delay=delay, queue="100ms", policer="10M",
                      policer_burst="125kB", time=40, warmup=10)
    assert dropped_share(report["links"][0]) < 0.05 and rates(report)[0] >= 8e6


@pytest.mark.parametrize("repair", [0, 1])
@pytest.mark.parametrize("bitrate", ["5.2M", "5.7M"])
def test_it_finds_a_policer_that_is_just_below_the_source(bitrate, repair):
    link = simulate(protocol="relay", source="constant", bitrate=bitrate, repair=repair,
                    rate="100M", delay="30ms", queue="100ms", policer="5M", time=20,
                    warmup=5)["links"][0]
    assert dropped_share(link) < 0.05


def test_marks_slow_it_before_anything_is_dropped():
    link = simulate(ccid="live", rate="20M", delay="20ms", queue="200ms", discipline="codel",
                    time=20, warmup=5)["links"][0]
    assert link["marked"] > 0 and dropped_share(link) == 0 and link["queue_delay_ms"]["p50"] < 10


@pytest.mark.parametrize("count, rtt, queue_ms", [(2, 60, 60), (2, 300, 300), (4, 60, 60),
                                                  (4, 30, 120)])
def test_latecomers_of_its_own_kind_get_their_share(count, rtt, queue_ms):
    """In some runs, a flow begins when the queue is full, and takes it for the path's delay."""
    flows = [f"{FLOOD} start = {10 * index};" for index in range(count)]
    for seed in 1, 2, 3:
        link = share(rtt, queue_ms, *flows, start=10 * (count - 1), seed=seed)["links"][0]
        assert link["fairness"] >= 0.9


def radio(path, seed, levels=()):
    """Writes the trace of a link that wanders from 1 to 12 Mbit/s, and often stands still.

    With `levels`, it has each of those rates for a second in turn.
    """
    draw, times, now, mbit = random.Random(seed), [], 0, 5
    while now < 30_000:
        mbit = (levels[now // 1000 % len(levels)] if levels else
                min(max(mbit * draw.uniform(0.7, 1.4), 1), 12))
        times += sorted(now + draw.randrange(100) for _ in range(round(mbit * 100 / 12)))
        now += 100 + draw.choice((0, 0, 20, 50))
    path.write_text("".join(f"{time}\n" for time in times))
    return dict(cellular=path, delay="30ms", queue="500kB", reverse_rate="1G", time=30, warmup=3)


@pytest.mark.parametrize("seed", range(4))
def test_on_a_radio_it_fills_the_link_and_not_the_queue(tmp_path, seed):
    link = simulate(ccid="live", **radio(tmp_path / "trace", seed))["links"][0]
    assert link["utilization"] >= 0.95 and link["queue_delay_ms"]["p50"] < 120


def test_on_a_radio_it_holds_its_own_beside_tcp(tmp_path):
    both = f'flows = ({{ {FLOOD} }}, {{ protocol = "cubic"; }});'
    found = [rates(simulate(both, **{**radio(tmp_path / "trace", seed), "queue": "300ms"}))
             for seed in range(4)]
    assert 0.3 <= statistics.mean(ours / (ours + theirs) for ours, theirs in found) <= 0.6


def test_a_fade_is_not_fought_like_another_flow(tmp_path):
    """A sender that fights it overflows the radio's buffer with some 200 packets in a run."""
    fading = [{**radio(tmp_path / str(seed), seed, (12, 12, 12, 12, 5, 2.5, 1.2)), "queue": "250kB"}
              for seed in range(5)]
    links = [simulate(protocol="relay", source="mpegts", bitrate="5M", latency="1000ms",
                      **keys)["links"][0] for keys in fading]
    assert statistics.mean(link["dropped_overflow"] for link in links) < 120


def test_it_follows_a_dip_down_and_up():
    dip = SCENARIOS / "paths" / "dip.conf"
    during = simulate(dip, repair=1, warmup=8, time=14)["links"][0]
    assert during["utilization"] >= 0.95 and during["queue_delay_ms"]["p50"] < 30
    assert simulate(dip, repair=1, time=8)["links"][0]["dropped_overflow"] < 130
    after = simulate(dip, source="constant", bitrate="20M", warmup=14, time=16)["links"][0]
    assert after["utilization"] >= 0.9


def test_it_fills_a_gigabit_at_100_ms():
    result = simulate(ccid="live", rate="1G", delay="50ms", queue="50ms", time=5, warmup=3)
    assert result["links"][0]["utilization"] >= 0.9
