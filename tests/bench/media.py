"""What share of the relays' processor time goes into recognising and parsing video?"""

import argparse
import json
import statistics
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Iterable

from lab import TIMEOUT, Lab, LabError
from lab.process import unwrapped

from . import relays, results
from .results import Target, cell
from .streams import STREAMS

MOST_PERCENT = 10
FILM_SECONDS = 2  # it is sent in a loop
PICTURE_SIZE = "1280x720"
SAMPLES_PER_SECOND = 1999
STACK_BYTES = 4096
ENDS = ("receiver", "sender")  # in the order of their start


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


def share_percent(stacks: str, functions: set[str]) -> dict[int, float]:
    """For each process in the output of `perf script`: its samples with such a function on the
    stack, so that what they spend in libc counts too."""
    samples: Counter[int] = Counter()
    inside: Counter[int] = Counter()
    for sample in filter(str.strip, stacks.split("\n\n")):
        pid, *words = sample.split()
        samples[int(pid)] += 1
        inside[int(pid)] += not functions.isdisjoint(words)
    return {pid: 100 * inside[pid] / count for pid, count in samples.items()}


def measure(name: str, options: argparse.Namespace) -> dict[str, float]:
    stream = STREAMS[name]._replace(size=PICTURE_SIZE)
    film = stream.file(options.video, FILM_SECONDS)
    loops = max(round(options.seconds / FILM_SECONDS), 1)
    with Lab() as lab:
        relays.start(lab, options.relay, relays.Setup(None, options.keys, options.caller_keys,
                                                      options.build))
        lab.b.udp_socket(relays.LOOPBACK, relays.OUTPUT_PORT)
        pids = [each.pid for each in lab.processes if each.command.startswith("dccp-proxy")]
        profile = lab.new_path("profile")
        lab.a.run("perf", "record", "-q", "--no-buildid-cache", "-e", "cpu-clock", "-F",
                  SAMPLES_PER_SECOND, f"--call-graph=dwarf,{STACK_BYTES}", "-o", profile,
                  "-p", ",".join(map(str, pids)), "--",
                  *stream.sender(film, options.video, relays.LOOPBACK, relays.INPUT_PORT, loops),
                  timeout=options.seconds + TIMEOUT)
        shares = share_percent(lab.a.run("perf", "script", "-i", profile, "-F", "pid,ip,sym",
                                         "--no-inline", timeout=600).text,
                               media_functions(options.build))
        lab.finish()
    if not shares.get(pids[-1]):
        raise LabError(f"no sample found the sender in proxy/media with the stream {name}")
    return {end: shares.get(pid, 0) for end, pid in zip(ENDS, pids)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench media", description=__doc__)
    parser.add_argument("relay", metavar="RELAY", nargs="?", default="dccp+udp",
                        choices=relays.SCHEMES, help="%(choices)s (default %(default)s)")
    parser.add_argument("--streams", metavar="NAME", nargs="+", default=["no-b", "split", "mpeg2"],
                        choices=[name for name, each in STREAMS.items() if not each.by_gstreamer],
                        help="%(choices)s (default no-b split mpeg2)")
    parser.add_argument("--video", metavar="MBIT", type=results.positive, default=100,
                        help="the rate of the video (default 100)")
    parser.add_argument("--seconds", type=results.positive, default=6,
                        help="the length of a run (default 6)")
    parser.add_argument("--runs", type=results.count, default=1, help="(default 1)")
    relays.add_arguments(parser)
    results.add_arguments(parser, "media")
    options = parser.parse_args()
    machine = results.machine()
    runs = {name: [measure(name, options) for _ in range(options.runs)]
            for name in options.streams}
    medians = {name: {end: statistics.median(run[end] for run in each) for end in ENDS}
               for name, each in runs.items()}
    with results.copied_to(options.page):
        print(f"{machine}. `{options.relay}` at {options.video:g} Mbit/s.\n")
        results.print_table(("stream", *(f"{end}, %" for end in ENDS)),
                            [(name, *(cell(row[end], 1) for end in ENDS))
                             for name, row in medians.items()])
        results.print_targets([Target("the largest share, %", at_most=MOST_PERCENT, value=max(
            share for row in medians.values() for share in row.values()))])
    if options.json:
        options.json.write_text(json.dumps({"machine": machine, "medians": medians,
                                            "runs": runs}) + "\n")


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"media: {failure}")
