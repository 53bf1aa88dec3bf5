"""What a viewer sees of a stream: decodes what arrived, and compares it with the decoded source."""

import hashlib
import itertools
import json
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

from lab import LabError

from .video import AS_SENT, FFMPEG, FRAME_RATE, ffmpeg

# One thread, or the decoder would hide damage differently each time. No frame is repeated to
# fill a gap.
PICTURES = ("-map", "0:v:0", "-fps_mode", "passthrough")
SOUNDS = ("-map", "0:a:0", "-c", "copy")


class Verdict(NamedTuple):
    clean_percent: float
    damaged_frames: int
    freeze_s: float
    audio_percent: float
    timeline: str  # for each frame of the source, in the order shown: 1 if it is clean, or 0


def checksums(stream: Path, selection: tuple[str, ...]) -> list[str]:
    """ffmpeg reports failure for a badly damaged stream, but what it did decode still counts."""
    done = subprocess.run([*FFMPEG, "-threads", "1", "-f", "mpegts", "-analyzeduration", "30M",
                           "-probesize", "50M", "-i", stream, *selection, "-f", "framemd5", "-"],
                          stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True,
                          timeout=3600)
    if done.returncode < 0:
        raise LabError(f"ffmpeg died of signal {-done.returncode} while it decoded {stream}")
    return [line.split(",")[5].strip() for line in done.stdout.splitlines()
            if not line.startswith("#")]


class Judge:
    def __init__(self, video: Path) -> None:
        """It keeps what it learns of the video in a file beside it."""
        self.video = video
        notes = video.with_suffix(".json")
        if not notes.exists():
            draft = video.with_suffix(f".{os.getpid()}")
            draft.write_text(json.dumps([
                hashlib.sha256(ffmpeg("-i", video, *AS_SENT, "-")).hexdigest(),
                checksums(video, PICTURES), checksums(video, SOUNDS)]))
            draft.rename(notes)
        self._sent, self._pictures, self._sounds = json.loads(notes.read_text())
        for listed in self._pictures, self._sounds:
            if not listed or len(set(listed)) < len(listed):
                raise LabError(f"{video} lacks video or audio, or two of its frames are alike")

    def is_whole(self, arrived: Path) -> bool:
        return bool(hashlib.sha256(arrived.read_bytes()).hexdigest() == self._sent)

    def verdict(self, arrived: Path) -> Verdict:
        if self.is_whole(arrived):
            return self._compare(self._pictures, self._sounds)
        return self._compare(checksums(arrived, PICTURES), checksums(arrived, SOUNDS))

    def _compare(self, pictures: list[str], sounds: list[str]) -> Verdict:
        shown, right = set(pictures), set(self._pictures)
        timeline = "".join("01"[picture in shown] for picture in self._pictures)
        gaps = [len(list(run)) for mark, run in itertools.groupby(timeline) if mark == "0"]
        return Verdict(100 * timeline.count("1") / len(timeline),
                       sum(picture not in right for picture in pictures),
                       max(gaps, default=0) / FRAME_RATE,
                       100 * len(set(sounds) & set(self._sounds)) / len(self._sounds), timeline)
