"""The simulator's links, sources and reports, against arithmetic."""

import subprocess
from collections import Counter

import pytest
from pytest import approx

from .simulator import SCENARIOS, flags, flow, invoke, simulate, traced

# So far below the link's rate that nothing queues; a datagram takes about 0.1 ms to transmit.
TRICKLE = dict(rate="100M", source="constant", bitrate="100k", size=1250, warmup=5)
BUSY = dict(rate="10M", loss="1%", jitter="2ms", reorder="1%", discipline="red", direction="both",
            source="video", bitrate="3M", time=5)


def dissect(path, *fields, where="dccp"):
    done = subprocess.run(["tshark", "-r", path, "-o", "ip.check_checksum:TRUE", "-Y", where, "-T",
                           "fields", *(f"-e{field}" for field in fields)],
                          capture_output=True, text=True, check=True)
    return [line.split("\t") for line in done.stdout.splitlines()]


def test_a_seed_fixes_every_output(tmp_path):
    def outputs(seed):
        files = dict(trace=tmp_path / "trace", pcap=tmp_path / "pcap")
        flows = simulate(**BUSY, **files, seed=seed)["flows"]
        return [flows, *(path.read_bytes() for path in files.values())]

    first = outputs(7)
    assert outputs(7) == first
    assert all(a != b for a, b in zip(outputs(8), first))


# ---- The link ----

@pytest.mark.parametrize("queue, packets", [(25, 25), ("26kB", 25), ("208ms", 25), (3, 3)])
def test_a_bulk_flow_fills_the_link_and_its_queue(queue, packets):
    report = simulate(rate="1M", delay="1ms", queue=queue, size=1004, warmup=10)
    link = report["links"][0]
    assert link["longest_queue"] == packets and link["dropped_overflow"] > 0
    # Headers are 36 bytes, and a few more where a packet carries an acknowledgement.
    assert 1004 / 1060 <= report["flows"][0]["goodput_bps"] / 1e6 / link["utilization"] <= 0.966
    assert link["utilization"] > 0.99


def test_delays_add_up():
    result = flow(**TRICKLE, delay="30ms", reverse_delay="5ms", extra_delay="7ms")
    assert result["delay_ms"]["p50"] == approx(37.1, abs=0.05)
    assert result["mean_rtt_ms"] == approx(49.1, abs=0.05)


def test_jitter_is_uniform():
    delays = flow(**TRICKLE, jitter="20ms", time=300)["delay_ms"]
    assert [delays[key] for key in ("min", "p50", "p95", "max")] == approx(
        [10.1, 20.1, 29.1, 30.1], abs=0.7)


@pytest.mark.parametrize("settings, is_ordered", [
    (dict(jitter="50ms"), True), (dict(bunch="20ms"), True), (dict(reorder="2%"), False)])
def test_only_reorder_reorders(tmp_path, settings, is_ordered):
    simulate(rate="10M", time=5, far_pcap=tmp_path / "far", **settings)
    rows = dissect(tmp_path / "far", "dccp.seq_raw", "frame.time_epoch", where="ip.src==192.0.2.1")
    numbers = [int(number) for number, _ in rows]
    assert len(numbers) > 100 and (numbers == sorted(numbers)) == is_ordered
    if "bunch" in settings:
        assert {int(time.replace(".", "")) % 20_000_000 for _, time in rows} == {0}


@pytest.mark.parametrize("settings, share, run_length", [
    (dict(loss="5%"), 0.05, 1 / 0.95), (dict(loss=0.05, loss_burst=3), 0.05, 3),
    (dict(loss_every=20), 0.05, 1)])
def test_losses_have_their_share_and_length(tmp_path, settings, share, run_length):
    link = simulate(ccid=3, rate="10M", delay="1ms", size=12, count=40000, time="1h",
                    far_pcap=tmp_path / "far", **settings)["links"][0]
    assert link["lost"] / link["transmitted"] == approx(share, rel=0.15)
    numbers = [int(number) for number, in dissect(tmp_path / "far", "dccp.seq_raw",
                                                  where="ip.src==192.0.2.1")]
    holes = [b - a - 1 for a, b in zip(numbers, numbers[1:]) if b - a > 1]
    assert sum(holes) / len(holes) == approx(run_length, rel=0.15)


def test_impairments_keep_to_their_direction():
    for key, expected in ("loss", [True, False]), ("reverse_loss", [False, True]):
        assert [link["lost"] > 0 for link in simulate(**{key: "5%"})["links"]] == expected


def test_red_holds_the_queue_between_its_thresholds():
    link = simulate(SCENARIOS / "sharing.conf", discipline="red", queue="200ms", red_min="25%",
                    red_max="50%", time=80)["links"][0]
    assert 0.8 * 50 <= link["mean_queue_delay_ms"] <= 100


def test_changes_accumulate():
    _, rows = traced("""
        changes = ({ at = 10; link = { rate = "2M"; }; }, { at = 20; link = { delay = "5ms"; }; },
                   { at = 30; link = { loss = "100%"; }; });
        flows = ({});""", interval="5s", time=40)
    assert [row["goodput_bps"] / 1e6 for row in rows[1::2]] == approx([1, 2, 2, 0], rel=0.05)


# ---- Flows and sources ----

def test_a_count_ends_the_run():
    report = simulate(count=100, size=500, queue=100)
    result = report["flows"][0]
    assert (result["outcome"], result["delivered"], result["delivered_bytes"]) == (
        "finished", 100, 50000)
    assert result["goodput_bps"] == approx(8 * 50000 / result["duration_s"])
    assert result["duration_s"] < report["time_s"] < 1


def test_constant_and_on_off_sources_keep_their_rates():
    assert flow(**TRICKLE)["goodput_bps"] == approx(100e3, rel=0.005)
    _, rows = traced(**TRICKLE | dict(source="on_off"), on="2s", off="3s", interval="1s", time=10)
    assert [row["offered_bps"] for row in rows[5:]] == [100e3, 100e3, 0, 0, 0]


def test_video_has_its_rate_and_key_frames():
    report, rows = traced(rate="100M", queue=100, source="video", bitrate="2M", frame_rate=25,
                          key_interval="1s", key_ratio=6, frame_variation=0, interval="40ms",
                          warmup=10, stop=30)
    result = report["flows"][0]
    assert (result["frames"]["made"], result["key_frames"]["whole"]) == (500, 20)
    assert result["goodput_bps"] == approx(2e6, rel=0.005)
    frame_bytes = Counter(round(row["offered_bps"] * 0.04 / 8) for row in rows[250:500])
    assert frame_bytes == {8333: 240, 50000: 10}


@pytest.mark.parametrize("settings, reason", [
    (dict(deadline="50ms"), "dropped_expired"), (dict(), "dropped_queue_full"),
    (dict(option="queue_policy=drop_oldest"), "dropped_queue_full")])
def test_every_datagram_of_an_overload_is_accounted_for(settings, reason):
    report = simulate(source="constant", bitrate="2M", loss="1%", stop=20, **settings)
    result, link = report["flows"][0], report["links"][0]
    assert result["offered"] == result["sent"] + result[reason] > 1.5 * result["sent"]
    assert 0 < result["sent"] - result["delivered"] <= link["lost"] + link["dropped_overflow"]
    if "deadline" in settings:
        assert result["delay_ms"]["max"] <= 50 + 26 * 11.1 + 10


def test_flows_have_their_own_ccids_directions_and_times():
    report, rows = traced("""flows = (
        { name = "up"; ccid = 3; direction = "reverse"; start = 5; },
        { ccid = [4, 2]; direction = "both"; size = 100; },
        { direction = "both"; options = { tx_ccid = 3; rx_ccid = 2; }; });""", time=20)
    assert [(f["name"], f["direction"], f["ccid"]) for f in report["flows"]] == [
        ("up", "reverse", 3), ("flow2", "forward", 4), ("flow2", "reverse", 4),
        ("flow3", "forward", 3), ("flow3", "reverse", 2)]
    assert all(f["delivered"] > 0 for f in report["flows"])
    assert 5 < min(row["time_s"] for row in rows if row["flow"] == "up") < 7


def test_receiver_options_reach_the_receiver():
    scenario = "flows = ({ receiver_options = { slow_receiver = %s; }; });"
    assert (flow(scenario % "true", delay="100ms")["goodput_bps"]
            < flow(scenario % "false", delay="100ms")["goodput_bps"] / 2)


def test_a_flow_that_cannot_open_is_reported():
    assert "flow1 ended early: Connection timed out" in invoke("--loss=100%").stderr
    result = flow(loss="100%")
    assert (result["outcome"], result["goodput_bps"]) == ("failed", 0)
    assert flow(start=100)["outcome"] == "unopened"


# ---- Outputs ----

def test_the_trace_and_the_summary_agree_with_the_report():
    settings = dict(ccid=3, loss="2%", warmup=10)
    report, rows = traced(**settings)
    result, rows = report["flows"][0], [row for row in rows if row["time_s"] > 10]
    for column, field in [("goodput_bps", "goodput_bps"), ("rtt_ms", "mean_rtt_ms"),
                          ("loss_event_rate", "mean_loss_event_rate"),
                          ("allowed_rate_bps", "mean_allowed_rate_bps")]:
        assert sum(row[column] for row in rows) / len(rows) == approx(result[field], rel=1e-4)
    assert f"{result['goodput_bps'] / 1000:.1f} kbit/s" in invoke(*flags(**settings)).stdout


def test_ccid_248_goes_by_name_and_reports_the_path():
    flow, = simulate(ccid="live", rate="2M", delay="20ms", time=5)["flows"]
    assert flow["ccid"] == 248
    assert 40 <= flow["min_rtt_ms"] < 50
    assert flow["delivery_rate_bps"] == approx(2e6, rel=0.2)


@pytest.mark.parametrize("ccid", [2, 3, 4, 248])
def test_wireshark_accepts_the_captures(tmp_path, ccid):
    report = simulate(ccid=ccid, rate="500k", discipline="red", red_weight="5%", size=1001, stop=10,
                      pcap=tmp_path / "near", far_pcap=tmp_path / "far")
    out, back = report["links"]
    for name, count in [("near", out["offered"] + back["transmitted"]),
                        ("far", out["transmitted"] + back["offered"])]:
        rows = dissect(tmp_path / name, "ip.checksum.status", "dccp.checksum.status",
                       "_ws.malformed", "dccp.type", "ip.dsfield.ecn")
        assert len(rows) == count
        assert {tuple(row[:3]) for row in rows} == {("1", "1", "")}
        assert (rows[0][3], rows[-1][3]) == ("0", "7")  # from Request to Reset
    assert sum(row[4] == "3" for row in rows) == out["marked"] > 0


@pytest.mark.parametrize("sample", sorted(SCENARIOS.glob("*.conf")), ids=lambda path: path.name)
def test_each_sample_runs_and_plots(tmp_path, sample):
    report = simulate(sample, trace=tmp_path / "run.csv")
    assert all(f["delivered"] > 0 and not f["error"] for f in report["flows"])
    invoke(tmp_path / "run.csv", tmp_path / "run.svg", name="dccpsim-plot")
    image = (tmp_path / "run.svg").read_text()
    assert "goodput" in image and all(f["name"] in image for f in report["flows"])
