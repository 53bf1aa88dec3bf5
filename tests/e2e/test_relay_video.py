"""What the relay does for video, as its user sees it. The unit tests and the simulator have the
details."""

import pytest

from bench.video import FFMPEG, make_video
from lab import wait_for
from relay_chain import IN, OUT, Chain, drain, summary


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


def play(lab, video, *flags):
    return lab.a.start(*FFMPEG, "-re", *flags, "-i", video, "-c", "copy", "-f", "mpegts",
                       f"udp://127.0.0.1:{IN}")


@pytest.mark.both_carriers
def test_shedding_is_counted_and_gets_one_warning(lab, chain):
    chain.start(latency=400)
    lab.bottleneck(lab.b, 1)
    play(lab, make_video(lab, mbit=4, seconds=2), "-stream_loop", "30")
    chain.caller.wait_for_log("frames are being shed")
    warning, = [line for line in chain.caller.log.splitlines() if "Mbit/s" in line]
    assert 0 < float(warning.split("bit rate to ")[1].split()[0]) < 3
    traffic, _, _ = summary(chain.caller)
    assert traffic["frames_shed"] > 0 and traffic["frames_sent"] > 0
    assert chain.caller.log.count("lower") == 1


@pytest.mark.parametrize("media, is_repaired", [("auto", True), ("off", False)])
def test_video_is_repaired_unless_media_is_off(lab, chain, media, is_repaired):
    chain.start(media=media)
    chain.carry(chain.client())
    lab.lose_every(20, lab.b)
    play(lab, make_video(lab, mbit=1, seconds=2)).wait()
    traffic, _, packets = summary(chain.caller)
    assert packets["lost"] > 0
    assert (traffic["repairs"] > 0, traffic["frames_sent"] > 0) == (is_repaired, is_repaired)


def test_two_video_streams_to_one_output_get_a_warning(lab, chain):
    video = make_video(lab, mbit=1, seconds=2)
    chain.start()
    play(lab, video, "-stream_loop", "30")
    other = chain.client()

    def has_carried_much():
        other.send(b"no video")
        seen.extend(drain(chain.server))
        return sum(map(len, seen)) > 500_000  # four seconds
    seen = []
    wait_for(has_carried_much, "the first stream")
    assert "max_flows" not in chain.listener.log
    play(lab, video, "-stream_loop", "30")
    chain.listener.wait_for_log(f"both send video to udp://127.0.0.1:{OUT}")
    assert "max_flows=1" in chain.listener.log
