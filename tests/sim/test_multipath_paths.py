"""What multipath achieves on whole paths, in the simulator."""

import pytest

from .multipath_survey import clean as clean_over, draw_bad_path, harm
from .simulator import SCENARIOS, flow, invoke, simulate

BOND, HANDOVER = SCENARIOS / "paths/bond.conf", SCENARIOS / "paths/handover.conf"
CCIDS = 2, 3, "live"


def link(mbit, delay_ms, more=""):
    return (f'link = {{ rate = "{mbit}M"; delay = "{delay_ms}ms"; queue = "100ms"; {more} }};'
            ' reverse = { rate = "10G"; };')


def scenario(first, second, flows, time=25):
    return f"time = {time}; {first} more_uplinks = ({{ {second} }}); flows = ({flows});"


def video(latency_ms, multipath="bond"):
    return (f'{{ protocol = "relay"; multipath = "{multipath}"; latency = "{latency_ms}ms";'
            ' source = "mpegts"; bitrate = "5M"; stop = 10; }')


def clean(result):
    return result["viewer"]["clean_percent"]


def test_two_narrow_uplinks_carry_a_stream_that_neither_can():
    assert clean(flow(BOND)) == 100
    assert clean(flow(BOND, multipath="off")) < 90


@pytest.mark.parametrize("scheduler", ["bond", "backup", "copy"])
def test_no_frame_is_lost_when_an_uplink_goes_silent(scheduler):
    result = flow(HANDOVER, multipath=scheduler)
    assert clean(result) == 100 and result["relay"]["connections"] == 1


def test_backup_leaves_the_second_uplink_idle_and_returns_from_it():
    silent, back = ('link = { loss = "%d%%"; };' % loss for loss in (100, 0))
    paths = scenario(link(15, 20), link(8, 40), video(600, "backup"))
    first, second = flow(paths)["uplinks"]
    assert second["offered"] < 30 < first["offered"]
    outage = flow(paths + f"changes = ({{ at = 2; {silent} }}, {{ at = 3; {back} }});")
    assert clean(outage) == 100
    assert 0.1 < outage["uplinks"][1]["offered"] / first["offered"] < 0.5


def test_copy_delivers_once_what_either_path_brings():
    lossy = 'loss = "2%";'
    result = flow(scenario(link(10, 10, lossy), link(10, 30, lossy),
                           '{ ccid = "live"; multipath = "copy"; source = "constant";'
                           ' bitrate = "1M"; stop = 20; }'))
    assert 0.997 * result["offered"] < result["delivered"] <= result["offered"]


@pytest.mark.parametrize("bad", [link(10, 10, 'loss = "30%";'), link(10, 400), link(0.1, 15),
                                 link(5, 10, 'jitter = "300ms";')],
                         ids=["lossy", "far", "thin", "unsteady"])
@pytest.mark.parametrize("mbit", [6, 4])
def test_a_bad_second_path_does_no_harm(bad, mbit):
    alone, both = (clean(flow(scenario(link(mbit, 20), bad, video(400, multipath))))
                   for multipath in ("off", "bond"))
    assert both >= alone - 2  # where the first is too narrow, which frames are shed is chance


@pytest.mark.parametrize("number", [6, 1039, 8, 57, 40, 41],
                         ids=["lossy", "slow", "long", "bloated", "unsteady", "flapping"])
def test_a_bad_path_costs_no_frame_in_any_place_under_any_scheduler(number):
    assert {key: loss for key, loss in harm(number).items() if loss > 0} == {}


# The number of a bad path, the scheduler, the bad path's place among the uplinks, and the seeds.
HARD_CASES = {
    "a repair waits for no slow copy": (2012, "copy", 0, (1, 2, 3)),
    "a last try takes every path": (2152, "bond", 0, (1, 2, 3)),
    "a thin path rescues nothing": (2613, "bond", 0, (1, 2, 3)),
    "no repair expires behind a busy path": (5097, "copy", 0, (1, 2, 3)),
    "no repair waits for a path that is not in use": (22284, "backup", 1, (1,)),
    "bond spares a path too long for a second try": (11744, "bond", 0, (1, 2, 4)),
    "backup spares a path too long for a second try": (11744, "backup", 0, (1, 2, 4)),
    "backup waits for no path longer than the latency": (9722, "backup", 0, (1, 2, 3)),
    "a path that can carry the stream is not thin": (30617, "bond", 0, (2, 3)),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_every_frame_comes_in_time_beside_a_bad_path(case):
    number, scheduler, place, seeds = HARD_CASES[case]
    _, stream, good, bad = draw_bad_path(number)
    uplinks = [good]
    uplinks.insert(place, bad)
    assert {clean_over(uplinks, stream, scheduler, seed) for seed in seeds} == {100}


@pytest.mark.parametrize("ccid", CCIDS)
def test_a_bulk_flow_gets_the_sum_of_two_unequal_paths(ccid):
    result = flow(scenario(link(8, 10), link(2, 60), '{ multipath = "bond"; size = 1400; }'),
                  ccid=ccid, warmup=5)
    assert result["goodput_bps"] > 0.9 * 10e6


@pytest.mark.parametrize("ccid", CCIDS)
def test_two_subflows_at_one_bottleneck_take_about_one_share(ccid):
    ours, cubic = (each["goodput_bps"] for each in simulate(
        scenario(link(10, 20), "shares = 1;", '{ multipath = "bond"; }, { protocol = "cubic"; }',
                 time=60), ccid=ccid, warmup=10)["flows"])
    assert 1 / 3 < cubic / (ours + cubic) < 3 / 4


@pytest.mark.parametrize("ccid, mbit", [(3, 10), (4, 1)])
def test_tfrc_leaves_cubic_about_as_much_with_two_subflows_as_with_one(ccid, mbit):
    def left(multipath):
        flows = f'{{ multipath = "{multipath}"; }}, {{ protocol = "cubic"; }}'
        return simulate(scenario(link(mbit, 20), "shares = 1;", flows, time=60), ccid=ccid,
                        warmup=10)["flows"][1]["goodput_bps"]

    assert left("bond") > 0.85 * left("off")


@pytest.mark.parametrize("second, more, complaint", [
    ("shares = 2;", "", "earlier uplink"),
    ('shares = 1; link = { rate = "1M"; };', "", "cannot describe one too"),
    ("", "changes = ({ at = 1; uplink = 3; });", "must name an uplink")])
def test_faulty_uplinks_are_refused(second, more, complaint):
    text = scenario("", second, "{}") + more
    assert complaint in invoke("/dev/stdin", input=text, expect=2).stderr
