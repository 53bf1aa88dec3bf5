"""The judge of the viewer benchmark gives the known figures for streams with known damage."""

import pytest

from bench import video
from bench.judge import Judge
from bench.streams import REFERENCE, STREAMS

SECONDS = 6
STREAM = STREAMS[REFERENCE]._replace(size="128x72")
FRAMES = SECONDS * STREAM.fps
SIZE = 188
VIDEO_PID, AUDIO_PID = 0x100, 0x101
NULL_PACKET = b"\x47\x1f\xff\x10".ljust(SIZE, b"\xff")
WITHOUT_SECOND_GROUP = "1" * 60 + "0" * 60 + "1" * 60

pytestmark = pytest.mark.xdist_group("judge")


@pytest.fixture(scope="module")
def judge(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(video, "CACHE", tmp_path_factory.mktemp("videos"))
        return Judge(STREAM.file(0.3, SECONDS), STREAM.fps)


@pytest.fixture(scope="module")
def packets(judge):
    sent = judge.video.read_bytes()
    return [sent[start:start + SIZE] for start in range(0, len(sent), SIZE)]


@pytest.fixture
def verdict_without(judge, packets, tmp_path):
    def verdict(lost, extra=b""):
        kept = [packet for index, packet in enumerate(packets) if index not in lost]
        (tmp_path / "arrived.ts").write_bytes(b"".join(kept) + extra)
        return judge.verdict(tmp_path / "arrived.ts")
    return verdict


def units(packets, pid):
    """For each PES packet of a stream, the indexes of the TS packets that carry it."""
    found = []
    for index, packet in enumerate(packets):
        if int.from_bytes(packet[1:3], "big") & 0x1fff == pid:
            if packet[1] & 0x40:
                found.append([])
            found[-1].append(index)
    return found


def count_audio_frames(packets):
    pes = b"".join(packet[5 + packet[4] if packet[3] & 0x20 else 4:] for packet in packets)
    rest, count = pes[9 + pes[8]:], 0
    while rest:  # each ADTS header gives its frame's length
        rest, count = rest[int.from_bytes(rest[3:6], "big") >> 5 & 0x1fff:], count + 1
    return count


def test_a_whole_stream_is_clean_with_or_without_decoding(verdict_without, monkeypatch):
    assert verdict_without((), NULL_PACKET) == (100, 0, 0, 100, "1" * FRAMES)
    monkeypatch.delattr("bench.judge.checksums")
    assert verdict_without(()) == (100, 0, 0, 100, "1" * FRAMES)


def test_a_group_that_is_missing_freezes_the_picture(verdict_without, packets):
    lost = {index for frame in units(packets, VIDEO_PID)[60:120] for index in frame}
    assert verdict_without(lost) == (pytest.approx(200 / 3), 0, 2, 100, WITHOUT_SECOND_GROUP)


def test_a_hole_in_a_key_frame_damages_its_group(verdict_without, packets):
    key_frame = units(packets, VIDEO_PID)[60]
    assert verdict_without({key_frame[len(key_frame) // 2]}) == (
        pytest.approx(200 / 3), 60, 2, 100, WITHOUT_SECOND_GROUP)


def test_lost_audio_leaves_the_picture_clean(verdict_without, packets):
    audio = units(packets, AUDIO_PID)
    counts = [count_audio_frames(packets[index] for index in unit) for unit in audio]
    assert verdict_without({*audio[5], *audio[9]}) == (
        100, 0, 0, pytest.approx(100 - 100 * (counts[5] + counts[9]) / sum(counts)), "1" * FRAMES)


def test_nothing_arrives(verdict_without, packets):
    assert verdict_without(range(len(packets))) == (0, 0, SECONDS, 0, "0" * FRAMES)
