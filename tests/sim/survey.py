"""What a viewer sees in the simulator, on the shipped paths or on paths drawn at random."""

import argparse
import itertools
import json
import math
import os
import random
import shlex
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.paths import PATHS as BENCHMARKED_PATHS
from bench.streams import STREAMS
from lab import LabError

from .real_streams import Film
from .simulator import SCENARIOS, flags, invoke

PATHS = ("clean", "wifi", "far", "ocean", "shared", "blackout", "dip", "narrow", "lte", "bond",
         "handover")
FIGURES = ("clean_percent", "damaged_frames", "freeze_s", "audio_percent")
STREAM_SECONDS = 20
# The relays of scripts/bench viewer that the simulator has too.
BENCHMARKED = {"udp": ["--protocol=udp"], "dccp+direct": [], "dccp+udp": []}

EXAMPLES = """examples:
  scripts/survey -- --repair 1 --ccid 3
  scripts/survey --random 200 --json runs.json -- --repair 1
  scripts/survey --streams x265 gstreamer --paths dip narrow --seeds 1
  scripts/survey --beside viewer.json --trace Verizon-LTE-short.up
"""


def random_path(number):
    """dccpsim's flags. The same number always gives the same path."""
    draw = random.Random(number)

    def between(least, most):
        """Each doubling is as likely as any other."""
        return math.exp(draw.uniform(math.log(least), math.log(most)))

    kbit, rtt_ms = round(between(2e3, 100e3)), round(between(5, 600))
    latency_ms = max(4 * rtt_ms, 120)
    both_ways = dict(loss=f"{draw.uniform(0, 3):.2f}%", jitter=f"{between(0.1, 20):.1f}ms")
    if draw.random() < 0.5:
        both_ways["loss_burst"] = f"{draw.uniform(2, 5):.1f}"
    return flags(rate=f"{kbit}k", delay=f"{rtt_ms / 2}ms",
                 queue=f"{max(round(between(0.25, 4) * rtt_ms), 20)}ms", **both_ways,
                 **{f"reverse_{key}": value for key, value in both_ways.items()},
                 protocol="relay", latency=f"{latency_ms}ms", source="mpegts",
                 bitrate=f"{round(kbit * draw.uniform(0.1, 0.5))}k", stop=STREAM_SECONDS,
                 time=STREAM_SECONDS + 10)


def shipped_path(name, trace=None):
    return [str(SCENARIOS / "paths" / f"{name}.conf"),
            *(flags(cellular=trace) if trace and name == "lte" else [])]


def survey(paths, seeds, more=()):
    """`paths` has dccpsim's arguments by name. Returns the medians and the reports of each."""
    def run(arguments):
        return json.loads(invoke(*arguments, "--json").stdout)

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        pending = {name: pool.map(run, [[*arguments, *more, f"--seed={seed}"] for seed in seeds])
                   for name, arguments in paths.items()}
        return {name: summarise([*paths[name], *more], list(reports))
                for name, reports in pending.items()}


def survey_streams(names, paths, seeds, more):
    """Prints a row for each real stream on each path, as soon as it is known."""
    def run(name, path):
        film = Film(name, BENCHMARKED_PATHS[path].video_mbit, STREAM_SECONDS)
        reports = [film.watch(*paths[path], *more, f"--seed={seed}") for seed in seeds]
        return summarise([*film.flags, *paths[path], *more], reports)

    def rows():
        for name, path in cases:
            medians = found[name][path] = pending[name, path].result()
            flows = [report["flows"][0] for report in medians["reports"]]
            worst = min(flows, key=lambda flow: (flow["viewer"]["faults"] == "valid",
                                                 flow["viewer"]["clean_percent"]))
            yield (name, path, *cells(medians),
                   f"{statistics.median(flow['delay_ms']['p99'] for flow in flows):.0f}",
                   "unchanged" if all(flow["viewer"]["is_unchanged"] for flow in flows)
                   else worst["viewer"]["faults"])

    cases = [(name, path) for path in paths for name in names]
    found = {name: {} for name in names}
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        pending = {case: pool.submit(run, *case) for case in cases}
        print_table(("stream", "path", "clean, %", "damaged / freeze, s / audio, %",
                     "99% delay, ms", "the output, in the worst run"), rows())
    return found


def summarise(arguments, reports):
    seen = [report["flows"][0]["viewer"] for report in reports]
    if None in seen:
        sys.exit("survey: the source must be mpegts")
    return {"command": shlex.join(["dccpsim", *arguments]),
            **{name: statistics.median(each[name] for each in seen) for name in FIGURES},
            "clean_range": [pick(each["clean_percent"] for each in seen) for pick in (min, max)],
            "reports": reports}


def cells(medians):
    return ("{clean_percent:.1f} ({clean_range[0]:.0f}-{clean_range[1]:.0f})".format(**medians),
            "{damaged_frames:.0f} / {freeze_s:.1f} / {audio_percent:.1f}".format(**medians))


def print_table(headings, rows):
    for row in itertools.chain([headings, ["---"] * len(headings)], rows):
        print("|", " | ".join(row), "|", flush=True)


def print_worst_tenth(found):
    ranked = sorted(found, key=lambda name: found[name]["clean_percent"])
    clean = [found[name]["clean_percent"] for name in ranked]
    print(f"{sum(each >= 99 for each in clean)} of {len(clean)} paths have 99% clean frames or "
          f"more, and the median path has {statistics.median(clean):.1f}%. The worst tenth:\n")
    print_table(("path", "clean, %", "damaged / freeze, s / audio, %", "command"),
                [(name, *cells(found[name]), f"`{found[name]['command']}`")
                 for name in ranked[:math.ceil(len(ranked) / 10)]])


def compare(benchmark, paths, seeds):
    found = {relay: survey(paths, seeds, more) for relay, more in BENCHMARKED.items()
             if any(relay in benchmark[path] for path in paths)}
    print_table(("path", "relay", "clean, %", "simulated", "damaged / freeze, s / audio, %",
                 "simulated"),
                [(path, f"`{relay}`", *(cell for pair in zip(cells(benchmark[path][relay]),
                                                             cells(found[relay][path]))
                                        for cell in pair))
                 for path in paths for relay in found if relay in benchmark[path]])
    return found


def count(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def benchmark_medians(name):
    try:
        return {path: {relay: {**each, "clean_range": [each["clean_lowest"], each["clean_highest"]]}
                       for relay, each in row.items()}
                for path, row in json.loads(Path(name).read_text())["medians"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise argparse.ArgumentTypeError(f"{name} is no result of scripts/bench viewer: {error}")


def parse_arguments():
    parser = argparse.ArgumentParser(prog="scripts/survey", description=__doc__, epilog=EXAMPLES,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("more", metavar="-- FLAG", nargs="*", help="flags for every run of dccpsim")
    parser.add_argument("--seeds", metavar="N", type=count, default=5,
                        help="run each path with the seeds 1 to N (default 5)")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--paths", metavar="PATH", nargs="+", choices=PATHS, default=PATHS,
                       help=f"{', '.join(PATHS)} (default all)")
    which.add_argument("--random", metavar="N", type=count, help="draw this many paths instead")
    which.add_argument("--beside", metavar="FILE", type=benchmark_medians,
                       help="repeat the runs in this JSON of scripts/bench viewer, and compare")
    parser.add_argument("--streams", metavar="NAME", nargs="+", choices=["all", *STREAMS],
                        help="play real streams, and judge them with ffmpeg's decoder: all, or "
                        + ", ".join(STREAMS))
    parser.add_argument("--first", metavar="N", type=count, default=1,
                        help="the number of the first random path, to draw others (default 1)")
    parser.add_argument("--trace", metavar="FILE", help="the cellular trace, or lte is left out")
    parser.add_argument("--json", metavar="FILE", type=argparse.FileType("w"),
                        help="write the medians and every run's report there")
    options = parser.parse_args()
    if options.beside and options.more:
        parser.error("--beside chooses dccpsim's flags itself")
    if options.streams and (options.beside or options.random):
        parser.error("--streams runs on the shipped paths, so not with --beside or --random")
    return options


def main():
    options = parse_arguments()
    seeds = range(1, options.seeds + 1)
    paths = {name: shipped_path(name, options.trace) for name in options.beside or options.paths
             if name in PATHS and (name != "lte" or options.trace)}
    if options.random:
        numbers = range(options.first, options.first + options.random)
        found = survey({str(n): random_path(n) for n in numbers}, seeds, options.more)
        print_worst_tenth(found)
    elif options.streams:
        found = survey_streams(list(STREAMS if "all" in options.streams else options.streams),
                               paths, seeds, options.more)
    elif options.beside:
        found = compare(options.beside, paths, seeds)
    else:
        found = survey(paths, seeds, options.more)
        print_table(("path", "clean, %", "damaged / freeze, s / audio, %"),
                    [(name, *cells(medians)) for name, medians in found.items()])
    if options.json:
        with options.json as file:
            json.dump(found, file)


if __name__ == "__main__":
    try:
        main()
    except (LabError, FileNotFoundError) as failure:
        sys.exit(f"survey: {failure}")
    except AssertionError as failure:  # dccpsim refused its flags
        sys.exit(failure.args[0][-1].strip())
