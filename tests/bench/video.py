"""A test video, made by ffmpeg."""

from pathlib import Path

from lab import Lab

FFMPEG = ("ffmpeg", "-nostdin", "-loglevel", "error")


def make_video(lab: Lab, mbit: int, seconds: int) -> Path:
    """Constant-rate MPEG-2 in MPEG-TS, as broadcasters send it."""
    path = Path(f"{lab.new_path('video')}.ts")
    rate = f"{mbit}M"
    lab.a.run(*FFMPEG, "-f", "lavfi", "-i", f"testsrc2=size=640x360:duration={seconds}",
              "-c:v", "mpeg2video", "-b:v", rate, "-minrate", rate, "-maxrate", rate,
              "-bufsize", mbit * 250_000, path, timeout=120)
    return path
