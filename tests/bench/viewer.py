"""What does a viewer see? Streams video over bad paths by each relay, and decodes what arrives."""

import argparse
import os
import statistics
import sys
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Callable, NamedTuple, Optional

from lab import TIMEOUT, Lab, LabError

from . import relays, results, runner
from .judge import Judge
from .paths import PATHS, NetworkPath
from .receiver import Receiver, Tap
from .results import cell
from .streams import REFERENCE, STREAMS
from .traffic import TcpFlow

PLAIN = "udp"  # no relay at all
RELAYS = (PLAIN, "srt", "rist", "dccp+direct")
FIGURES = ("clean_percent", "damaged_frames", "freeze_s", "audio_percent", "delay_ms",
           "delay_p99_ms", "steady_percent")
STEADY_MS = 2
STRAGGLERS = 1.5  # seconds to wait at the end, beyond the latency
RTP_HEADER_SIZE = 12  # as ffmpeg writes it
FFMPEG_START = 0.2  # seconds

Run = dict[str, Any]
Runs = dict[str, dict[str, list[Run]]]  # by Case.row, and then by relay

EXAMPLES = """examples:
  scripts/bench viewer --trace Verizon-LTE-short.up --json all.json --plot all.png
  scripts/bench viewer srt dccp+udp --paths far ocean --seeds 1 2 3 --keys 'repair=1&ccid=3'
  scripts/bench viewer srt dccp+udp --paths dip narrow --seeds 1 --streams x265 gstreamer
  scripts/bench viewer dccp+udp --paths clean --build ../old/build/release
"""


class Case(NamedTuple):
    path: str
    stream: str
    relay: str
    seed: int

    @property
    def row(self) -> str:
        return self.path if self.stream == REFERENCE else f"{self.path}, {self.stream}"

    def __str__(self) -> str:
        return f"seed {self.seed}, {self.row}, {self.relay}"


class Recording(NamedTuple):
    file: Path
    details: Run
    disturbance: Optional[str]


class Recorder:
    """Saves what leaves the relay, and notes how long ago each datagram entered it."""

    def __init__(self, lab: Lab, is_plain: bool, is_rtp: bool, file: Path) -> None:
        address, port, device = ((lab.b.address(), relays.OUTPUT_PORT, "eth0") if is_plain else
                                 (relays.LOOPBACK, relays.INPUT_PORT, "lo"))
        self.input = address, port
        self._header_size = RTP_HEADER_SIZE if is_rtp else 0
        self._tap, self._receiver = Tap(lab.a, device, port), Receiver(lab, address)
        self._file = lab.cleanup.enter_context(file.open("wb"))
        self._entered: dict[int, float] = {}
        self._left: dict[int, float] = {}

    def save(self) -> None:
        for datagram, time in self._tap.waiting():
            self._entered.setdefault(hash(datagram), time)
        for datagram, time in self._receiver.waiting():
            self._left.setdefault(hash(datagram), time)
            self._file.write(datagram[self._header_size:])

    def delays(self) -> Run:
        """Of the datagrams that arrived unchanged."""
        each = sorted(1000 * (time - self._entered[key]) for key, time in self._left.items()
                      if key in self._entered)
        if not each:
            return dict.fromkeys(("delay_ms", "delay_p99_ms", "steady_percent"))
        median = each[len(each) // 2]
        steady = sum(abs(delay - median) <= STEADY_MS for delay in each)
        return {"delay_ms": median, "delay_p99_ms": each[int(0.99 * len(each))],
                "steady_percent": 100 * steady / len(self._entered)}


def record(case: Case, path: NetworkPath, video: Path, file: Path,
           options: argparse.Namespace) -> Recording:
    stream = STREAMS[case.stream]
    with Lab() as lab:
        with runner.STARTING:
            lines = path.build(lab, case.seed)
            if case.relay != PLAIN:
                relays.start(lab, case.relay, relays.Setup(
                    path.latency_ms, options.keys, options.caller_keys, options.build,
                    path.servers(lab)))
            recorder = Recorder(lab, case.relay == PLAIN, stream.rtp, file)
            download = TcpFlow(lab, path.download) if path.download else None
            for line in lines:
                line.start()
            if download:
                download.start()
            camera = lab.a.start(*stream.sender(video, path.video_mbit, *recorder.input))
            watch = runner.Stopwatch()
            watch.wait_until(FFMPEG_START, recorder.save)
        while camera.running and watch.elapsed < options.seconds + TIMEOUT:
            watch.wait_until(watch.elapsed + runner.TICK, recorder.save)
        camera.wait(timeout=0)
        details: Run = {"tcp_mbit": download.received * 8e-6 / watch.elapsed} if download else {}
        watch.wait_until(watch.elapsed + path.latency_ms / 1000 + STRAGGLERS, recorder.save)
        if download:
            download.stop()
        reports = [line.finish() for line in lines]
        details |= {**recorder.delays(),
                    "full_socket_drops": runner.full_socket_drops(lab.a, lab.b),
                    "uplinks": [report.forward._asdict() for report in reports]}
        if relays.is_ours(case.relay):
            lab.finish()
    return Recording(file, details, watch.disturbance(reports))


def measure(paths: dict[str, NetworkPath], options: argparse.Namespace,
            inspect: Callable[[Case, Path], object] = lambda *_: None) -> Runs:
    """`inspect` sees each recording before it is deleted."""
    def prepare(name: str, mbit: float) -> Judge:
        return Judge(STREAMS[name].file(mbit, options.seconds), STREAMS[name].fps)

    def judge_of(case: Case) -> Judge:
        return judges[case.stream, paths[case.path].video_mbit].result()

    def stream(case: Case) -> Recording:
        return record(case, paths[case.path], judge_of(case).video,
                      Path(folder, f"{cases.index(case)}.ts"), options)

    def judge(case: Case, recording: Recording) -> Run:
        # This thread and its decoder get only the time that the streams leave.
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        verdict = judge_of(case).verdict(recording.file)
        inspect(case, recording.file)
        recording.file.unlink()
        return {"seed": case.seed, **verdict._asdict(), "frame_rate": STREAMS[case.stream].fps,
                **recording.details, "disturbance": recording.disturbance}

    cores = len(os.sched_getaffinity(0))
    results.progress("preparing the video")
    with ThreadPoolExecutor(cores) as encoders:
        judges = {(name, mbit): encoders.submit(prepare, name, mbit) for name in options.streams
                  for mbit in {path.video_mbit for path in paths.values()}}
    # Relays take turns, so that a change in the machine's load falls on all of them.
    cases = [Case(path, name, relay, seed) for seed in options.seeds for path in paths
             for name in options.streams for relay in options.relays]
    judged: dict[Case, Future[Run]] = {}
    with (tempfile.TemporaryDirectory(prefix="dccp-viewer-") as folder,
          ThreadPoolExecutor(cores) as decoders):
        runner.run_all(stream, cases, options, lambda case, recording: judged.setdefault(
            case, decoders.submit(judge, case, recording)))
    runs: Runs = {}
    for case in cases:
        runs.setdefault(case.row, {}).setdefault(case.relay, []).append(judged[case].result())
    return runs


def summarise(runs: list[Run]) -> Run:
    counted = results.undisturbed(runs)
    known = {name: [run[name] for run in counted if run[name] is not None] for name in FIGURES}
    return {**{name: statistics.median(each) if each else None for name, each in known.items()},
            "clean_lowest": min(known["clean_percent"]),
            "clean_highest": max(known["clean_percent"]),
            "counted_runs": len(counted), "disturbed": bool(counted[0]["disturbance"])}


def print_tables(medians: dict[str, dict[str, Run]]) -> None:
    def table(title: str, form: Callable[[Run], str]) -> None:
        print(f"{title}\n")
        results.print_table(("path", *(f"`{relay}`" for relay in next(iter(medians.values())))), [
            (path, *(form(figures) + results.MARK * figures["disturbed"]
                     for figures in row.values())) for path, row in medians.items()])

    def clean(figures: Run) -> str:
        lowest, highest = round(figures["clean_lowest"]), round(figures["clean_highest"])
        spread = f" ({lowest}-{highest})" if lowest < highest else ""
        return cell(figures["clean_percent"], 1) + spread

    def several(**decimals: int) -> Callable[[Run], str]:
        return lambda figures: " / ".join(cell(figures[name], places) or "-"
                                          for name, places in decimals.items())

    table("Clean frames in %, with the lowest and the highest run where they differ:", clean)
    table("Damaged frames / the longest freeze in seconds / intact audio in %:",
          several(damaged_frames=0, freeze_s=1, audio_percent=1))
    table(f"Median delay in ms / 99% delay / datagrams within {STEADY_MS} ms of the median, in %:",
          several(delay_ms=0, delay_p99_ms=0, steady_percent=1))
    if any(figures["disturbed"] for row in medians.values() for figures in row.values()):
        print(results.FOOTNOTE)


def parse_arguments(words: Optional[list[str]] = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench viewer", description=__doc__,
                                     epilog=EXAMPLES,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("relays", metavar="RELAY", nargs="*", default=RELAYS,
                        type=lambda text: text if text == PLAIN else relays.name_argument(text),
                        help=f"{PLAIN} (no relay), {relays.HELP} (default {' '.join(RELAYS)})")
    parser.add_argument("--paths", metavar="PATH", nargs="+", choices=PATHS, default=list(PATHS),
                        help=f"{', '.join(PATHS)} (default all)")
    parser.add_argument("--streams", metavar="NAME", nargs="+", choices=["all", *STREAMS],
                        default=[REFERENCE], help=f"all, or {', '.join(STREAMS)} (default "
                        f"{REFERENCE})")
    parser.add_argument("--seeds", metavar="N", type=results.count, nargs="+",
                        default=[1, 2, 3, 4, 5], help="one run for each (default 1 2 3 4 5)")
    parser.add_argument("--trace", metavar="FILE", type=Path,
                        help="the cellular trace for the path lte, in Mahimahi's format")
    relays.add_arguments(parser)
    parser.add_argument("--seconds", type=results.positive, default=20,
                        help="the length of the video (default 20)")
    parser.add_argument("--video", metavar="MBIT", type=results.positive,
                        help="the rate of the video, instead of each path's own")
    runner.add_arguments(parser, jobs_per_core=5)
    results.add_arguments(parser, "viewer")
    parser.add_argument("--plot", metavar="FILE", type=results.output_file,
                        help="draw the clean frames over time there, as PNG")
    options = parser.parse_args(words)
    options.seeds = list(dict.fromkeys(options.seeds))
    options.relays = list(dict.fromkeys(options.relays))
    options.streams = list(dict.fromkeys(STREAMS if "all" in options.streams else options.streams))
    return options


def chosen_paths(options: argparse.Namespace) -> dict[str, NetworkPath]:
    paths = {}
    for name in options.paths:
        path = PATHS[name]._replace(video_mbit=options.video or PATHS[name].video_mbit)
        if not path.needs_trace:
            paths[name] = path
        elif options.trace and options.trace.is_file():
            paths[name] = path.with_trace(options.trace)
        else:
            results.progress(f"skipping the path {name}: " + (
                f"{options.trace} is not a file" if options.trace else "it needs --trace FILE"))
    if not paths:
        raise LabError("no path is left to measure")
    return paths


def main() -> None:
    options = parse_arguments()
    machine = results.machine()
    runs = measure(chosen_paths(options), options)
    medians = {path: {relay: summarise(row[relay]) for relay in row} for path, row in runs.items()}
    results.publish_seeds(options, machine, runs, medians, print_tables)
    if options.plot:
        from .viewer_plot import draw  # matplotlib takes a second to load
        draw(runs, options.plot)


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"viewer: {failure}")
