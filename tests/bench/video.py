"""Test videos, made by ffmpeg."""

import fcntl
import hashlib
import os
import subprocess
from pathlib import Path

from lab import Lab, LabError
from lab.process import SOURCE

FFMPEG = ("ffmpeg", "-nostdin", "-loglevel", "error")
FRAME_RATE = 30
GROUP = 2 * FRAME_RATE  # frames from one key frame to the next
AS_SENT = ("-c", "copy", "-f", "mpegts")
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


def live_video(mbit: float, seconds: float, size: str = "640x360") -> Path:
    """H.264 and AAC in MPEG-TS, as a live encoder makes them. It is encoded only once.

    Noise fills the rate, and gives each frame and each audio packet a checksum of its own. The
    rate buffer starts half full, or the first frames alone would overflow a queue of 100 ms.
    """
    rate = round(mbit * 1e6)
    recipe = (f"-f lavfi -i testsrc2=size={size}:rate={FRAME_RATE}:duration={seconds:g},"
              f"noise=alls=20:allf=t -f lavfi -i anoisesrc=duration={seconds:g}:seed=1:a=0.2 "
              f"-c:v libx264 -threads 1 -preset veryfast -g {GROUP} -sc_threshold 0 -bf 2 "
              f"-b:v {rate} -maxrate {rate} -bufsize {rate // 2} -rc_init_occupancy {rate // 4} "
              "-c:a aac -b:a 128k -f mpegts")
    name = hashlib.sha256(recipe.encode() + ffmpeg("-version")).hexdigest()[:16]
    path = CACHE / f"{name}.ts"
    CACHE.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            ffmpeg(*recipe.split(), "-y", path.with_suffix(".part"))
            path.with_suffix(".part").rename(path)
    return path
