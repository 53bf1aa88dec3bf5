"""What a second uplink does for a stream in the simulator: cellular traces, and bad paths."""

import argparse
import itertools
import math
import os
import random
import statistics
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .simulator import flow
from .survey import count

SCHEDULERS = ("bond", "backup", "copy")
FAULTS = ("lossy", "slow", "long", "bloated", "unsteady", "flapping")
STREAM_SECONDS = 20


@dataclass
class Uplink:
    link: str
    silences: list[tuple[float, float]] = field(default_factory=list)


def scenario(uplinks: Sequence[Uplink], stream: str, scheduler: str) -> str:
    first, *more = ('link = { %s }; reverse = { rate = "10G"; };' % each.link for each in uplinks)
    changes = sorted((at, number + 1, loss) for number, each in enumerate(uplinks)
                     for silence in each.silences for at, loss in zip(silence, (100, 0)))
    text = f'time = {STREAM_SECONDS + 5}; {first} flows = ({{ protocol = "relay"; {stream}' \
        f' source = "mpegts"; stop = {STREAM_SECONDS}; multipath = "{scheduler}"; }});'
    if more:
        text += " more_uplinks = (%s);" % ", ".join(f"{{ {each} }}" for each in more)
    if changes:
        text += " changes = (%s);" % ", ".join(
            '{ at = %.3f; uplink = %d; link = { loss = "%d%%"; }; }' % each for each in changes)
    return text


def clean(uplinks: Sequence[Uplink], stream: str, scheduler: str = "off", seed: int = 1) -> float:
    return flow(scenario(uplinks, stream, scheduler), seed=seed)["viewer"]["clean_percent"]


def in_parallel(function: Callable[..., Any], cases: Iterable[Sequence[Any]]) -> list[Any]:
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(lambda case: function(*case), cases))


def draw_bad_path(number: int) -> tuple[str, str, Uplink, Uplink]:
    """A fault, a stream, an uplink that can carry it, and one with that fault."""
    draw = random.Random(number)

    def between(least: float, most: float) -> float:
        return math.exp(draw.uniform(math.log(least), math.log(most)))

    def uplink(kbit: float, rtt: float, queue: float = 100, more: str = "") -> Uplink:
        return Uplink(f'rate = "{kbit:.0f}k"; delay = "{rtt / 2:.1f}ms"; queue = "{queue:.0f}ms";'
                      f" {more}")

    video, rtt, fault = between(1500, 6000), between(15, 120), FAULTS[number % len(FAULTS)]
    latency = max(rtt * between(4, 12), 120)
    good = uplink(video * between(1.6, 5), rtt,
                  more=f'loss = "{draw.choice((0, 0, 0.2, 0.5))}%";')
    kbit, rtt = video * between(0.5, 4), rtt * between(0.3, 2)
    bad = uplink(kbit, rtt)
    if fault == "lossy":
        bad.link += f' loss = "{between(3, 40):.1f}%"; loss_burst = {between(1, 5):.1f};'
    elif fault == "slow":
        bad = uplink(video * between(0.02, 0.3), rtt, between(100, 500))
    elif fault == "long":
        bad = uplink(kbit, latency * between(0.5, 3))
    elif fault == "bloated":
        bad = uplink(video * between(0.1, 0.9), rtt, between(1000, 5000))
    elif fault == "unsteady":
        bad.link += f' jitter = "{latency * between(0.2, 1.5):.0f}ms";'
    else:
        at = 0.5
        while (at := at + between(0.3, 4)) < STREAM_SECONDS:
            bad.silences.append((at, at := at + between(0.1, 3)))
    return fault, f'latency = "{latency:.0f}ms"; bitrate = "{video:.0f}k";', good, bad


def harm(number: int, seed: int = 1) -> dict[tuple[str, str], float]:
    """The points of clean frames that the bad path costs, by scheduler and by its place."""
    _, stream, good, bad = draw_bad_path(number)
    alone = clean([good], stream, seed=seed)
    return {(scheduler, place): alone - clean(uplinks, stream, scheduler, seed)
            for scheduler in SCHEDULERS
            for place, uplinks in (("first", [bad, good]), ("second", [good, bad]))}


def survey_bad_paths(numbers: range) -> None:
    found = dict(zip(numbers, in_parallel(harm, [(number,) for number in numbers])))
    print("| scheduler | the bad path is | paths that lose frames | mean loss, points | worst |")
    print("| --- " * 5 + "|")
    for key in found[numbers[0]]:
        losses = {number: each[key] for number, each in found.items() if each[key] > 0}
        worst = sorted(losses, key=losses.__getitem__, reverse=True)[:5]
        print("|", " | ".join((*key, f"{len(losses)} of {len(numbers)}",
                               f"{sum(losses.values()) / len(numbers):.2f}",
                               ", ".join(f"path {n}: {losses[n]:.0f}" for n in worst))), "|")


def survey_traces(traces: Sequence[Path], runs: int) -> None:
    """Each run has its own seed, and begins further into the traces."""
    def watch(chosen: Sequence[Path], run: int) -> float:
        uplinks = [Uplink(f'cellular = "{trace.resolve()}"; cellular_start = {13 * run};'
                          ' delay = "30ms"; queue = "250kB";') for trace in chosen]
        return clean(uplinks, 'latency = "1000ms"; bitrate = "5M";',
                     "bond" if len(chosen) > 1 else "off", run + 1)

    choices = [each for size in (1, 2, 3) for each in itertools.combinations(traces, size)]
    cases = list(itertools.product(choices, range(runs)))
    found = dict(zip(cases, in_parallel(watch, cases)))
    print("| traces | mean clean, % | gain over the best alone: mean | median | least |")
    print("| --- " * 5 + "|")
    for chosen in choices:
        gains = [found[chosen, run] - max(found[(trace,), run] for trace in chosen)
                 for run in range(runs)]
        figures = (statistics.mean(found[chosen, run] for run in range(runs)),
                   statistics.mean(gains), statistics.median(gains), min(gains))
        print("|", " + ".join(trace.name for trace in chosen), "|",
              " | ".join(f"{each:.1f}" for each in figures), "|")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m sim.multipath_survey", description=__doc__)
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--bad", metavar="N", type=count, help="draw this many bad paths")
    which.add_argument("--traces", metavar="FILE", nargs="+", type=Path,
                       help="bond each two and each three of these cellular traces")
    parser.add_argument("--first", metavar="N", type=count, default=1,
                        help="the number of the first bad path (default 1)")
    parser.add_argument("--runs", metavar="N", type=count, default=8,
                        help="the runs for each choice of traces (default 8)")
    options = parser.parse_args()
    if options.bad:
        survey_bad_paths(range(options.first, options.first + options.bad))
    else:
        survey_traces(options.traces, options.runs)


if __name__ == "__main__":
    main()
