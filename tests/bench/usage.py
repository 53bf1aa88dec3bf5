"""What running processes have used."""

import re
import time
from pathlib import Path
from typing import Iterable, Iterator

CPUCLOCK_SCHED = 2


def family(pid: int) -> Iterator[int]:
    yield pid
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in children.read_text().split():
            yield from family(int(child))


def processor_seconds(pids: Iterable[int]) -> float:
    """Of all their threads and live children, by the scheduler's count of nanoseconds.

    The clock's id is the one that clock_getcpuclockid(3) gives on Linux.
    """
    return sum(time.clock_gettime(~member << 3 | CPUCLOCK_SCHED)
               for pid in pids for member in family(pid))


def wake_ups(pids: Iterable[int]) -> int:
    """How often their threads have gone to sleep. The machine's load hardly changes this."""
    return sum(int(re.findall(r"^voluntary_ctxt_switches:\s+(\d+)", status.read_text(), re.M)[0])
               for pid in pids for member in family(pid)
               for status in Path(f"/proc/{member}/task").glob("*/status"))


def resident_bytes(pid: int) -> int:
    """By a walk of its page tables, since the figure in /proc/PID/status is approximate."""
    found = re.search(r"^Rss:\s+(\d+) kB", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)
    assert found
    return int(found[1]) * 1024
