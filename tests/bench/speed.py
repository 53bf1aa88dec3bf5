"""How fast is each relay? Peak goodput, processor time for a datagram, and delay."""

import argparse
import json
import math
import statistics
import sys
import time
from collections import defaultdict
from typing import Any, Callable, Iterator, Optional

from lab import Lab, LabError
from lab.process import BUILD

from . import peak, relays, results
from .delay_line import DelayLine, Link
from .results import Target, cell, progress, ratio
from .traffic import DATAGRAM_SIZE, PacedStream
from .usage import processor_seconds, wake_ups

MEASURES = ("delay", "cpu", "peak")  # gentlest first, since they share a chain
# What the whole table measures of each relay.
TABLE = {
    "socat": ("delay", "cpu"), "rist": MEASURES, "srt": MEASURES, "srt+aes": ("peak",),
    "srt+tuned": ("peak",), "bare": ("peak",),
    "dccp+direct": MEASURES, "dccp+direct?gather=0": ("delay", "cpu"),
    "dccp+direct+passphrase": ("peak",), "dccp+direct+dtls": ("peak",), "dccp": MEASURES,
    "dccp+udp": MEASURES, "dccp+host": ("peak",), "dccp?ccid=3": ("peak",), "dccp+dtls": ("peak",),
}
DELAY_MBIT, FIRST_OFFER_MBIT = 10, 400
# By name: Mbit/s, and frames a second, or 0 for even pacing.
LOADS = {f"{mbit}{'f' * bool(fps)}": (mbit, fps) for fps in (0, 30) for mbit in (5, 20, 100)}
WARM_UP = 0.25  # seconds, for slow start, and for buffers to fill
STRAGGLERS = 0.2  # seconds; every relay's latency is 120 ms
SINK_NAP_MS = 1
OTHER = " (other build)"  # ends the name of a row that is measured on the build of --against
COMPARED = {"peak": "peak_mbit", "delay": "delay_ms",
            **{f"CPU {load}": f"cpu_us_{load}" for load in LOADS}}

Figures = dict[str, float]

EXAMPLES = """examples:
  scripts/bench speed                                  the whole table
  scripts/bench speed srt dccp+direct -m cpu --loads 5 --runs 1   one ratio, in a few seconds
  scripts/bench speed dccp -m peak --offer 2000 --runs 1   one trial instead of a search
  scripts/bench speed dccp --hold 2000 --seconds 30    steady load, and the pids for perf record
  scripts/bench speed dccp --against ../old/build/release --runs 9   this build and another
"""


class Chain:
    """A relay that has carried its first datagram, in a lab of its own."""

    def __init__(self, lab: Lab, relay: str, options: argparse.Namespace) -> None:
        self.lab, self.relay = lab, relay
        self.seconds: float = options.seconds
        self.gso: bool = options.gso
        if options.rtt:
            DelayLine(lab, Link(rtt_ms=options.rtt))
        others = list(lab.processes)
        relays.start(lab, relay.removesuffix(OTHER),
                     relays.Setup(build=options.against if relay.endswith(OTHER) else BUILD))
        self.processes = [each for each in lab.processes if each.running and each not in others]
        self.pids = [process.pid for process in self.processes]
        relays.wait_until_it_relays(lab)

    def stream(self, mbit: float, seconds: float, nap_ms: float = 0, fps: int = 0) -> PacedStream:
        return PacedStream(self.lab, mbit, seconds, warm_up=WARM_UP, gso=self.gso, nap_ms=nap_ms,
                           fps=fps)

    def finish(self, stream: PacedStream, may_collapse: bool = False) -> dict[str, Any]:
        report = stream.finish(STRAGGLERS)
        is_whole = all(process.running for process in self.processes)
        if report["damaged"] or (not is_whole and relays.is_ours(self.relay)) or not (
                may_collapse or report["received"]):
            raise LabError(f"{self.relay} gave {report}:\n{self.lab.report()}")
        return report

    def delay(self) -> Figures:
        report = self.finish(self.stream(DELAY_MBIT, self.seconds))
        return {"delay_ms": report["delay_p50_ms"], "delay_p99_ms": report["delay_p99_ms"]}

    def cpu(self, load: str) -> Figures:
        """Both readings fall within the steady stream, so that no idle time or start counts."""
        mbit, fps = LOADS[load]
        stream = self.stream(mbit, self.seconds + 0.1, fps=fps)
        time.sleep(WARM_UP)
        began, used, woken = time.monotonic(), processor_seconds(self.pids), wake_ups(self.pids)
        time.sleep(self.seconds)
        elapsed = time.monotonic() - began
        used, woken = processor_seconds(self.pids) - used, wake_ups(self.pids) - woken
        delivered = self.finish(stream)["received"] / stream.count
        datagrams = stream.per_second * delivered * elapsed
        return {f"cpu_us_{load}": 1e6 * used / datagrams, f"wake_ups_{load}": woken / datagrams,
                f"loss_percent_{load}": 100 * (1 - delivered)}

    def offer(self, mbit: float) -> peak.Trial:
        stream = self.stream(mbit, self.seconds, SINK_NAP_MS)
        return self.judge(stream, mbit)

    def judge(self, stream: PacedStream, mbit: float) -> peak.Trial:
        report = self.finish(stream, may_collapse=True)
        # A backlog that drains after the source has ended takes time that counts.
        seconds = max(report["seconds"], stream.count / stream.per_second)
        return peak.Trial(mbit, report["received"] * DATAGRAM_SIZE * 8 / seconds / 1e6,
                          100 * (1 - report["received"] / stream.count))


def measures_of(relay: str, options: argparse.Namespace) -> set[str]:
    usual = MEASURES if options.relays else TABLE[relay.removesuffix(OTHER)]
    return set(usual) & set(options.measures)


def measure(relay: str, earlier: list[Figures], options: argparse.Namespace) -> Figures:
    figures: Figures = {}
    measures = measures_of(relay, options)
    with Lab() as lab:
        chain = Chain(lab, relay, options)
        if "delay" in measures:
            figures |= chain.delay()
        if "cpu" in measures:
            for load in options.loads:
                figures |= chain.cpu(load)
        if "peak" in measures:
            figures |= find_peak(chain, earlier, options)
    return figures


def find_peak(chain: Chain, earlier: list[Figures], options: argparse.Namespace) -> Figures:
    is_spent = False

    def attempt(mbit: float) -> peak.Trial:
        """An overloaded relay may keep a backlog or lose its connection, so it is made anew."""
        nonlocal is_spent
        if is_spent:
            for process in chain.processes:
                process.kill()
            with Lab() as lab:
                return Chain(lab, chain.relay, options).offer(mbit)
        trial = chain.offer(mbit)
        is_spent = trial.goodput_mbit < peak.KEEPS_UP * mbit
        return trial

    if options.offer:
        trials = [attempt(mbit) for mbit in options.offer]
    elif earlier:
        start = max(peak.SLOWEST_MBIT, *(run["peak_mbit"] for run in earlier))
        trials = peak.search(attempt, start, 1.2)
    else:
        trials = peak.search(attempt, FIRST_OFFER_MBIT, 2)
    progress("  offered>delivered: " +
             " ".join(f"{trial.offered_mbit:.0f}>{trial.goodput_mbit:.0f}" for trial in trials))
    best = max(trials, key=lambda trial: trial.goodput_mbit)
    return {"peak_mbit": best.goodput_mbit, "peak_offered_mbit": best.offered_mbit,
            "peak_loss_percent": best.loss_percent}


def hold(relay: str, options: argparse.Namespace) -> None:
    with Lab() as lab:
        chain = Chain(lab, relay, options)
        stream = chain.stream(options.hold, options.seconds,
                              SINK_NAP_MS if options.hold >= FIRST_OFFER_MBIT else 0, options.fps)
        print("perf record -g -p", ",".join(map(str, chain.pids)), flush=True)
        watched = [*chain.processes, stream.source, stream.sink]
        for process in watched:
            print(f"  {process.pid}: {process.name}", flush=True)
        began, before = time.monotonic(), [processor_seconds([p.pid]) for p in watched]
        time.sleep(options.seconds)
        used = [processor_seconds([p.pid]) - then for p, then in zip(watched, before)]
        elapsed = time.monotonic() - began
        trial = chain.judge(stream, options.hold)
    datagrams = trial.goodput_mbit * 1e6 / 8 / DATAGRAM_SIZE * elapsed
    print(f"\n{trial.goodput_mbit:,.0f} Mbit/s delivered, {trial.loss_percent:.2f}% lost\n")
    results.print_table(("process", "% of a core", "us a datagram"), [
        (process.name, cell(100 * seconds / elapsed, 1), cell(ratio(1e6 * seconds, datagrams), 2))
        for process, seconds in zip(watched, used)])


def summarise(runs: list[Figures]) -> Figures:
    """Medians. The offer and the loss at the peak are those of the run whose peak is the median."""
    medians = {name: statistics.median_low(run[name] for run in runs) for name in runs[0]}
    if "peak_mbit" in medians:
        middle = next(run for run in runs if run["peak_mbit"] == medians["peak_mbit"])
        medians |= {name: value for name, value in middle.items() if name.startswith("peak")}
    return medians


def compare(medians: dict[str, Figures], figure: str, relay: str, peer: str) -> Optional[float]:
    return ratio(medians.get(relay, {}).get(figure), medians.get(peer, {}).get(figure))


def heading(load: str) -> str:
    mbit, fps = LOADS[load]
    return f"{mbit} Mbit/s" + ", by frames" * bool(fps)


def targets(medians: dict[str, Figures]) -> list[Target]:
    def peak_over(relay: str, peer: str, at_least: float) -> Target:
        return Target(f"peak, {relay} / {peer}", compare(medians, "peak_mbit", relay, peer),
                      at_least)

    def time_over_srt(relay: str, load: str, at_most: float) -> Target:
        return Target(f"processor time at {heading(load)}, {relay} / srt",
                      compare(medians, f"cpu_us_{load}", relay, "srt"), at_most=at_most)
    return [
        *(time_over_srt("dccp+direct", load, 1 if mbit < 100 else 0.5)
          for load, (mbit, _) in LOADS.items()),
        peak_over("dccp+direct", "srt", 3),
        peak_over("dccp+direct+passphrase", "srt+aes", 2),
        peak_over("dccp+direct+dtls", "srt+aes", 2),
        time_over_srt("dccp", "100", 0.75),
        peak_over("dccp", "srt", 3),
        peak_over("dccp+udp", "srt", 5),
        peak_over("dccp+dtls", "srt+aes", 2),
        peak_over("dccp?ccid=3", "dccp", 0.8),
        Target("delay, dccp / socat", compare(medians, "delay_ms", "dccp", "socat"), at_most=2),
    ]


def print_table(title: str, medians: dict[str, Figures],
                columns: dict[str, Callable[[str], str]]) -> None:
    """Each column is a function of the relay. Rows with nothing measured are left out."""
    rows = [(f"`{relay}`", *(column(relay) for column in columns.values())) for relay in medians]
    rows = [row for row in rows if any(row[1:])]
    if rows:
        print(f"{title}:\n")
        results.print_table(("relay", *columns), rows)


def print_tables(medians: dict[str, Figures]) -> None:
    def column(figure: str, decimals: int, peer: str = "") -> Callable[[str], str]:
        def text(relay: str) -> str:
            is_encrypted = "+dtls" in relay or "passphrase" in relay
            its_peer = "srt+aes" if peer == "srt" and is_encrypted else peer
            is_compared = relays.is_ours(relay) or relay == "bare"
            over = compare(medians, figure, relay, its_peer) if is_compared else None
            return cell(medians[relay].get(figure), decimals) + (f" ({over:.2f})" if over else "")
        return text

    print_table("Processor time for a datagram in microseconds, and as a share of SRT's", medians,
                {heading(load): column(f"cpu_us_{load}", 1, "srt") for load in LOADS})
    print_table("Wake-ups for a datagram", medians,
                {heading(load): column(f"wake_ups_{load}", 2) for load in LOADS})
    print_table("The peak, as a multiple of SRT's with the same encryption, and the delay", medians,
                {"peak, Mbit/s": column("peak_mbit", 0, "srt"),
                 "loss there, %": column("peak_loss_percent", 1),
                 f"median delay at {DELAY_MBIT} Mbit/s, ms": column("delay_ms", 3)})
    results.print_targets(targets(medians))


def build_ratios(runs: dict[str, list[Figures]]) -> dict[str, dict[str, Figures]]:
    """This build's figures over the other's. Each ratio is of two runs that were made in a row."""
    def spread(relay: str, figure: str) -> Figures:
        each = [ratio(this[figure], other[figure])
                for this, other in zip(runs[relay], runs[relay + OTHER])]
        known = [value for value in each if value is not None] or [math.nan]
        return {"median": statistics.median(known), "lowest": min(known), "highest": max(known)}

    return {relay: {figure: spread(relay, figure) for figure in COMPARED.values()
                    if figure in runs[relay][0]} for relay in runs if relay + OTHER in runs}


def print_build_ratios(ratios: dict[str, dict[str, Figures]]) -> None:
    results.print_table(("this build / the other (lowest-highest)", *COMPARED), [
        (relay, *("{median:.2f} ({lowest:.2f}-{highest:.2f})".format(**row[figure])
                  if figure in row else "" for figure in COMPARED.values()))
        for relay, row in ratios.items()])


def turns(options: argparse.Namespace, run: int) -> Iterator[str]:
    """Relays take turns, so that a change in the machine's load falls on all of them."""
    for relay in dict.fromkeys(options.relays or TABLE):
        if not measures_of(relay, options):
            continue
        builds = [relay, relay + OTHER] if options.against and relays.is_ours(relay) else [relay]
        yield from reversed(builds) if run % 2 else builds


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench speed", description=__doc__,
                                     epilog=EXAMPLES,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("relays", metavar="RELAY", nargs="*", type=relays.name_argument,
                        help=relays.HELP)
    parser.add_argument("--against", metavar="DIR", type=relays.build_argument,
                        help="also measure our rows on this build directory, and give the ratios")
    parser.add_argument("-m", "--measures", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--loads", nargs="+", choices=LOADS, default=list(LOADS),
                        help="Mbit/s for the processor time; with f, a frame at a time")
    parser.add_argument("--seconds", type=results.positive, default=1,
                        help="the length of each trial, after its warm-up (default 1)")
    parser.add_argument("--runs", type=results.count, default=3,
                        help="runs to take each median of (default 3)")
    parser.add_argument("--offer", metavar="MBIT", type=results.positive, nargs="+",
                        help="rates to try for the peak, instead of a search")
    parser.add_argument("--hold", metavar="MBIT", type=results.positive,
                        help="only load one relay for --seconds, and show each process's share")
    parser.add_argument("--rtt", metavar="MS", type=results.positive,
                        help="put the delay line on the path; it limits the peak")
    parser.add_argument("--fps", type=results.count, default=0,
                        help="with --hold, send a frame at a time")
    parser.add_argument("--gso", action="store_true",
                        help="the source and the sink use GSO and GRO, which ffmpeg does not")
    parser.add_argument("--no-gso", action="store_false", dest="gso", help="the default")
    results.add_page_argument(parser, "speed")
    parser.add_argument("--json", action="store_true", help="print every run's figures as well")
    options = parser.parse_args()
    if options.hold and (len(options.relays) != 1 or options.json or options.against):
        parser.error("--hold takes one RELAY, and neither --json nor --against")
    return options


def main() -> None:
    options = parse_arguments()
    if options.hold:
        hold(options.relays[0], options)
        return
    machine = results.machine()
    runs: dict[str, list[Figures]] = defaultdict(list)
    for run in range(options.runs):
        for relay in turns(options, run):
            progress(f"run {run + 1} of {options.runs}: {relay}")
            runs[relay].append(measure(relay, runs[relay], options))
    medians = {relay: summarise(figures) for relay, figures in runs.items()}
    if options.json:
        print(json.dumps({"machine": machine, "medians": medians, "runs": runs,
                          "build_ratios": build_ratios(runs),
                          "targets": [target.as_json() for target in targets(medians)]}))
    else:
        with results.copied_to(options.page):
            print(f"{machine}. Medians of {options.runs}, from a source and a sink "
                  f"{'with' if options.gso else 'without'} offload.\n")
            print_tables(medians)
            print_build_ratios(build_ratios(runs))


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"speed: {failure}")
