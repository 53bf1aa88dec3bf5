"""dccpsim plays a file at its own timing; and the check of transport streams finds each fault."""

import pytest

from bench import video
from bench.streams import STREAMS
from bench.transport_stream import PACKET_SIZE, Faults, faults, parse
from sim.simulator import flags, flow, invoke

SECONDS = 3
VIDEO_PID = 0x100
PATH = dict(protocol="udp", rate="100M", queue=10000, delay="10ms", source="mpegts")

pytestmark = pytest.mark.xdist_group("play")


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(video, "CACHE", tmp_path_factory.mktemp("videos"))
        return STREAMS["constant"]._replace(size="128x72").file(0.5, SECONDS)


@pytest.fixture
def packets(film):
    whole = film.read_bytes()
    return [whole[start:start + PACKET_SIZE] for start in range(0, len(whole), PACKET_SIZE)]


@pytest.mark.parametrize("keys, largest, gaps_ms", [
    ({}, 1316, (100, 175)), (dict(size=1472), 1472, (100, 175)),
    (dict(size=1472, rtp=1, timing="even"), 1328, (14, 15))], ids=str)
def test_every_byte_arrives_in_its_time(film, tmp_path, keys, largest, gaps_ms):
    run = flow(play=film, output=tmp_path / "seen", **PATH, **keys)
    assert (tmp_path / "seen").read_bytes() == film.read_bytes()
    assert run["duration_s"] == pytest.approx(SECONDS, abs=0.3)
    assert 0.7 * largest < run["delivered_bytes"] / run["delivered"] <= largest
    assert gaps_ms[0] < run["largest_gap_ms"] < gaps_ms[1]
    assert 10 < run["delay_ms"]["min"] <= run["delay_ms"]["max"] < 20
    assert (run["outcome"], run["viewer"], run["frames"]) == ("finished", None, None)


def test_a_splice_does_not_stop_the_clock(film, tmp_path):
    (tmp_path / "twice").write_bytes(2 * film.read_bytes())
    assert flow(play=tmp_path / "twice", **PATH)["duration_s"] == pytest.approx(2 * SECONDS, abs=.5)


def test_bad_files_and_flags_are_named(film, packets, tmp_path):
    def complaint(content=None, expect=2, **keys):
        if content is not None:
            keys["play"] = tmp_path / "bad"
            keys["play"].write_bytes(content)
        return invoke(*flags(**{**PATH, **keys}), expect=expect).stderr

    for content in b"", bytes(PACKET_SIZE), b"".join(packets)[:-1]:
        assert "whole 188-byte packets" in complaint(content)
    assert "no clock" in complaint(packets[0] * 9)
    assert "regular file" in complaint(play=tmp_path)
    assert "needs the source mpegts" in complaint(play=film, source="video")
    assert "at least 200" in complaint(play=film, rtp=1, size=188)
    assert "file to play" in complaint(bitrate="1M", rtp=1)
    assert "file to play" in complaint(bitrate="1M", output=tmp_path / "out")
    assert "a file that it names" in complaint(play=film, output=film, expect=1)
    assert film.read_bytes() == b"".join(packets)
    assert "No space left" in complaint(play=film, output="/dev/full", expect=1)


def pid_of(packet):
    return int.from_bytes(packet[1:3], "big") & 0x1fff


def has_clock(packet):
    return packet[3] & 0x20 and packet[4] >= 7 and packet[5] & 0x10


def test_each_fault_of_a_transport_stream_is_found(packets):
    def found(index, *replacement):
        return faults(parse(b"".join(packets)),
                      b"".join([*packets[:index], *replacement, *packets[index + 1:]]))

    def first(condition):
        return next(index for index in range(100, len(packets)) if condition(packets[index]))

    def flipped(index, offset):
        return packets[index][:offset] + bytes([packets[index][offset] ^ 1]) + \
            packets[index][offset + 1:]

    picture = first(lambda packet: pid_of(packet) == VIDEO_PID and packet[3] >> 4 == 1
                    and not packet[1] & 0x40)
    clock, table = first(has_clock), first(lambda packet: pid_of(packet) == 0)
    assert str(found(first(lambda packet: pid_of(packet) == 0x1fff))) == "valid"
    assert found(picture) == Faults(0, 1, 0, 0, 1)
    assert found(picture, flipped(picture, 3)) == Faults(0, 2, 0, 0, 0)
    assert found(picture, flipped(picture, 0)) == Faults(1, 1, 0, 0, 1)
    assert found(clock, flipped(clock, 11)) == Faults(0, 0, 1, 0, 1)
    assert found(table) == Faults(0, 1, 0, 1, 0)
    assert found(table, flipped(table, 14)) == Faults(0, 0, 0, 1, 1)
