"""Load for a relay, and a TCP flow to compete with it."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from lab import TIMEOUT, Lab, program

from .relays import INPUT_PORT, LOOPBACK, OUTPUT_PORT, SOURCE_PORT

DATAGRAM_SIZE = 1316  # seven MPEG-TS packets
TCP_CONGESTION = 13  # the type stubs of the socket module lack it


class PacedStream:
    """udp-source into the relay's input, and udp-sink at its output. It starts at once."""

    def __init__(self, lab: Lab, mbit: float, seconds: float, size: int = DATAGRAM_SIZE,
                 warm_up: float = 0, gso: bool = False, nap_ms: float = 0) -> None:
        """The sink ignores `warm_up` seconds of traffic that precede the `seconds`."""
        self.per_second = mbit * 1e6 / 8 / size
        self.count = max(1, round(self.per_second * seconds))
        skipped = round(self.per_second * warm_up)
        self.sink = lab.b.start(program("tests/bench/udp-sink"), *["-g"] * gso, "-n", nap_ms,
                                "-s", skipped, LOOPBACK, OUTPUT_PORT, size, self.count)
        lab.b.wait_for_port(OUTPUT_PORT)
        self.source = lab.a.start(program("tests/bench/udp-source"), *["-g"] * gso, "-p",
                                  SOURCE_PORT, LOOPBACK, INPUT_PORT, mbit, size,
                                  skipped + self.count)
        self._seconds = warm_up + seconds

    def finish(self, stragglers: float) -> dict[str, Any]:
        """The sink's report, once all has come or `stragglers` seconds after the source ended."""
        self.source.wait(timeout=self._seconds + TIMEOUT)
        deadline = time.monotonic() + stragglers
        while self.sink.running and time.monotonic() < deadline:
            time.sleep(0.01)
        self.sink.stop()
        return dict(json.loads(self.sink.output))


class RenoFlow:
    """One bulk TCP Reno flow from a to b. It connects at once, while the link is still clear."""

    def __init__(self, lab: Lab) -> None:
        listener = lab.b.socket(kind=socket.SOCK_STREAM)
        listener.bind((lab.b.address(), 0))
        listener.listen()
        self._sender = lab.a.socket(kind=socket.SOCK_STREAM)
        self._sender.setsockopt(socket.IPPROTO_TCP, TCP_CONGESTION, b"reno")
        self._sender.connect(listener.getsockname())
        self._receiver, _ = listener.accept()

    def run(self, seconds: float) -> float:
        """Sends for that long, and returns the Mbit/s that reached the receiving program."""
        deadline = time.monotonic() + seconds

        def bytes_moved(end: socket.socket) -> int:
            block, total = bytearray(1 << 16), 0
            end.settimeout(0.05)
            while time.monotonic() < deadline:
                with suppress(TimeoutError):
                    total += end.send(block) if end is self._sender else end.recv_into(block)
            return total

        with self._sender, self._receiver, ThreadPoolExecutor() as threads:
            _, received = threads.map(bytes_moved, (self._sender, self._receiver))
        return received * 8 / seconds / 1e6
