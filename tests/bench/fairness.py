"""Is a relay fair? Offers it twice the link: beside TCP, beside itself, alone, and when policed."""

import argparse
import json
import statistics
import sys
from collections import Counter
from itertools import zip_longest
from typing import Any, Iterator, NamedTuple, Optional

from lab import Lab, LabError, program

from . import relays, results, runner
from .delay_line import DelayLine, Link
from .receiver import Receiver
from .results import Target, cell
from .traffic import DATAGRAM_SIZE, TcpFlow

GROUPS = {"tcp": "Beside one TCP flow", "crowd": "Beside four TCP flows", "alone": "Alone",
          "policer": "Behind a policer", "own": "Beside its own kind"}
BASELINE = "tcp"  # in the place of a relay: one more TCP flow of the same kind
STAGGER = 10  # seconds between the starts of our own flows
BUCKET_MS = 100
COLUMNS = {"stream_percent": ("stream, % of link", 0), "tcp_percent": ("each TCP, % of link", 0),
           "baseline_percent": ("the same beside TCP", 0), "tcp_keeps": ("TCP keeps", 2),
           "fair_shares": ("fair shares", 2), "jain": ("Jain index", 2),
           "used_percent": ("link used, %", 0), "dropped_percent": ("dropped, %", 1),
           "queue_ms": ("median queue, ms", 1)}

Figures = dict[str, float]

EXAMPLES = """examples:
  scripts/bench fairness 'dccp+udp?ccid=2' 'dccp+udp?ccid=3'
  scripts/bench fairness dccp+udp srt --groups tcp --tcp cubic --rtt 60 --queues 1
"""


class Scenario(NamedTuple):
    group: str
    name: str
    link: Link
    tcp: tuple[str, ...] = ()  # the congestion control of each TCP flow
    streams: int = 1


class Case(NamedTuple):
    scenario: Scenario
    relay: str

    def __str__(self) -> str:
        return f"{self.scenario.group}, {self.scenario.name}, {self.relay}"


class Measurement(NamedTuple):
    stream_mbit: list[float]
    tcp_mbit: list[float]
    used_mbit: float  # with headers
    dropped_percent: float
    queue_ms: float
    disturbance: Optional[str]


def scenarios(options: argparse.Namespace) -> Iterator[Scenario]:
    def queued(rtt: float, queue_ms: float) -> Link:
        return Link(rtt, options.link, queue_ms)

    middle = statistics.median_low(options.rtt)
    for tcp in options.tcp:
        for rtt in options.rtt:
            for bdps in options.queues:
                yield Scenario("tcp", f"{tcp}, {rtt:g} ms, {bdps:g} BDP", queued(rtt, bdps * rtt),
                               (tcp,))
        yield Scenario("crowd", f"{tcp}, {middle:g} ms, 1 BDP", queued(middle, middle), (tcp,) * 4)
    for rtt in options.rtt:
        yield Scenario("alone", f"{rtt:g} ms, 1 BDP", queued(rtt, rtt))
        yield Scenario("alone", f"{rtt:g} ms, 1 s of queue", queued(rtt, 1000))
        yield Scenario("policer", f"{rtt:g} ms",
                       Link(rtt, policer=(options.link, round(options.link * 125 * BUCKET_MS))))
    for streams in 2, 4:
        yield Scenario("own", f"{streams} flows, {middle:g} ms, 1 BDP", queued(middle, middle),
                       streams=streams)


def start_stream(lab: Lab, size: int, mbit: float, seconds: float) -> None:
    lab.a.start(program("tests/bench/udp-source"), relays.LOOPBACK, relays.INPUT_PORT, mbit, size,
                round(seconds * mbit * 1e6 / 8 / size))


def measure(case: Case, options: argparse.Namespace) -> Measurement:
    scenario, is_baseline = case.scenario, case.relay == BASELINE
    # The receiver tells the streams apart by the size of their datagrams.
    sizes = [] if is_baseline else [DATAGRAM_SIZE - index for index in range(scenario.streams)]
    begin = STAGGER * (scenario.streams - 1) + options.warm_up
    arrived: Counter[int] = Counter()
    with Lab() as lab:
        with runner.STARTING:
            line = DelayLine(lab, scenario.link)
            if not is_baseline:
                relays.start(lab, case.relay, relays.Setup(
                    keys=options.keys, caller_keys=options.caller_keys, build=options.build))
            receiver = Receiver(lab)
            flows = [TcpFlow(lab, kind) for kind in scenario.tcp + scenario.tcp[:is_baseline]]

        def count() -> None:
            arrived.update(len(datagram) for datagram, _ in receiver.waiting())
        line.start()
        watch = runner.Stopwatch()
        for flow in flows:
            flow.start()
        for index, size in enumerate(sizes):
            watch.wait_until(STAGGER * index, count)
            start_stream(lab, size, 2 * options.link, begin + options.seconds + 5)
        watch.wait_until(begin, count)

        line.start()
        arrived.clear()
        began, before = watch.elapsed, [flow.received for flow in flows]
        watch.wait_until(began + options.seconds, count)
        to_mbit = 8e-6 / (watch.elapsed - began)
        tcp_mbit = [(flow.received - then) * to_mbit for flow, then in zip(flows, before)]
        for flow in flows:
            flow.stop()
        report = line.finish()
        if relays.is_ours(case.relay):
            lab.finish()
    return Measurement([arrived[size] * size * to_mbit for size in sizes], tcp_mbit,
                       report.forward.sent_bytes * to_mbit, report.forward.dropped_percent,
                       report.forward.median_queue_ms, watch.disturbance([report]))


def jain_index(rates: list[float]) -> float:
    return sum(rates) ** 2 / len(rates) / sum(rate ** 2 for rate in rates) if any(rates) else 0


def figures(run: Measurement, baseline: Optional[Measurement], link_mbit: float) -> Figures:
    found = {"stream_percent": 100 * sum(run.stream_mbit) / link_mbit,
             "used_percent": 100 * run.used_mbit / link_mbit,
             "dropped_percent": run.dropped_percent, "queue_ms": run.queue_ms}
    if baseline:
        each, usual = statistics.mean(run.tcp_mbit), statistics.mean(baseline.tcp_mbit)
        if not usual:
            raise LabError("TCP carried nothing even beside TCP; the run is too short")
        found |= {"tcp_percent": 100 * each / link_mbit, "tcp_keeps": each / usual,
                  "baseline_percent": 100 * usual / link_mbit,
                  "fair_shares": sum(run.stream_mbit) / usual}
    if len(run.stream_mbit) > 1:
        found["jain"] = jain_index(run.stream_mbit)
    return found


def targets(group: str, found: Figures) -> list[Target]:
    def aim(name: str, **bound: float) -> Target:
        return Target(COLUMNS[name][0].split(",")[0], found.get(name), **bound)

    return {"tcp": [aim("tcp_keeps", at_least=0.8), aim("stream_percent", at_least=30)],
            "crowd": [aim("fair_shares", at_most=2)],
            "alone": [aim("used_percent", at_least=90), aim("dropped_percent", at_most=2),
                      aim("queue_ms", at_most=50)],
            "policer": [aim("dropped_percent", at_most=5)],
            "own": [aim("jain", at_least=0.9)]}[group]


def summarise(case: Case, runs: dict[Case, list[Measurement]], link_mbit: float) -> dict[str, Any]:
    baselines = runs.get(Case(case.scenario, BASELINE), [])
    each = [{**figures(run, baseline, link_mbit),
             "disturbance": run.disturbance or (baseline and baseline.disturbance)}
            for run, baseline in zip_longest(runs[case], baselines)]
    counted = results.undisturbed(each)
    medians = {name: statistics.median(run[name] for run in counted)
               for name in COLUMNS if name in counted[0]}
    return {"group": case.scenario.group, "scenario": case.scenario.name, "relay": case.relay,
            "medians": medians, "disturbed": bool(counted[0]["disturbance"]),
            "missed": [aim.what for aim in targets(case.scenario.group, medians) if not aim.met],
            "runs": [run._asdict() for run in runs[case]],
            "baselines": [run._asdict() for run in baselines]}


def print_tables(rows: list[dict[str, Any]]) -> None:
    for group in dict.fromkeys(row["group"] for row in rows):
        print(f"{GROUPS[group]}:\n")
        results.print_table(
            ("scenario", "relay", *(heading for heading, _ in COLUMNS.values()), "aims missed"),
            [(row["scenario"], f"`{row['relay']}`" + results.MARK * row["disturbed"],
              *(cell(row["medians"].get(name), places) for name, (_, places) in COLUMNS.items()),
              ", ".join(row["missed"]) or "none") for row in rows if row["group"] == group])
    if any(row["disturbed"] for row in rows):
        print(results.FOOTNOTE)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench fairness", description=__doc__,
                                     epilog=EXAMPLES,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("relays", metavar="RELAY", nargs="*", default=["dccp+udp"],
                        type=relays.name_argument, help=f"{relays.HELP} (default dccp+udp)")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS),
                        help="the kinds of scenario (default all)")
    parser.add_argument("--tcp", nargs="+", choices=("cubic", "reno", "bbr"),
                        default=["cubic", "reno"], help="the competitors (default cubic reno)")
    parser.add_argument("--rtt", metavar="MS", type=results.positive, nargs="+",
                        default=[10, 60, 200], help="round-trip times (default 10 60 200)")
    parser.add_argument("--queues", metavar="BDP", type=results.positive, nargs="+",
                        default=[0.25, 1, 4], help="queues beside one TCP flow, as multiples of "
                        "the bandwidth-delay product (default 0.25 1 4)")
    parser.add_argument("--link", metavar="MBIT", type=results.positive, default=10,
                        help="the link's rate (default 10)")
    parser.add_argument("--warm-up", metavar="SECONDS", type=results.positive, default=10,
                        help="the time after the last flow starts that does not count (default 10)")
    parser.add_argument("--seconds", type=results.positive, default=30,
                        help="the time that counts (default 30)")
    parser.add_argument("--runs", type=results.count, default=1,
                        help="runs to take each median of (default 1)")
    relays.add_arguments(parser)
    runner.add_arguments(parser, jobs_per_core=1.5)
    results.add_arguments(parser, "fairness")
    options = parser.parse_args()
    if "own" in options.groups and not all(map(relays.is_ours, options.relays)):
        results.progress("skipping the group own for peers: they put all streams in one flow")
    return options


def main() -> None:
    options = parse_arguments()
    machine = results.machine()
    runs: dict[Case, list[Measurement]] = {
        Case(scenario, relay): [] for scenario in scenarios(options)
        for relay in [*options.relays, *[BASELINE] * bool(scenario.tcp)]
        if scenario.group in options.groups and (scenario.streams == 1 or relays.is_ours(relay))}
    cases = list(runs) * options.runs
    for case, run in zip(cases, runner.run_all(lambda c: measure(c, options), cases, options)):
        runs[case].append(run)
    rows = [summarise(case, runs, options.link) for case in runs if case.relay != BASELINE]
    with results.copied_to(options.page):
        print(f"{machine}. The link has {options.link:g} Mbit/s. Runs: {options.runs}.\n")
        print_tables(rows)
    if options.json:
        options.json.write_text(
            json.dumps({"machine": machine, "arguments": sys.argv[1:], "rows": rows}) + "\n")


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"fairness: {failure}")
