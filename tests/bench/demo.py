"""Video from ffmpeg to ffmpeg across a bottleneck, beside a TCP flow: by plain UDP and by DCCP."""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path

from lab import Lab, LabError

from . import relays
from .traffic import TcpFlow
from .video import FFMPEG, make_video

LINK_MBIT = 10
QUEUE_MS = 50
SECONDS = 8
VIDEO_MBIT = (2, 20)
LIST_FRAMES = ("-c", "copy", "-copyinkf", "-f", "framecrc", "-")
ROW = "{:>9}  {:<9}  {:>13}  {:>13}  {:>12}  {:>10}"

INTRODUCTION = f"""
  ffmpeg -> dccp-proxy -> dccpd -> router -> dccpd -> dccp-proxy -> ffmpeg

The router's link carries {LINK_MBIT} Mbit/s and queues {QUEUE_MS} ms. A TCP download shares it.
Each row takes {SECONDS} s, in network namespaces of its own.
"""
CONCLUSION = """
No transport gets a video whole through a link that is too slow for it. Plain UDP floods that
link; with DCCP the excess is dropped at the sender, so that other flows keep their share."""


def frames(listing: str) -> Counter[str]:
    """The sizes and checksums in ffmpeg's framecrc output."""
    return Counter("".join(line.split(",")[4:6]) for line in listing.splitlines()
                   if not line.startswith("#"))


def stream(video: Path, sent: Counter[str], by_dccp: bool) -> list[str]:
    with Lab() as lab:
        lab.bottleneck(lab.b, LINK_MBIT, QUEUE_MS)
        if by_dccp:
            relays.dccp(lab)
            source, destination = relays.INPUT, relays.OUTPUT
        else:
            source = destination = f"{lab.b.address()}:{relays.OUTPUT_PORT}"
        lab.b.nft("table inet demo { counter arrived { }; chain input { "
                  "type filter hook input priority 0; "
                  f"udp dport {relays.OUTPUT_PORT} counter name arrived; }}; }}")
        viewer = lab.b.start(*FFMPEG, "-f", "mpegts", "-i", f"udp://{destination}?timeout=3000000",
                             *LIST_FRAMES)
        lab.b.wait_for_port(relays.OUTPUT_PORT)
        # Evenly paced, as broadcast encoders send; by default ffmpeg sends each frame in a burst.
        pace = video.stat().st_size * 8 // SECONDS
        competitor = TcpFlow(lab, "reno")
        camera = lab.a.start(*FFMPEG, "-re", "-i", video, "-c", "copy", "-f", "mpegts",
                             f"udp://{source}?bitrate={pace}")
        tcp_mbit = competitor.run(SECONDS)
        camera.wait()
        viewer.wait(expect=None)  # it ends by its timeout, and may call that an error
        shown = json.loads(lab.b.configure("nft", "-j", "list counter inet demo arrived"))
        counter = shown["nftables"][-1]["counter"]
        payload = counter["bytes"] - 28 * counter["packets"]  # less the IP and UDP headers
        drops = lab.bottleneck_drops(lab.b)
        lab.finish()
        return [f"{payload * 8 / SECONDS / 1e6:.1f} Mbit/s",
                f"{(frames(viewer.text) & sent).total()} of {sent.total()}",
                f"{tcp_mbit:.1f} Mbit/s", f"{drops:,}"]


def main() -> None:
    argparse.ArgumentParser(prog="scripts/demo", description=__doc__).parse_args()
    print(INTRODUCTION)
    print(ROW.format("video", "sent by", "video arrived", "frames intact", "TCP got", "link drops"))
    for mbit in VIDEO_MBIT:
        with Lab() as studio:
            video = make_video(studio, mbit, SECONDS)
            sent = frames(studio.a.run(*FFMPEG, "-i", video, *LIST_FRAMES).text)
            for name, by_dccp in (("plain UDP", False), ("DCCP", True)):
                print(ROW.format(f"{mbit} Mbit/s", name, *stream(video, sent, by_dccp)), flush=True)
    print(CONCLUSION)


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"demo: {failure}")
