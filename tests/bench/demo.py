"""Video from ffmpeg over three bad paths, by plain UDP, by SRT and by dccp-proxy."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from lab import LabError

from . import results, viewer
from .judge import DECODER
from .video import CACHE, FFMPEG

SECONDS = 12
RELAYS = {viewer.PLAIN: "plain UDP", "srt": "SRT", "dccp": "dccp-proxy"}
PATHS = {"far": "2% loss, 80 ms round trip",
         "narrow": "5 Mbit/s of video, 4 Mbit/s of link",
         "shared": "beside a TCP download"}
JOBS = 5

# The middle of a group of pictures, in the stream's own time, which ffmpeg starts at 1.4 s.
MOMENT = 1.4 + 7
WIDTH, HEIGHT = 480, 270
STILL_SIZE = WIDTH * HEIGHT * 3

INTRODUCTION = f"""
  ffmpeg -> dccp-proxy -> dccpd -> bad path -> dccpd -> dccp-proxy -> ffmpeg

{SECONDS} s of H.264 cross each path, in network namespaces of their own. dccpd uses TUN devices.
SRT and dccp-proxy each get a latency of 400 ms, and no other setting. This takes about a minute.
"""


def still(recording: Path) -> bytes:
    """What is on the screen at MOMENT, in RGB: the last frame until then, or else black."""
    done = subprocess.run([*DECODER, "-copyts", "-i", recording, "-map", "0:v:0", "-vf",
                           f"trim=end={MOMENT},reverse,scale={WIDTH}:{HEIGHT}", "-frames:v", "1",
                           "-f", "rawvideo", "-pix_fmt", "rgb24", "-"],
                          capture_output=True, timeout=600)
    return done.stdout.ljust(STILL_SIZE, b"\0")


def draw(stills: dict[tuple[str, str], bytes], file: Path) -> None:
    """A row for each path, and a column for each relay."""
    cells = [(path, relay) for path in PATHS for relay in RELAYS]
    labels = [f"drawtext=enable='eq(n,{index})':expansion=none:x=8:y=h-24:fontsize=17:"
              f"fontcolor=white:text='{RELAYS[relay]}\\: {PATHS[path]}'"
              for index, (path, relay) in enumerate(cells)]
    filters = [f"pad={WIDTH}:{HEIGHT + 30}", *labels,
               f"tile={len(RELAYS)}x{len(PATHS)}:padding=6"]
    done = subprocess.run([*FFMPEG, "-f", "rawvideo", "-pix_fmt", "rgb24", "-s",
                           f"{WIDTH}x{HEIGHT}", "-i", "-", "-vf", ",".join(filters),
                           "-frames:v", "1", "-update", "1", "-y", f"file:{file}"],
                          input=b"".join(stills[cell] for cell in cells), capture_output=True,
                          timeout=600)
    if done.returncode:
        raise LabError(f"ffmpeg could not draw {file}:\n{done.stderr.decode()}")


def print_table(runs: viewer.Runs) -> None:
    def cell(run: viewer.Run) -> str:
        return (f"{run['clean_percent']:.0f}% clean, {run['damaged_frames']} damaged"
                + results.MARK * bool(run["disturbance"]))

    results.print_table(("frames that the viewer sees", *RELAYS.values()),
                        [(title, *(cell(runs[path][relay][0]) for relay in RELAYS))
                         for path, title in PATHS.items()])
    if any(run["disturbance"] for row in runs.values() for run, in row.values()):
        print(f"{results.MARK} The machine was too busy to keep the path's timing.\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--picture", metavar="FILE", type=results.output_file,
                        default=CACHE.parent / "demo.png",
                        help="save the same moment of each run there (default %(default)s)")
    results.add_arguments(parser, "demo")
    chosen = parser.parse_args()
    options = viewer.parse_arguments([*RELAYS, "--paths", *PATHS, "--seeds", "1", "--tries", "1",
                                      f"--seconds={SECONDS}", f"--jobs={JOBS}"])
    stills: dict[tuple[str, str], bytes] = {}
    print(INTRODUCTION, flush=True)
    runs = viewer.measure(viewer.chosen_paths(options), options, lambda case, file:
                          stills.setdefault((case.path, case.relay), still(file)))
    print()
    with results.copied_to(chosen.page):
        print_table(runs)
    print("A clean frame is decoded exactly right. A damaged one is shown, but is wrong.")
    print("The download got " + ", ".join(
        f"{runs['shared'][relay][0]['tcp_mbit']:.1f} Mbit/s beside {name}"
        for relay, name in RELAYS.items()) + ".")
    if chosen.json:
        chosen.json.write_text(json.dumps({"runs": runs}) + "\n")
    draw(stills, chosen.picture)
    print(f"{chosen.picture} shows the same moment of each run.")


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"demo: {failure}")
