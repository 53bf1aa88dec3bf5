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


@pytest.mark.parametrize("number, scheduler",
                         [(2012, "copy"), (2152, "bond"), (2613, "bond"), (5097, "copy")],
                         ids=["a repair waits for no slow copy", "a last try takes every path",
                              "a thin path rescues nothing", "a busy path lets none expire"])
def test_repairs_come_in_time_beside_a_bad_path(number, scheduler):
    _, stream, good, bad = draw_bad_path(number)
    assert [clean_over([bad, good], stream, scheduler, seed) for seed in (1, 2, 3)] == [100] * 3


@pytest.mark.parametrize("scheduler", ["bond", "backup"])
def test_a_path_too_long_for_a_second_try_takes_nothing_that_the_other_can(scheduler):
    _, stream, good, bad = draw_bad_path(11744)
    assert [clean_over([bad, good], stream, scheduler, seed) for seed in (1, 2, 4)] == [100] * 3


def test_a_repair_does_not_wait_for_a_faster_path_that_is_not_in_use():
    _, stream, good, bad = draw_bad_path(22284)
    assert clean_over([good, bad], stream, "backup") == 100


def test_a_path_that_can_carry_the_stream_is_not_thin_beside_an_idle_one():
    _, stream, good, bad = draw_bad_path(30617)
    assert [clean_over([bad, good], stream, "bond", seed) for seed in (2, 3)] == [100] * 2


def test_backup_does_not_wait_for_a_first_uplink_that_is_longer_than_the_latency():
    _, stream, good, bad = draw_bad_path(9722)
    assert [clean_over([bad, good], stream, "backup", seed) for seed in (1, 2, 3)] == [100] * 3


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
