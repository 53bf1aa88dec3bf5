"""A stream too fast for its link, beside one TCP Reno flow: what does each get?"""

import argparse
import json
import statistics
import sys
from typing import NamedTuple

from lab import Lab, LabError

from . import relays
from .traffic import DATAGRAM_SIZE, PacedStream, RenoFlow


class Figures(NamedTuple):
    stream_mbit: float
    tcp_mbit: float
    delay_p50_ms: float
    delay_p99_ms: float
    link_drops: float


HEADINGS = ("stream, Mbit/s", "TCP, Mbit/s", "median delay, ms", "99% delay, ms", "link drops")
DECIMALS = (2, 2, 1, 1, 0)


def measure(relay: str, options: argparse.Namespace) -> Figures:
    with Lab() as lab:
        lab.bottleneck(lab.b, options.link, options.queue)
        relays.by_name(relay)(lab)
        competitor = RenoFlow(lab)
        stream = PacedStream(lab, options.offered, options.seconds)
        tcp_mbit = competitor.run(options.seconds)
        drops = lab.bottleneck_drops(lab.b)
        report = stream.finish(stragglers=1)
        if not report["received"]:
            raise LabError(f"nothing came through {relay}:\n{lab.report()}")
        if relays.is_ours(relay):
            lab.finish()
    return Figures(report["received"] * DATAGRAM_SIZE * 8 / options.seconds / 1e6, tcp_mbit,
                   report["delay_p50_ms"], report["delay_p99_ms"], drops)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench overload", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("relays", metavar="RELAY", nargs="*", default=[*relays.PEERS, "dccp"],
                        help="socat, srt, rist, or dccp with any URL keys: 'dccp?latency=60'")
    parser.add_argument("--offered", type=float, default=20, help="the stream's rate, Mbit/s")
    parser.add_argument("--link", type=float, default=10, help="the link's rate, Mbit/s")
    parser.add_argument("--queue", type=int, default=50, help="the link's queue, ms")
    parser.add_argument("--seconds", type=float, default=10, help="the length of a run")
    parser.add_argument("--runs", type=int, default=3, help="runs to take each median of")
    parser.add_argument("--json", action="store_true", help="print every run's figures instead")
    options = parser.parse_args()
    for name in ("offered", "link", "queue", "seconds", "runs"):
        if not getattr(options, name) > 0:
            parser.error(f"--{name} must be above 0")
    try:
        for relay in options.relays:
            relays.by_name(relay)
    except ValueError as error:
        parser.error(str(error))
    return options


def print_table(runs: dict[str, list[Figures]]) -> None:
    width = max(len(name) for name in ("relay", *runs))
    print("|", " | ".join(["relay".ljust(width), *HEADINGS]), "|")
    print("|", " | ".join(["-" * width, *("-" * (len(h) - 1) + ":" for h in HEADINGS)]), "|")
    for relay, figures in runs.items():
        cells = [f"{statistics.median(column):{len(heading)},.{decimals}f}"
                 for column, heading, decimals in zip(zip(*figures), HEADINGS, DECIMALS)]
        print("|", " | ".join([relay.ljust(width), *cells]), "|")


def main() -> None:
    options = parse_arguments()
    runs: dict[str, list[Figures]] = {relay: [] for relay in options.relays}
    # Relays take turns, so that a change in the machine's load falls on all of them.
    for run in range(options.runs):
        for relay, figures in runs.items():
            print(f"run {run + 1} of {options.runs}: {relay}", file=sys.stderr)
            figures.append(measure(relay, options))
    if options.json:
        print(json.dumps({relay: [f._asdict() for f in runs[relay]] for relay in runs}))
    else:
        print_table(runs)


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"overload: {failure}")
