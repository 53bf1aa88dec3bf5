"""The benchmarks still run, and their arithmetic is right. No figure is held to a target here."""

import argparse
import json
import sys

import pytest

from bench import fairness, fanout, peak, scale, speed, video, viewer
from lab.process import BUILD
from sim import survey


def run(monkeypatch, capsys, benchmark, arguments):
    monkeypatch.setattr(sys, "argv", ["bench", *arguments.split()])
    benchmark.main()
    return capsys.readouterr().out


@pytest.mark.parametrize("first, step", [(400, 2), (3000, 2), (900, 1.2)])
@pytest.mark.parametrize("delivered, best", [
    (lambda offer: min(offer, 1000), 1000),
    (lambda offer: offer if offer <= 1000 else 50, 1000),
    (lambda offer: min(0.9 * offer if offer > 500 else offer, 2000), 2000),
], ids=["saturates", "collapses", "loses-some"])
def test_the_search_finds_the_peak(delivered, best, first, step):
    trials = peak.search(lambda offer: peak.Trial(offer, delivered(offer), 0), first, step)
    assert max(trial.goodput_mbit for trial in trials) >= best / peak.RESOLUTION
    assert len(trials) <= 10


def test_the_search_gives_up_on_a_dead_relay():
    assert len(peak.search(lambda offer: peak.Trial(offer, 0, 100), 400, 2)) <= 10


def test_targets_are_met_missed_or_unmeasured(capsys):
    medians = {"srt": {"peak_mbit": 600, "cpu_us_100f": 28},
               "dccp+direct": {"peak_mbit": 1800, "cpu_us_100f": 22}}
    assert [target.as_json()["met"] for target in speed.targets(medians)] == [
        *[None] * 5, False, True, *[None] * 8]
    speed.print_tables(medians)
    rows = [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in capsys.readouterr().out.splitlines()]
    assert ["`dccp+direct`", "1,800 (3.00)"] in rows and ["`dccp+direct`", "22.0 (0.79)"] in rows
    assert ["processor time at 100 Mbit/s, by frames, dccp+direct / srt", "at most 0.5", "0.79",
            "MISSED"] in rows


def test_speed_runs(monkeypatch, capsys):
    monkeypatch.setattr(speed, "STRAGGLERS", 30)
    report = json.loads(run(monkeypatch, capsys, speed, "dccp+direct+dtls?latency=20000 --loads 5f "
                            f"--offer 10 --seconds 0.05 --runs 1 --json --against {BUILD}"))
    assert len(report["medians"]) == 2
    for figures in report["medians"].values():
        assert min(figures["peak_mbit"], figures["delay_ms"]) > 0
        assert figures["loss_percent_5f"] == figures["peak_loss_percent"] == 0
    ratios, = report["build_ratios"].values()
    assert ratios.keys() == {"peak_mbit", "cpu_us_5f", "delay_ms"}


def test_fanout_runs(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(fanout, "SETTLING", 0)
    shown = run(monkeypatch, capsys, fanout, "--sources ffmpeg --viewers 1 3 --mbit 1 "
                f"--seconds 0.2 --runs 1 --json {tmp_path}/figures")
    rows = json.loads((tmp_path / "figures").read_text())["medians"]["ffmpeg"]
    assert list(rows) == ["1", "3"] and min(rows["3"]["worst_percent"], rows["3"]["memory_mib"]) > 0
    assert "memory at 3 viewers / at 1" in shown


def test_scale_runs(monkeypatch, capsys):
    report = json.loads(run(monkeypatch, capsys, scale, "--idle 20 --flows 2 20 --rate 2 "
                            "--seconds 0.05 --simulated 0.3 --runs 1 --json"))
    assert report["figures"].keys() == scale.LABELS.keys()
    assert report["figures"]["many_loss_percent"] == 0


def test_builds_alternate_and_are_compared_run_by_run():
    options = argparse.Namespace(relays=["srt", "dccp"], against="old", measures=["cpu"])
    other = "dccp" + speed.OTHER
    assert [list(speed.turns(options, run)) for run in (0, 1)] == [
        ["srt", "dccp", other], ["srt", other, "dccp"]]
    runs = {"srt": [{"cpu_us_5": 1}] * 3, "dccp": [{"cpu_us_5": us} for us in (10, 30, 20)],
            other: [{"cpu_us_5": us} for us in (20, 10, 20)]}
    assert speed.build_ratios(runs) == {
        "dccp": {"cpu_us_5": {"median": 1, "lowest": 0.5, "highest": 3}}}


def test_viewer_runs(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(video, "CACHE", tmp_path)
    monkeypatch.setattr(viewer, "STRAGGLERS", 3)
    page = tmp_path / "page"
    page.write_text("above\n<!-- viewer -->\nold\n<!-- /viewer -->\nbelow\n")
    shown = run(monkeypatch, capsys, viewer, "udp dccp+udp --keys latency=20000 --paths bond lte "
                "--seeds 1 --seconds 0.3 --video 0.2 --tries 1 "
                f"--json {tmp_path}/figures --plot {tmp_path}/plot --page {page}")
    medians = json.loads((tmp_path / "figures").read_text())["medians"]
    assert list(medians) == ["bond"]  # lte has no trace
    for figures in medians["bond"].values():
        assert figures["clean_percent"] == figures["audio_percent"] == 100
        assert figures["delay_ms"] >= 20
    assert "| bond |" in shown
    for_the_simulator = survey.benchmark_medians(tmp_path / "figures")["bond"]["udp"]
    assert survey.cells(for_the_simulator)[0] == "100.0 (100-100)"
    assert page.read_text() == f"above\n<!-- viewer -->\n\n{shown}<!-- /viewer -->\nbelow\n"
    assert (tmp_path / "plot").read_bytes().startswith(b"\x89PNG")


def test_disturbed_runs_count_only_if_there_are_no_others():
    def made(clean, disturbance=None):
        return {**dict.fromkeys(viewer.FIGURES, clean), "disturbance": disturbance}
    mixed = viewer.summarise([made(0, "late"), made(0, "late"), made(80), made(90)])
    assert (mixed["clean_percent"], mixed["disturbed"]) == (85, False)
    assert viewer.summarise([made(0, "late")])["disturbed"]


def test_fairness_is_judged_against_tcp_beside_tcp():
    scenario = fairness.Scenario("tcp", "", None, ("cubic",))
    ours = fairness.Case(scenario, "dccp")
    row = fairness.summarise(ours, {
        ours: [fairness.Measurement([7], [3], 10, 1, 40, None)],
        fairness.Case(scenario, fairness.BASELINE): [
            fairness.Measurement([], [4, 6], 10, 1, 40, "late")]}, link_mbit=10)
    assert (row["medians"]["tcp_keeps"], row["medians"]["stream_percent"]) == (0.6, 70)
    assert row["missed"] == ["TCP keeps"] and row["disturbed"]
    assert [fairness.jain_index(rates) for rates in ([2, 2], [4, 0], [0, 0])] == [1, 0.5, 0]


def test_fairness_runs(monkeypatch, capsys, tmp_path):
    run(monkeypatch, capsys, fairness, "--groups tcp --tcp reno --rtt 10 --queues 20 --link 1 "
        f"--warm-up 0.01 --seconds 2 --tries 1 --json {tmp_path}/figures")
    row, = json.loads((tmp_path / "figures").read_text())["rows"]
    assert min(row["medians"]["stream_percent"], row["medians"]["tcp_percent"]) > 0
    assert len(row["baselines"][0]["tcp_mbit"]) == 2
