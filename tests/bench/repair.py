"""A stream over a lossy path: how much of it arrives, and how late?"""

import argparse
import sys
import time
from typing import Any, Sequence

from lab import Lab, LabError

from . import overload, relays
from .delay_line import DelayLine, Link
from .traffic import PacedStream

RELAYS = ("srt", "rist", "dccp", "dccp?repair=1", "dccp?repair=1&ccid=3")
PATHS = ("0:0", "0:2", "20:2", "80:2")
OVERLOADED = ("dccp", "dccp?repair=1")
HEADINGS = ("relay", "arrived, %", "median delay, ms", "99% delay, ms", "out of order")
# dccp-proxy connects on the first datagram, and the others beforehand. No handshake meets loss.
CLEAN_START = 0.3


def measure(relay: str, rtt_ms: float, loss: float, options: argparse.Namespace) -> list[str]:
    with Lab() as lab:
        if rtt_ms:
            DelayLine(lab, Link(rtt_ms))
        relays.by_name(relay)(lab)
        stream = PacedStream(lab, options.rate, options.seconds)
        if loss:
            time.sleep(CLEAN_START)
            for host in lab.a, lab.b:
                lab.loss(loss, toward=host)
        report: dict[str, Any] = stream.finish(stragglers=1)
        if not report["received"] or report["damaged"]:
            raise LabError(f"{relay} gave {report}:\n{lab.report()}")
    return [f"`{relay}`", f"{100 * report['received'] / stream.count:.2f}",
            f"{report['delay_p50_ms']:.1f}", f"{report['delay_p99_ms']:.1f}",
            str(report["reordered"])]


def print_row(cells: Sequence[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def path(text: str) -> tuple[float, float]:
    rtt_ms, loss = map(float, text.split(":"))
    if not (0 <= rtt_ms <= 1000 and 0 <= loss < 100):
        raise ValueError(text)
    return rtt_ms, loss


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench repair", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("relays", metavar="RELAY", nargs="*", default=RELAYS,
                        help="socat, srt, rist, or dccp with any URL keys")
    parser.add_argument("--paths", metavar="RTT:LOSS", type=path, nargs="+",
                        default=[path(text) for text in PATHS],
                        help="added round trip in ms, and loss each way in percent")
    parser.add_argument("--rate", type=float, default=5, help="the stream's rate, Mbit/s")
    parser.add_argument("--seconds", type=float, default=7, help="the length of a run")
    parser.add_argument("--no-overload", action="store_true", help="leave out the last table")
    options = parser.parse_args()
    if not (options.rate > 0 and options.seconds > 0):
        parser.error("--rate and --seconds must be above 0")
    try:
        for relay in options.relays:
            relays.by_name(relay)
    except ValueError as error:
        parser.error(str(error))
    return options


def main() -> None:
    options = parse_arguments()
    for rtt_ms, loss in options.paths:
        length = f"{rtt_ms:g} ms RTT" if rtt_ms else "LAN"
        print(f"{options.rate:g} Mbit/s, {length}, {loss:g}% loss each way:\n")
        print_row(HEADINGS)
        print_row(["---", *["---:"] * (len(HEADINGS) - 1)])
        for relay in options.relays:
            print_row(measure(relay, rtt_ms, loss, options))
        print()
    if not options.no_overload:
        load = argparse.Namespace(offered=20, link=10, queue=50, seconds=10)
        print(f"{load.offered} Mbit/s into a {load.link} Mbit/s link, beside TCP:\n")
        overload.print_table({relay: [overload.measure(relay, load)] for relay in OVERLOADED})


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"repair: {failure}")
