"""A path between hosts a and b with delay, a bottleneck and loss, for kernels without netem.

The router passes what it forwards over IPv4 through one delay-line program for each direction.

    line = DelayLine(lab, Link(rtt_ms=80, mbit=20, loss_percent=2), seed=1)
    ...                     # connect: so far the line only delays
    line.start()
    ...                     # measure
    report = line.finish()  # trust the run only if not report.disturbed
"""

import json
import math
import signal
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Optional

from lab import Lab, Process, program

SILENT = 0.0
# A run is disturbed if one packet was this late, or this share of them were over 2 ms late.
# The host of a virtual machine pauses it for up to 30 ms now and then, whatever runs in it.
WORST_LATE_MS = 50
LATE_SHARE = 0.05
TX_DROPS = 12  # the column of /proc/net/dev


@dataclass(frozen=True)
class Link:
    """The rate and the queue are on the way from a to b. Loss and silence apply both ways."""
    rtt_ms: float = 0
    mbit: float = math.inf
    queue_ms: float = 100
    queue_bytes: Optional[int] = None  # instead of queue_ms
    loss_percent: float = 0
    loss_run: float = 1  # the mean number of packets that are lost in a row
    changes: tuple[tuple[float, float], ...] = ()  # (seconds after the start, Mbit/s or SILENT)
    trace: Optional[Path] = None  # instead of a rate; in Mahimahi's format
    policer: Optional[tuple[float, int]] = None  # its Mbit/s, and the bytes of its bucket

    def options(self, forward: bool) -> list[object]:
        words: list[object] = ["-d", self.rtt_ms / 2, "-l", self.loss_percent, "-n", self.loss_run]
        for seconds, mbit in (0, self.mbit), *self.changes:
            words += "-r", f"{seconds * 1000}:{mbit if forward or mbit == SILENT else math.inf}"
        if forward:
            words += ("-b", self.queue_bytes) if self.queue_bytes else ("-q", self.queue_ms)
            words += ("-t", self.trace.resolve()) if self.trace else ()
            words += ("-p", self.policer[0], "-k", self.policer[1]) if self.policer else ()
        return words


class Counts(NamedTuple):
    """What became of one direction's packets after the start."""
    sent: int
    lost: int
    silenced: int
    queue_drops: int
    overflowed: int  # lost because the program could not keep up or was full
    late: int  # delivered over 2 ms after their time
    worst_late_ms: float
    policed: int
    sent_bytes: int
    median_queue_ms: float

    @property
    def dropped_percent(self) -> float:
        """The share that found the queue full or the policer's bucket empty."""
        dropped = self.queue_drops + self.policed
        return 100 * dropped / max(1, self.sent + dropped)

    @property
    def disturbed(self) -> bool:
        return (self.overflowed > 0 or self.worst_late_ms > WORST_LATE_MS
                or self.late > LATE_SHARE * self.sent)


class Report(NamedTuple):
    forward: Counts
    back: Counts

    @property
    def disturbed(self) -> bool:
        return self.forward.disturbed or self.back.disturbed


class Direction:
    def __init__(self, lab: Lab, selector: str, options: list[object]) -> None:
        self._router = lab.router
        table = 100 + lab.router.ip("link show type tun").count(": delay")
        self._device = f"delay{table}"
        self.process: Process = lab.router.start(program("tests/bench/delay-line"), *options,
                                                 self._device)
        self.process.wait_for_output("ready")
        # Or the device sends packets of its own, which would shift the losses.
        lab.router.sysctl(f"net.ipv6.conf.{self._device}.disable_ipv6", 1)
        lab.router.ip(f"link set {self._device} txqueuelen 10000 up",
                      f"route add default dev {self._device} table {table}",
                      f"rule add {selector} table {table}")

    def _device_drops(self) -> int:
        with self._router.namespace.entered():
            rows = Path("/proc/thread-self/net/dev").read_text().replace(":", " ").splitlines()
        return next(int(row[TX_DROPS]) for row in map(str.split, rows) if row[0] == self._device)

    def finish(self) -> Counts:
        dropped = self._device_drops()
        self.process.stop()
        counts = Counts(**json.loads(self.process.text.splitlines()[-1]))
        return counts._replace(overflowed=counts.overflowed + dropped)


class DelayLine:
    def __init__(self, lab: Lab, link: Link, seed: int = 0, forward: Optional[str] = None,
                 back: Optional[str] = None) -> None:
        """`forward` and `back` choose packets as ip-rule(8) does. The newest line chooses first."""
        forward, back = forward or f"iif to-{lab.a.name}", back or f"iif to-{lab.b.name}"
        self._directions = (Direction(lab, forward, [*link.options(True), "-s", 2 * seed]),
                            Direction(lab, back, [*link.options(False), "-s", 2 * seed + 1]))

    def start(self) -> None:
        """The loss, the rate and the queue begin, and the times of changes count from now.

        A later call only resets the counts, to leave a warm-up out of them.
        """
        for direction in self._directions:
            direction.process.signal(signal.SIGUSR1)

    def finish(self) -> Report:
        """Removes the line, so that packets pass directly again."""
        return Report(*(direction.finish() for direction in self._directions))
