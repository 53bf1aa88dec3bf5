"""playout=1 keeps the input's timing on a path with 2% loss, from the first datagram on."""

import pytest

from sim.simulator import SCENARIOS, over_seeds

FAR = SCENARIOS / "paths" / "far.conf"
ONE_WAY_MS = 40
SOURCES = {"bursts": {}, "split": dict(source="constant", size=1472),
           "small": dict(source="constant", size=200, bitrate="1M")}


@pytest.mark.parametrize("keys, delivered", [({}, 0.997), ({"repair": 0}, 0.95)], ids=str)
@pytest.mark.parametrize("source", SOURCES)
def test_datagrams_leave_on_time(source, keys, delivered):
    for run in over_seeds(2, FAR, playout=1, stop=10, **SOURCES[source], **keys):
        beyond = run["beyond_latency_ms"]
        assert ONE_WAY_MS - 0.5 < beyond["p50"] <= beyond["p99"] < ONE_WAY_MS + 2
        assert run["delivered"] > delivered * run["offered"]


@pytest.mark.parametrize("source", SOURCES)
def test_jitter_is_removed_once_the_least_delay_is_known(source):
    for run in over_seeds(2, FAR, playout=1, jitter="10ms", warmup=12, **SOURCES[source]):
        assert run["beyond_latency_ms"]["max"] - run["beyond_latency_ms"]["min"] < 2


def test_without_playout_the_timing_is_lost():
    run, = over_seeds(1, FAR, repair=1, stop=10)
    assert run["delay_ms"]["p95"] - run["delay_ms"]["min"] > 80
