"""Do dccpsim's Reno and Cubic behave as Linux's do? Runs both over the same paths."""

import argparse
import statistics
import sys
from typing import NamedTuple, Optional

from lab import Lab, LabError
from sim.simulator import simulate

from . import results, runner
from .delay_line import DelayLine, Link
from .traffic import TcpFlow

SIMULATED_SEEDS = 25
HEADINGS = ("path", "flows", "Linux, Mbit/s", "simulated", "Linux's queue, ms", "simulated",
            "Linux's drops, %", "simulated")

ALONE = (("reno",), ("cubic",))
TOGETHER = (("cubic", "reno"),)
PATHS = {
    "short queue": (Link(60, 10, queue_ms=15), ALONE + TOGETHER),
    "medium queue": (Link(60, 10, queue_ms=60), ALONE + TOGETHER),
    "long queue": (Link(60, 10, queue_ms=240), ALONE + TOGETHER),
    "long path": (Link(200, 10, queue_ms=50), ALONE + TOGETHER),
    "wifi": (Link(20, 20, loss_percent=1, loss_run=3), ALONE),
    "far": (Link(80, 20, loss_percent=2), ALONE),
    "ocean": (Link(200, 20, loss_percent=0.5), ALONE),
}


class Case(NamedTuple):
    path: str
    flows: tuple[str, ...]
    seed: int

    def __str__(self) -> str:
        return f"seed {self.seed}, {self.path}, {' and '.join(self.flows)}"


class Figures(NamedTuple):
    mbit: list[float]
    queue_ms: float
    dropped_percent: float
    disturbance: Optional[str] = None


def in_lab(case: Case, seconds: float) -> Figures:
    with Lab() as lab:
        with runner.STARTING:
            line = DelayLine(lab, PATHS[case.path][0], case.seed)
            flows = [TcpFlow(lab, name) for name in case.flows]
            line.start()
            for flow in flows:
                flow.start()
            watch = runner.Stopwatch()
        watch.wait_until(seconds, lambda: None)
        mbit = [flow.received * 8e-6 / watch.elapsed for flow in flows]
        report = line.finish()
    return Figures(mbit, report.forward.median_queue_ms, report.forward.dropped_percent,
                   watch.disturbance([report]))


def simulated(case: Case, seconds: float) -> Figures:
    """A little jitter stands for the hosts', without which flows lock in step with the queue."""
    link = PATHS[case.path][0]
    loss = {"loss": f"{link.loss_percent}%"}
    if link.loss_run > 1:
        loss["loss_burst"] = str(link.loss_run)
    flows = ", ".join(f'{{ protocol = "{name}"; }}' for name in case.flows)
    report = simulate(f"flows = ({flows});", time=seconds, seed=case.seed, rate=f"{link.mbit}M",
                      delay=f"{link.rtt_ms / 2}ms", queue=f"{link.queue_ms}ms", jitter="1ms",
                      reverse_rate="10G", **loss,
                      **{f"reverse_{key}": value for key, value in loss.items()})
    forward = report["links"][0]
    return Figures([flow["goodput_bps"] / 1e6 for flow in report["flows"]],
                   forward["queue_delay_ms"]["p50"],
                   100 * forward["dropped_overflow"] / forward["offered"])


def cells(runs: list[Figures]) -> tuple[str, str, str]:
    counted = [run for run in runs if not run.disturbance] or runs
    rates = [f"{statistics.median(mbit):.1f} ({min(mbit):.1f}-{max(mbit):.1f})"
             for mbit in zip(*(run.mbit for run in counted))]
    return (", ".join(rates) + results.MARK * bool(counted[0].disturbance),
            f"{statistics.median(run.queue_ms for run in counted):.0f}",
            f"{statistics.median(run.dropped_percent for run in counted):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench tcp_model", description=__doc__)
    parser.add_argument("--paths", metavar="PATH", nargs="+", choices=PATHS, default=list(PATHS),
                        help=f"{', '.join(PATHS)} (default all)")
    parser.add_argument("--runs", type=results.count, default=5,
                        help="runs of each case in the lab (default 5)")
    parser.add_argument("--seconds", type=results.positive, default=30,
                        help="the length of a run (default 30)")
    runner.add_arguments(parser, jobs_per_core=4)
    options = parser.parse_args()

    machine = results.machine()
    kinds = [(path, flows) for path in options.paths for flows in PATHS[path][1]]
    cases = [Case(*kind, seed) for seed in range(1, options.runs + 1) for kind in kinds]
    measured = runner.run_all(lambda case: in_lab(case, options.seconds), cases, options)
    rows = []
    for index, (path, flows) in enumerate(kinds):
        model = [simulated(Case(path, flows, seed + 1), options.seconds)
                 for seed in range(SIMULATED_SEEDS)]
        pairs = zip(cells(measured[index::len(kinds)]), cells(model))
        rows.append((path, ", ".join(flows), *(cell for pair in pairs for cell in pair)))
    print(f"{machine}; medians, with the lowest and highest run.\n")
    results.print_table(HEADINGS, rows)
    if any(results.MARK in row[2] for row in rows):
        print(results.FOOTNOTE)


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"tcp_model: {failure}")
