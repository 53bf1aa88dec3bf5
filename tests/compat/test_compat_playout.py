"""A released sender gives the times that playout needs only when it repairs."""

import time

import pytest

from compat.test_compat_streams import IN, OUT, PORT, Stream

LATENCY_MS = 1000


@pytest.mark.parametrize("keys, is_timed", [({}, True), ({"repair": 0}, False)])
def test_a_released_sender_feeds_a_receiver_that_plays_out(lab, release, keys, is_timed):
    stream = Stream(lab, "tun", release, "old-to-new")
    far = stream.sink.daemon
    stream.sink.relay(far.listen_url(PORT, playout=1), f"udp://127.0.0.1:{OUT}")
    far.wait_for_listener(PORT)
    stream.source.relay(f"udp://127.0.0.1:{IN}", far.url(PORT, latency=LATENCY_MS, **keys))
    lab.a.wait_for_port(IN)
    for data in b"first", b"second":
        entered = time.monotonic()
        stream.encoder.send(data)
        assert stream.player.recv(100) == data
    if is_timed:
        assert 1000 * (time.monotonic() - entered) > 0.9 * LATENCY_MS
        assert "playout" not in stream.sink.process.log
    else:
        stream.sink.process.wait_for_log("playout is impossible")
