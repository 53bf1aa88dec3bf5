"""Does an encoder follow the path? A live x264enc feeds dccpsink, or srtsink at a fixed rate."""

import argparse
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, Optional

from lab import TIMEOUT, Host, Lab, LabError, Process, program
from lab.daemon import Carrier

from . import relays, results, runner
from .delay_line import Link
from .judge import Judge
from .paths import PATHS as VIEWER_PATHS
from .paths import NetworkPath
from .results import Target, cell
from .streams import TEXTURED
from .traffic import TcpFlow
from .video import ffmpeg

SLOW_MBIT, BESIDE_MBIT, ENCODER_MBIT = 2.5, 6, 5
PATHS = {"slow": NetworkPath((Link(40, SLOW_MBIT),), 400),
         "beside": NetworkPath((Link(40, BESIDE_MBIT),), 400, download="cubic"),
         **{name: path for name, path in VIEWER_PATHS.items() if not path.needs_trace}}
DIP_END = PATHS["dip"].uplinks[0].changes[-1][0]
SINKS = ("dccpsink", "srtsink")
ENCODER = (f"x264enc bitrate={ENCODER_MBIT * 1000} tune=zerolatency speed-preset=ultrafast "
           "key-int-max=60 threads=1")
WIDTH, HEIGHT, FPS = 320, 180, 30
SOUND = "audiotestsrc is-live=true wave=pink-noise samplesperbuffer=1470"  # a buffer for each frame
START_S = 5
VIEWER_S = 20  # the aims for frames are for a stream as short as that of the viewer benchmark
STRAGGLERS = 1.5  # seconds to wait at the end, beyond the latency
COLUMNS = {"clean_percent": ("clean frames, %", 1), "later_percent": (f"after {START_S} s", 1),
           "freeze_s": ("longest freeze, s", 1), "mbit": ("stream, Mbit/s", 2),
           "tcp_mbit": ("download, Mbit/s", 2)}

Run = dict[str, Any]

EXAMPLES = """examples:
  scripts/bench encoder --traces traces/*.up traces/*.down
  scripts/bench encoder --sinks dccpsink --paths far wifi bond --seeds 1 --json runs.json
  scripts/bench encoder --sinks dccpsink --encoder 'x264enc bitrate=5000'
"""


class Case(NamedTuple):
    path: str
    sink: str
    seed: int

    def __str__(self) -> str:
        return f"seed {self.seed}, {self.path}, {self.sink}"


class Recording(NamedTuple):
    sent: Path
    arrived: Path
    start_s: float  # of the first frame, by the path's clock
    tcp_mbit: Optional[float]
    disturbance: Optional[str]


def launch(host: Host, folder: Path, pipeline: str) -> Process:
    """Below the delay lines' priority, which an encoder would otherwise hold up."""
    runner.take_priority(1)
    process = host.start("gst-launch-1.0", *shlex.split(pipeline), env=environment(folder))
    runner.take_priority(2)
    return process


def environment(folder: Path) -> dict[str, str]:
    return {"GST_PLUGIN_PATH": str(folder / "plugin"), "GST_REGISTRY": str(folder / "registry")}


def prepare(folder: Path, seconds: int) -> None:
    (folder / "plugin").mkdir()
    (folder / "plugin/libgstdccp.so").symlink_to(program(".libs/libgstdccp.so"))
    subprocess.run(["gst-inspect-1.0", "dccpsink"], check=True, stdout=subprocess.DEVNULL,
                   env={**os.environ, **environment(folder)})  # fills the registry
    ffmpeg("-f", "lavfi", "-i", TEXTURED.format(size=f"{WIDTH}x{HEIGHT}", fps=FPS), "-t", seconds,
           "-pix_fmt", "yuv420p", folder / "pictures.yuv")


def ends(lab: Lab, sink: str, path: NetworkPath, keys: str) -> tuple[str, str]:
    """The end of the sending pipeline, from its muxer's properties on, and the receiving source."""
    latency = f"latency={path.latency_ms}"
    if sink == "srtsink":
        return (f"alignment=7 ! tee name=both ! srtsink {latency} "
                f"uri=srt://{lab.b.address()}:{relays.WIRE_PORT}",
                f"srtsrc {latency} uri=srt://:{relays.WIRE_PORT}")
    far, bond = Carrier(lab.b), "multipath=bond" * (len(path.uplinks) > 1)
    return ("! tee name=both ! dccpsink encoder=encoder "
            f"uri={far.url(relays.WIRE_PORT)}{relays.query(latency, bond, keys)}",
            f"dccpsrc uri={far.listen_url(relays.WIRE_PORT)}{relays.query(latency, keys)}")


def record(case: Case, path: NetworkPath, folder: Path, options: argparse.Namespace) -> Recording:
    sent, arrived = (folder / f"{case.path}-{case.sink}-{case.seed}-{end}.ts"
                     for end in ("sent", "arrived"))
    runner.take_priority(2)
    with Lab() as lab:
        with runner.STARTING:
            lines = path.build(lab, case.seed)
            sink, source = ends(lab, case.sink, path, options.keys)
            launch(lab.b, folder, f"{source} ! filesink buffer-mode=unbuffered location={arrived}")
            lab.b.wait_for_port(relays.WIRE_PORT)
            download = TcpFlow(lab, path.download) if path.download else None
            for line in lines:
                line.start()
            watch = runner.Stopwatch()
            if download:
                download.start()
            camera = launch(lab.a, folder, f"""
                filesrc location={folder}/pictures.yuv ! rawvideoparse width={WIDTH} height={HEIGHT}
                framerate={FPS}/1 ! identity sync=true ! {options.encoder} name=encoder ! queue !
                mpegtsmux name=mux {sink} both. ! queue ! filesink async=false location={sent}
                {SOUND} num-buffers={options.seconds * FPS} ! audio/x-raw,rate=44100 !
                voaacenc bitrate=128000 ! aacparse ! queue max-size-time=0 ! mux.""")
            camera.wait_for_output("New clock")
            start_s = watch.elapsed
        watch.wait_until(start_s + options.seconds, lambda: camera.running or camera.wait())
        tcp_mbit = download.received * 8e-6 / watch.elapsed if download else None
        camera.wait(timeout=TIMEOUT)
        watch.wait_until(watch.elapsed + path.latency_ms / 1000 + STRAGGLERS, lambda: None)
        if download:
            download.stop()
        reports = [line.finish() for line in lines]
    return Recording(sent, arrived, start_s, tcp_mbit, watch.disturbance(reports))


def video_rates(stream: Path) -> list[float]:
    """Mbit/s in each second."""
    listing = ffmpeg("-i", stream, "-map", "0:v", "-c", "copy", "-f", "framecrc", "-").decode()
    sizes = [int(line.split(",")[4]) for line in listing.splitlines() if line[:1] != "#"]
    return [sum(sizes[first:first + FPS]) * 8e-6 for first in range(0, len(sizes), FPS)]


def recovery_s(rates: list[float], start_s: float, seconds: int) -> float:
    """From the dip's end to the end of the first second at 90% of the encoder's rate."""
    ends_s = [start_s + second + 1 for second, rate in enumerate(rates)
              if start_s + second >= DIP_END and rate >= 0.9 * ENCODER_MBIT]
    return min(ends_s, default=start_s + seconds) - DIP_END


def judge(case: Case, recording: Recording, seconds: int) -> Run:
    def percent(marks: str) -> float:
        return 100 * marks.count("1") / max(len(marks), 1)

    verdict = Judge(recording.sent, FPS).verdict(recording.arrived)
    rates = video_rates(recording.sent)
    return {"seed": case.seed, **verdict._asdict(), "video_mbit": rates,
            "early_percent": percent(verdict.timeline[:VIEWER_S * FPS]),
            "later_percent": percent(verdict.timeline[START_S * FPS:]),
            "mbit": recording.arrived.stat().st_size * 8e-6 / seconds,
            "recovery_s": recovery_s(rates, recording.start_s, seconds),
            "tcp_mbit": recording.tcp_mbit, "disturbance": recording.disturbance}


def measure(paths: dict[str, NetworkPath], options: argparse.Namespace) -> dict[Case, Run]:
    cases = [Case(path, sink, seed) for seed in options.seeds for path in paths
             for sink in options.sinks if sink == "dccpsink" or seed == options.seeds[0]]
    with tempfile.TemporaryDirectory(prefix="dccp-encoder-") as name:
        prepare(Path(name), options.seconds)
        recordings = runner.run_all(
            lambda case: record(case, paths[case.path], Path(name), options), cases, options)
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as decoders:
            return dict(zip(cases, decoders.map(judge, cases, recordings,
                                                [options.seconds] * len(cases))))


def summarise(runs: list[Run]) -> Run:
    counted = results.undisturbed(runs)
    return {"disturbed": bool(counted[0]["disturbance"]),
            **{name: statistics.median(run[name] for run in counted)
               for name in (*COLUMNS, "early_percent", "recovery_s") if runs[0][name] is not None}}


def targets(medians: dict[str, dict[str, Run]]) -> list[Target]:
    def ours(path: str, figure: str) -> Optional[float]:
        return medians.get(path, {}).get("dccpsink", {}).get(figure)

    return [
        Target(f"slow: clean frames of the first {VIEWER_S} s, %", ours("slow", "early_percent"),
               95),
        Target(f"slow: clean frames after {START_S} s, %", ours("slow", "later_percent"), 99.5),
        Target("slow: share of the link", results.ratio(ours("slow", "mbit"), SLOW_MBIT), 0.75),
        Target(f"dip: clean frames of the first {VIEWER_S} s, %", ours("dip", "early_percent"), 98),
        Target("dip: seconds until 90% of the rate", ours("dip", "recovery_s"), at_most=10),
        Target("beside: the stream, Mbit/s", ours("beside", "mbit"), BESIDE_MBIT / 3),
        Target("beside: the download, Mbit/s", ours("beside", "tcp_mbit"), BESIDE_MBIT / 3)]


def print_tables(medians: dict[str, dict[str, Run]]) -> None:
    rows = [(path, sink, figures) for path in medians for sink, figures in medians[path].items()]
    results.print_table(("path and sink", *(heading for heading, _ in COLUMNS.values())), [
        (f"{path}, `{sink}`" + results.MARK * figures["disturbed"],
         *(cell(figures.get(name), places) for name, (_, places) in COLUMNS.items()))
        for path, sink, figures in rows])
    results.print_targets(targets(medians))
    if any(figures["disturbed"] for _, _, figures in rows):
        print(results.FOOTNOTE)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench encoder", description=__doc__,
                                     epilog=EXAMPLES,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sinks", metavar="SINK", nargs="+", choices=SINKS, default=SINKS,
                        help=f"{', '.join(SINKS)} (default both)")
    parser.add_argument("--paths", metavar="PATH", nargs="*", choices=PATHS,
                        default=["slow", "dip", "beside"],
                        help=f"{', '.join(PATHS)} (default slow dip beside)")
    parser.add_argument("--traces", metavar="FILE", type=Path, nargs="+", default=[],
                        help="cellular traces in Mahimahi's format; each is one more path")
    parser.add_argument("--seeds", metavar="N", type=results.count, nargs="+", default=[1, 2, 3],
                        help="one run for each, but only the first for srtsink (default 1 2 3)")
    parser.add_argument("--seconds", type=results.count, default=30,
                        help="the length of the video (default 30)")
    parser.add_argument("--encoder", metavar="ELEMENT", default=ENCODER,
                        help=f"as gst-launch takes it, set to {ENCODER_MBIT} Mbit/s (default "
                        f"'{ENCODER}')")
    parser.add_argument("--keys", default="", help="more URL keys for dccpsink and dccpsrc")
    runner.add_arguments(parser, jobs_per_core=2.5)
    results.add_arguments(parser, "encoder")
    options = parser.parse_args()
    options.seeds = list(dict.fromkeys(options.seeds))
    for trace in options.traces:
        if not trace.is_file():
            parser.error(f"{trace} is not a file")
    return options


def main() -> None:
    options = parse_arguments()
    machine = results.machine()
    paths = {**{name: PATHS[name] for name in options.paths},
             **{trace.name: VIEWER_PATHS["lte"].with_trace(trace) for trace in options.traces}}
    measured = measure(paths, options)
    runs = {path: {sink: [run for case, run in measured.items() if case[:2] == (path, sink)]
                   for sink in options.sinks} for path in paths}
    medians = {path: {sink: summarise(row[sink]) for sink in row} for path, row in runs.items()}
    results.publish_seeds(options, machine, runs, medians, print_tables)


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"encoder: {failure}")
