"""What share of the relays' processor time goes into recognising and parsing video?"""

import argparse
import json
import re
import statistics
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Iterable

from lab import TIMEOUT, Lab, LabError
from lab.process import unwrapped

from . import relays, results, runner
from .results import Target, cell
from .streams import STREAMS, Stream

MOST_PERCENT = 10
FILM_SECONDS = 2  # it is sent in a loop
PICTURE_SIZE = "1280x720"
SAMPLES_PER_SECOND = 1999
LEAST_CARRIED = 0.95
STACK_BYTES = 4096
ENDS = ("receiver", "sender")  # in the order of their start
WITH_DAEMONS = "both, with any dccpd"
FIGURES = (*ENDS, WITH_DAEMONS)


def functions_in(files: Iterable[Path]) -> Counter[str]:
    listing = subprocess.run(["nm", "--defined-only", "--portability", *files],
                             capture_output=True, text=True, check=True).stdout
    return Counter(words[0] for words in map(str.split, listing.splitlines())
                   if words[1:2] in (["t"], ["T"]))


def media_functions(build: Path) -> set[str]:
    """Without those whose name a function elsewhere has too. Their callers stand for them."""
    objects = list(build.glob("proxy/media/*.o"))
    if not objects:
        raise LabError(f"{build} has no objects of proxy/media")
    everywhere = functions_in([unwrapped("dccp-proxy", build)])
    return {name for name, count in functions_in(objects).items() if everywhere[name] <= count}


def count_samples(stacks: str, functions: set[str]) -> tuple[Counter[int], Counter[int]]:
    """By process, in the output of `perf script`: all, and those with such a function anywhere on
    the stack, so that what it spends in libc counts too."""
    samples: Counter[int] = Counter()
    inside: Counter[int] = Counter()
    for sample in filter(str.strip, stacks.split("\n\n")):
        pid, *words = sample.split()
        samples[int(pid)] += 1
        inside[int(pid)] += not functions.isdisjoint(words)
    return samples, inside


def prepare(name: str, mbit: float) -> tuple[Stream, Path]:
    stream = STREAMS[name]._replace(size=PICTURE_SIZE)
    return stream, stream.file(mbit, FILM_SECONDS)


def measure(relay: str, name: str, options: argparse.Namespace) -> dict[str, float]:
    stream, film = prepare(name, options.video)
    loops = max(round(options.seconds / FILM_SECONDS), 1)
    with Lab() as lab:
        relays.start(lab, relay,
                     relays.Setup(None, options.keys, options.caller_keys, options.build))
        lab.b.udp_socket(relays.LOOPBACK, relays.OUTPUT_PORT)
        proxies = [each for each in lab.processes if each.command.startswith("dccp-proxy")]
        pids = [each.pid for each in proxies]
        daemons = [each.pid for each in lab.processes if each.command.startswith("dccpd")]
        profile = lab.new_path("profile")
        lab.a.run("perf", "record", "-q", "--no-buildid-cache", "-e", "cpu-clock", "-F",
                  SAMPLES_PER_SECOND, f"--call-graph=dwarf,{STACK_BYTES}", "-o", profile,
                  "-p", ",".join(map(str, pids + daemons)), "--",
                  *stream.sender(film, options.video, relays.LOOPBACK, relays.INPUT_PORT, loops),
                  timeout=options.seconds + TIMEOUT)
        stacks = lab.a.run("perf", "script", "-i", profile, "-F", "pid,ip,sym", "--no-inline",
                           timeout=600).text
        lab.finish()
        logs = "".join(each.log for each in proxies)
    came, left = (sum(map(int, re.findall(rf"udp_{way}_bytes=(\d+)", logs)))
                  for way in ("in", "out"))
    if left < LEAST_CARRIED * came:
        raise LabError(f"{relay} did not carry the stream {name}; is the machine busy?\n{logs}")
    samples, inside = count_samples(stacks, media_functions(options.build))
    if not all(inside[pid] for pid in pids):
        raise LabError(f"no sample found a relay in proxy/media with the stream {name}")
    return {**{end: 100 * inside[pid] / samples[pid] for end, pid in zip(ENDS, pids)},
            WITH_DAEMONS: 100 * sum(inside[pid] for pid in pids) / samples.total()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench media", description=__doc__)
    parser.add_argument("--relays", metavar="RELAY", nargs="+", choices=relays.SCHEMES,
                        default=["dccp+direct", "dccp+udp"],
                        help="%(choices)s (default dccp+direct dccp+udp)")
    parser.add_argument("--streams", metavar="NAME", nargs="+", default=["no-b", "split"],
                        choices=[name for name, each in STREAMS.items() if not each.by_gstreamer],
                        help="%(choices)s (default no-b split)")
    parser.add_argument("--video", metavar="MBIT", type=results.positive, default=100,
                        help="the rate of the video (default 100)")
    parser.add_argument("--seconds", type=results.positive, default=6,
                        help="the length of a run (default 6)")
    parser.add_argument("--runs", type=results.count, default=1, help="(default 1)")
    relays.add_arguments(parser)
    results.add_arguments(parser, "media")
    options = parser.parse_args()
    machine = results.machine()
    for name in options.streams:
        prepare(name, options.video)
    runner.take_priority()
    runs = {f"`{relay}`, {name}": [measure(relay, name, options) for _ in range(options.runs)]
            for relay in options.relays for name in options.streams}
    medians = {name: {end: statistics.median(run[end] for run in each) for end in FIGURES}
               for name, each in runs.items()}
    with results.copied_to(options.page):
        print(f"{machine}. The video has {options.video:g} Mbit/s.\n")
        results.print_table(("relay and stream", *(f"{end}, %" for end in FIGURES)),
                            [(name, *(cell(row[end], 1) for end in FIGURES))
                             for name, row in medians.items()])
        results.print_targets([Target("the largest share, %", at_most=MOST_PERCENT, value=max(
            row[end] for row in medians.values() for end in ENDS))])
    if options.json:
        options.json.write_text(json.dumps({"machine": machine, "medians": medians,
                                            "runs": runs}) + "\n")


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"media: {failure}")
