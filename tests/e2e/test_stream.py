"""The main job: an unmodified UDP stream crosses the network over DCCP."""

import json

import pytest

from bench import relays
from bench.traffic import PacedStream
from bench.video import FFMPEG, make_video
from lab import TIMEOUT, program

# A test machine may stall a process for longer than the default latency, and the relay would then
# be right to drop. The benchmark and the demo run with the default.
UNHURRIED = "latency=10000"
FFMPEG_DATAGRAM_SIZE = 1472


@pytest.mark.each_link
def test_ffmpeg_stream_arrives_byte_for_byte(lab, link, version):
    remux = ("-i", make_video(lab, mbit=4, seconds=2), "-c", "copy", "-f", "mpegts")
    expected = lab.a.run(*FFMPEG, *remux, "-").output
    relays.dccp(lab, UNHURRIED, link, version)
    viewer = lab.b.udp_socket(relays.LOOPBACK, relays.OUTPUT_PORT)

    lab.a.run(*FFMPEG, "-re", *remux, f"udp://{relays.INPUT}")

    arrived, largest = bytearray(), 0
    while len(arrived) < len(expected):
        datagram = viewer.recv(65536)
        assert expected.startswith(datagram, len(arrived)), f"differs after {len(arrived)} bytes"
        arrived += datagram
        largest = max(largest, len(datagram))
    assert arrived == expected and len(expected) > 900_000
    assert largest == FFMPEG_DATAGRAM_SIZE, "too large for one DCCP packet, which is the point"


@pytest.mark.any_link
def test_20_mbit_stream_loses_nothing(lab, link, version):
    relays.dccp(lab, UNHURRIED, link, version)
    stream = PacedStream(lab, mbit=20, seconds=3, size=1316)

    report = stream.finish(stragglers=TIMEOUT)

    assert report["received"] == stream.count
    assert (report["damaged"], report["duplicated"], report["reordered"]) == (0, 0, 0)


def test_sink_notices_each_kind_of_fault(lab):
    """The test above and the benchmarks rest on this."""
    sink = lab.a.start(program("tests/bench/udp-sink"), relays.LOOPBACK, 9000, 100, 5)
    lab.a.wait_for_port(9000)
    tap = lab.a.udp_socket(relays.LOOPBACK, 9001)
    lab.a.run(program("tests/bench/udp-source"), relays.LOOPBACK, 9001, 1, 100, 5)
    sent = [tap.recv(200) for _ in range(5)]

    for datagram in (sent[0], sent[2], sent[1], sent[1], sent[3][:-1], sent[4][:-1] + b"x"):
        tap.sendto(datagram, (relays.LOOPBACK, 9000))
    sink.stop()

    report = json.loads(sink.output)
    assert report.items() >= dict(received=3, reordered=1, duplicated=1, damaged=2).items()
    assert 0 < report["delay_p50_ms"] <= report["delay_p99_ms"]
