"""What a viewer sees of a stream: decodes what arrived, and compares it with the decoded source."""

import hashlib
import itertools
import json
import subprocess
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from lab import LabError

from .video import FFMPEG

# One thread, or the decoder would hide damage differently each time.
DECODER = (*FFMPEG, "-threads", "1", "-f", "mpegts", "-analyzeduration", "30M", "-probesize", "50M")
PICTURES = ("-map", "0:v", "-fps_mode", "passthrough")  # no frame is repeated to fill a gap
SOUNDS = ("-map", "0:a", "-c", "copy")

Tracks = list[list[str]]  # the checksums of each program's frames


class Verdict(NamedTuple):
    clean_percent: float
    damaged_frames: int
    freeze_s: float
    audio_percent: float
    # For each frame of the first program, in the order shown: 1 if it is clean, or 0.
    timeline: str


def checksums(stream: Path, selection: tuple[str, ...]) -> Tracks:
    """ffmpeg reports failure for a badly damaged stream, but what it did decode still counts."""
    done = subprocess.run([*DECODER, "-i", stream, *selection, "-f", "framemd5", "-"],
                          stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True,
                          timeout=3600)
    if done.returncode < 0:
        raise LabError(f"ffmpeg died of signal {-done.returncode} while it decoded {stream}")
    tracks = defaultdict(list)
    for fields in (line.split(",") for line in done.stdout.splitlines() if line[:1] != "#"):
        tracks[int(fields[0])].append(fields[5].strip())
    return [tracks[index] for index in sorted(tracks)]


def joined(tracks: Tracks) -> list[str]:
    return [checksum for track in tracks for checksum in track]


class Judge:
    """It decodes the same bytes only once, and keeps the checksums in a folder beside the video."""

    def __init__(self, video: Path, frame_rate: int) -> None:
        self.video, self._frame_rate = video, frame_rate
        self._pictures, self._sounds = self._decode(video)
        for listed in joined(self._pictures), *(self._sounds or [[]]):
            if not listed or len(set(listed)) < len(listed):
                raise LabError(f"{video} lacks video or audio, or two of its frames are alike")

    def _decode(self, stream: Path) -> tuple[Tracks, Tracks]:
        folder = self.video.with_suffix(".decoded")
        notes = folder / hashlib.sha256(stream.read_bytes()).hexdigest()
        if not notes.exists():
            folder.mkdir(exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as draft:
                json.dump([checksums(stream, PICTURES), checksums(stream, SOUNDS)], draft)
            Path(draft.name).chmod(0o644)
            Path(draft.name).rename(notes)
        pictures, sounds = json.loads(notes.read_text())
        return pictures, sounds

    def verdict(self, arrived: Path) -> Verdict:
        pictures, sounds = map(joined, self._decode(arrived))
        shown, right = set(pictures), set(joined(self._pictures))
        played = Counter(joined(self._sounds))  # two programs may end with the same silence
        timelines = ["".join("01"[picture in shown] for picture in track)
                     for track in self._pictures]
        gaps = [len(list(run)) for timeline in timelines
                for mark, run in itertools.groupby(timeline) if mark == "0"]
        return Verdict(100 * len(shown & right) / len(right),
                       sum(picture not in right for picture in pictures),
                       max(gaps, default=0) / self._frame_rate,
                       100 * (Counter(sounds) & played).total() / played.total(), timelines[0])
