"""Real streams, by name. Each is encoded only once. docs/performance.md describes them.

Noise fills the rate, and gives each frame and each audio packet a checksum of its own. Pictures
are small, so that they are cheap to encode and decode, but the bit rate is real.
"""

import fcntl
import hashlib
import subprocess
from pathlib import Path
from typing import NamedTuple

from lab import LabError

from . import video
from .video import FFMPEG, ffmpeg

MOVING = "testsrc2=size={size}:rate={fps},noise=alls=20:allf=t"
# A texture that stands still makes key frames several times as large as the others.
TEXTURED = "testsrc2=size={size}:rate={fps},noise=alls=60,noise=alls=14:allf=t"

X264 = "-c:v libx264 -threads 1 -preset veryfast -g {group} -sc_threshold 0"
QUICK_X264 = f"{X264} -coder vlc"
X265 = ("-c:v libx265 -preset ultrafast -x265-params "
        "log-level=error:pools=none:frame-threads=1:keyint={group}:scenecut=0:vbv-init=0.5")
MPEG2 = "-c:v mpeg2video -threads 1 -g {group} -sc_threshold 1000000000 -bf 2 -qmin 1 -lmin 1"
AAC = "-c:a aac -b:a 128k"
GSTREAMER_REMUX = ("tsdemux name=in mpegtsmux name=out ! filesink location={file} "
                   "in. ! video/x-h264 ! queue ! h264parse ! out. "
                   "in. ! audio/mpeg ! queue ! aacparse ! out.")


class Stream(NamedTuple):
    video: str  # ffmpeg's options for each encoder
    audio: str = AAC
    content: str = MOVING
    size: str = "320x180"
    fps: int = 30
    group: int = 60  # frames from one key frame to the next
    mux: str = ""  # ffmpeg's options, when it makes the file and when it sends it
    video_share: float = 1  # of the stream's nominal rate, for each program
    programs: int = 1
    datagram: int = 1316
    rtp: bool = False
    by_gstreamer: bool = False

    def _mux_options(self, mbit: float) -> list[str]:
        return self.mux.format(rate=round(mbit * 1.06e6 + 2e5)).split()

    def _recipe(self, mbit: float, seconds: float) -> list[str]:
        """The rate buffer starts half full, or the first frames would overflow a short queue."""
        rate = round(mbit * 1e6 * self.video_share)
        inputs = [f"-f lavfi -i {self.content},hue=h={90 * n},trim=duration={seconds:g} "
                  f"-f lavfi -i anoisesrc=duration={seconds:g}:seed={n + 1}:a=0.2"
                  for n in range(self.programs)]
        return [*" ".join([
            *inputs, *(f"-map {n}" for n in range(2 * self.programs)), self.video, self.audio,
            f"-b:v {rate} -maxrate {rate} -bufsize {rate // 2} -rc_init_occupancy {rate // 4}"
        ]).format(**self._asdict()).split(), *self._mux_options(mbit), "-f", "mpegts"]

    def file(self, mbit: float, seconds: float) -> Path:
        recipe = self._recipe(mbit, seconds)
        key = repr((recipe, self.by_gstreamer)).encode() + video.ffmpeg_version()
        path = video.CACHE / f"{hashlib.sha256(key).hexdigest()[:16]}.ts"
        draft = path.with_suffix(".part")
        video.CACHE.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                ffmpeg(*recipe, "-y", draft)
                if self.by_gstreamer:
                    remux_by_gstreamer(draft)
                draft.rename(path)
        return path

    def sender(self, file: Path, mbit: float, address: str, port: int,
               loops: int = 1) -> list[object]:
        """The command that sends the file live. Only ffmpeg loops."""
        if self.by_gstreamer:  # tsparse leaves all that follows the last PCR in one buffer
            return ["gst-launch-1.0", "-q", "filesrc", f"location={file}", "!", "tsparse",
                    "set-timestamps=true", "alignment=7", "!", "rndbuffersize",
                    f"min={self.datagram}", f"max={self.datagram}", "!", "udpsink",
                    f"host={address}", f"port={port}"]
        return [*FFMPEG, "-re", "-stream_loop", loops - 1, "-i", file, "-map", "0", "-c", "copy",
                *self._mux_options(mbit), "-f", "rtp_mpegts" if self.rtp else "mpegts",
                f"udp://{address}:{port}?pkt_size={self.datagram}"]

    def simulator_keys(self) -> dict[str, object]:
        """They make dccpsim send the file as `sender` does."""
        return {"size": self.datagram, "timing": "even" if self.by_gstreamer else "ffmpeg",
                **({"rtp": 1} if self.rtp else {})}


def remux_by_gstreamer(file: Path) -> None:
    remuxed = file.with_suffix(".remuxed")
    done = subprocess.run(["gst-launch-1.0", "-q", "filesrc", f"location={file}", "!",
                           *(word.format(file=remuxed) for word in GSTREAMER_REMUX.split())],
                          capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise LabError(f"GStreamer ended with {done.returncode}:\n{done.stderr}")
    remuxed.rename(file)


USUAL = f"{QUICK_X264} -bf 2"
REFERENCE = "x264"
STREAMS = {
    REFERENCE: Stream(f"{X264} -bf 2", size="640x360"),
    "split": Stream(USUAL, datagram=1472),
    "rtp": Stream(USUAL, datagram=1472, rtp=True),
    "gstreamer": Stream(USUAL, by_gstreamer=True),
    "no-b": Stream(f"{QUICK_X264} -bf 0"),
    "pyramid": Stream(f"{QUICK_X264} -bf 7 -b_strategy 0 -b-pyramid normal -refs 4",
                      content=TEXTURED, fps=60, group=120),
    "open": Stream(f"{QUICK_X264} -bf 3 -b_strategy 0 -x264-params open-gop=1", group=50, fps=25),
    "slices": Stream(f"{QUICK_X264} -tune zerolatency -slices 4", content=TEXTURED),
    "interlaced": Stream(f"{USUAL} -flags +ildct+ilme -top 1", size="320x192", fps=25, group=50),
    "constant": Stream(USUAL, mux="-muxrate {rate}", video_share=0.9),
    "programs": Stream(USUAL, programs=2, video_share=0.49, size="256x144",
                       mux="-program st=0:st=1 -program st=2:st=3"),
    "refresh": Stream(f"{QUICK_X264} -bf 0 -intra-refresh 1"),
    "x265": Stream(f"{X265}:open-gop=0:bframes=3"),
    "x265-open": Stream(f"{X265}:open-gop=1:bframes=4", content=TEXTURED, group=48, fps=24),
    "x265-layers": Stream(f"{X265}:open-gop=0:bframes=7:rc-lookahead=10:temporal-layers=1"),
    "mpeg2": Stream(MPEG2, "-c:a mp2 -b:a 128k", size="480x272", group=15),
    "mpeg2-interlaced": Stream(f"{MPEG2} -flags +ildct+ilme+cgop -top 1", "-c:a ac3 -b:a 128k",
                               size="480x288", fps=25, group=25),
}
