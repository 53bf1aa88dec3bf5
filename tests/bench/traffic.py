"""Load for a relay, and TCP flows to compete with it."""

import json
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from lab import TIMEOUT, Lab, program

from .relays import INPUT_PORT, LOOPBACK, OUTPUT_PORT, SOURCE_PORT

DATAGRAM_SIZE = 1316  # seven MPEG-TS packets
TCP_CONGESTION = 13  # the type stubs of the socket module lack it
READ_PAUSE = 0.002  # seconds; it saves a wake-up for each segment


class PacedStream:
    """udp-source into the relay's input, and udp-sink at its output. It starts at once."""

    def __init__(self, lab: Lab, mbit: float, seconds: float, size: int = DATAGRAM_SIZE,
                 warm_up: float = 0, gso: bool = False, nap_ms: float = 0,
                 fps: int = 0) -> None:
        """The sink ignores `warm_up` seconds of traffic that precede the `seconds`."""
        self.per_second = mbit * 1e6 / 8 / size
        self.count = max(1, round(self.per_second * seconds))
        skipped = round(self.per_second * warm_up)
        self.sink = lab.b.start(program("tests/bench/udp-sink"), *["-g"] * gso, "-n", nap_ms,
                                "-s", skipped, LOOPBACK, OUTPUT_PORT, size, self.count)
        lab.b.wait_for_port(OUTPUT_PORT)
        self.source = lab.a.start(program("tests/bench/udp-source"), *["-g"] * gso,
                                  *["-f", fps] * bool(fps), "-p", SOURCE_PORT, LOOPBACK,
                                  INPUT_PORT, mbit, size, skipped + self.count)
        self._seconds = warm_up + seconds

    def finish(self, stragglers: float) -> dict[str, Any]:
        """The sink's report, once all has come or `stragglers` seconds after the source ended."""
        self.source.wait(timeout=self._seconds + TIMEOUT)
        deadline = time.monotonic() + stragglers
        while self.sink.running and time.monotonic() < deadline:
            time.sleep(0.01)
        self.sink.stop()
        return dict(json.loads(self.sink.output))


class TcpFlow:
    """One bulk flow from a to b. It connects at once, and sends from start() to stop()."""

    def __init__(self, lab: Lab, congestion_control: str) -> None:
        self.received = 0  # bytes that the receiving program has read
        lab.a.sysctl("net.ipv4.tcp_wmem", f"4096 16384 {64 << 20}")  # for any queue and RTT
        listener = lab.b.socket(kind=socket.SOCK_STREAM)
        listener.bind((lab.b.address(), 0))
        listener.listen()
        self._sender = lab.a.socket(kind=socket.SOCK_STREAM)
        self._sender.setsockopt(socket.IPPROTO_TCP, TCP_CONGESTION, congestion_control.encode())
        self._sender.connect(listener.getsockname())
        self._receiver = lab.cleanup.enter_context(listener.accept()[0])
        self._lab = lab
        self._stopped = threading.Event()

    def start(self) -> None:
        for end in self._sender, self._receiver:
            thread = threading.Thread(target=self._move_bytes, args=[end])
            thread.start()
            self._lab.cleanup.callback(thread.join)
        self._lab.cleanup.callback(self.stop)

    def stop(self) -> None:
        self._stopped.set()

    def _move_bytes(self, end: socket.socket) -> None:
        block = bytearray(1 << 18)
        end.settimeout(0.1)
        while not self._stopped.is_set():
            with suppress(TimeoutError):
                if end is self._sender:
                    end.send(block)
                else:
                    self.received += end.recv_into(block)
                    time.sleep(READ_PAUSE)

    def run(self, seconds: float) -> float:
        """Starts, and returns the Mbit/s that arrived in that time."""
        self.start()
        time.sleep(seconds)
        return self.received * 8 / seconds / 1e6
