"""Tables of figures, and the targets that figures are held to."""

import argparse
import math
import os
import platform
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple, Optional, Sequence


class Target(NamedTuple):
    what: str
    value: Optional[float]  # None if this run did not measure it
    at_least: Optional[float] = None
    at_most: Optional[float] = None

    @property
    def met(self) -> bool:
        return (self.value is not None and (self.at_least is None or self.value >= self.at_least)
                and (self.at_most is None or self.value <= self.at_most))

    def as_json(self) -> dict[str, Any]:
        return {**self._asdict(), "met": None if self.value is None else self.met}


def ratio(ours: Optional[float], theirs: Optional[float]) -> Optional[float]:
    return ours / theirs if ours is not None and theirs else None


def cell(value: Optional[float], decimals: int) -> str:
    return "" if value is None else f"{value:,.{decimals}f}"


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """In Markdown, without the columns that are empty."""
    columns = [column for column in zip(headings, *rows) if any(column[1:])]
    padded = []
    for index, column in enumerate(columns):
        width = max(4, *map(len, column))
        rule = "-" * (width - 1) + (":" if index else "-")
        padded.append([text.rjust(width) if index else text.ljust(width)
                       for text in (column[0], rule, *column[1:])])
    for row in zip(*padded):
        print("|", " | ".join(row), "|")
    if padded:
        print()


def print_targets(targets: Sequence[Target]) -> None:
    print_table(("target", "aim", "measured", "verdict"), [
        (target.what,
         f"at most {target.at_most:g}" if target.at_least is None else
         f"at least {target.at_least:g}",
         cell(target.value, 2), "met" if target.met else "MISSED")
        for target in targets if target.value is not None])


def machine() -> str:
    """Call it before the work starts, for the load to be that of other programs."""
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    return (f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
            f"Linux {platform.release()}, load {os.getloadavg()[0]:.1f} at the start")


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be above 0")
    return float(text)


def count(text: str) -> int:
    positive(text)
    return int(text)
