"""Runs several labs at once, ahead of the machine's other work, and notices when one is held up."""

import argparse
import os
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Callable, Iterable, Optional, Protocol, Sequence, TypeVar

from lab import Host

from . import results
from .delay_line import WORST_LATE_MS, Report

TICK = 0.02  # seconds
# Starting programs takes a core's whole time. One lab at a time leaves the other cores to streams.
STARTING = threading.Lock()
CANCELLED = threading.Event()


class Outcome(Protocol):
    @property
    def disturbance(self) -> Optional[str]:
        """How the benchmark itself fell behind in this run, if it did."""


Case = TypeVar("Case")
Result = TypeVar("Result", bound=Outcome)


class Stopwatch:
    """It has the priority of the programs that it starts, so they wake about as late as it does."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._worst_late = 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def wait_until(self, elapsed: float, meanwhile: Callable[[], object]) -> None:
        while self.elapsed < elapsed:
            due = time.monotonic() + TICK
            time.sleep(TICK)
            self._worst_late = max(self._worst_late, time.monotonic() - due)
            if CANCELLED.is_set():
                raise CancelledError
            meanwhile()

    def disturbance(self, reports: Iterable[Report]) -> Optional[str]:
        for counts in (counts for report in reports for counts in report if counts.disturbed):
            return (f"the delay line sent {counts.late} packets late, by up to "
                    f"{counts.worst_late_ms:.0f} ms, and lost {counts.overflowed}")
        if self._worst_late * 1000 > WORST_LATE_MS:
            return f"programs waited up to {self._worst_late * 1000:.0f} ms for a processor"
        return None


def full_socket_drops(*hosts: Host) -> int:
    """Datagrams that were lost inside these hosts, because a program did not read them in time."""
    total = 0
    for host in hosts:
        with host.namespace.entered():
            lines = Path("/proc/thread-self/net/snmp").read_text().splitlines()
        names, values = (line.split() for line in lines if line.startswith("Udp:"))
        total += int(values[names.index("RcvbufErrors")])
    return total


def take_priority(level: int = 1) -> None:
    """For this thread and all that it starts. If it is refused, more runs will be disturbed."""
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(level))


def run_all(measure: Callable[[Case], Result], cases: Sequence[Case],
            options: argparse.Namespace,
            finished: Callable[[Case, Result], object] = lambda *_: None) -> list[Result]:
    def attempt(case: Case) -> Result:
        for _ in range(options.tries):
            result = measure(case)
            results.progress(f"{case}: {result.disturbance or 'done'}")
            if not result.disturbance:
                break
        finished(case, result)
        return result

    CANCELLED.clear()
    with ThreadPoolExecutor(options.jobs, initializer=take_priority) as threads:
        try:
            return list(threads.map(attempt, cases))
        finally:
            CANCELLED.set()


def add_arguments(parser: argparse.ArgumentParser, jobs_per_core: float) -> None:
    parser.add_argument("--jobs", type=results.count,
                        default=int(jobs_per_core * len(os.sched_getaffinity(0))),
                        help="runs at the same time, at real-time priority; other programs get "
                        "only the processor time that is left (default %(default)s)")
    parser.add_argument("--tries", type=results.count, default=2,
                        help="attempts at a run in which the benchmark falls behind (default 2)")
