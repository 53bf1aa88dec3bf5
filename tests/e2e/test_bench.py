"""The benchmarks still run, and their arithmetic is right. No figure is held to a target here."""

import json
import sys

import pytest

from bench import peak, scale, speed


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
    medians = {"srt": {"peak_mbit": 600, "cpu_us": 28}, "dccp": {"peak_mbit": 1800, "cpu_us": 22}}
    assert [target.as_json()["met"] for target in speed.targets(medians)] == [
        True, False, *[None] * 5]
    speed.print_tables(medians)
    rows = [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in capsys.readouterr().out.splitlines()]
    assert ["dccp", "3.00", "0.79"] in rows
    assert ["processor time, dccp / srt", "at most 0.75", "0.79", "MISSED"] in rows


def test_speed_runs(monkeypatch, capsys):
    monkeypatch.setattr(speed, "CPU_MBIT", 10)
    monkeypatch.setattr(speed, "STRAGGLERS", 30)
    report = json.loads(run(monkeypatch, capsys, speed, "dccp+udp+dtls?latency=20000 "
                            "--offer 10 --seconds 0.05 --runs 1 --json"))
    figures, = report["medians"].values()
    assert min(figures["peak_mbit"], figures["delay_ms"]) > 0
    assert figures["cpu_loss_percent"] == figures["peak_loss_percent"] == 0


def test_scale_runs(monkeypatch, capsys):
    report = json.loads(run(monkeypatch, capsys, scale, "--idle 20 --flows 2 20 --rate 2 "
                            "--seconds 0.05 --simulated 0.3 --runs 1 --json"))
    assert report["figures"].keys() == scale.LABELS.keys()
    assert report["figures"]["many_loss_percent"] == 0
