"""Test videos, made by ffmpeg."""

import functools
import os
import subprocess
from pathlib import Path

from lab import Lab, LabError
from lab.process import SOURCE

FFMPEG = ("ffmpeg", "-nostdin", "-loglevel", "error")
CACHE = Path(os.environ.get("DCCP_BUILDS") or SOURCE / "build") / "videos"


def make_video(lab: Lab, mbit: int, seconds: int) -> Path:
    """Constant-rate MPEG-2 in MPEG-TS, as broadcasters send it."""
    path = Path(f"{lab.new_path('video')}.ts")
    rate = f"{mbit}M"
    lab.a.run(*FFMPEG, "-f", "lavfi", "-i", f"testsrc2=size=640x360:duration={seconds}",
              "-c:v", "mpeg2video", "-b:v", rate, "-minrate", rate, "-maxrate", rate,
              "-bufsize", mbit * 250_000, path, timeout=120)
    return path


def ffmpeg(*arguments: object) -> bytes:
    done = subprocess.run([*FFMPEG, *map(str, arguments)], capture_output=True, timeout=3600)
    if done.returncode:
        raise LabError(f"ffmpeg ended with {done.returncode}:\n{done.stderr.decode()}")
    return done.stdout


@functools.cache
def ffmpeg_version() -> bytes:
    return ffmpeg("-version")
