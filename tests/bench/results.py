"""Tables of figures, and the targets that figures are held to."""

import argparse
import io
import json
import math
import os
import platform
import re
import sys
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, Callable, Iterator, NamedTuple, Optional, Sequence

MARK = "†"
FOOTNOTE = f"{MARK} The benchmark fell behind in every run. Try fewer --jobs, or an idle machine."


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


def output_file(text: str) -> Path:
    """Refuses at once what could not be written at the end of a long run."""
    if Path(text).is_dir() or not os.access(Path(text).parent, os.W_OK):
        raise argparse.ArgumentTypeError(f"cannot write a file at {text}")
    return Path(text)


def undisturbed(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The runs in which the benchmark kept up, or all of them if it never did."""
    return [run for run in runs if not run["disturbance"]] or runs


class Section(NamedTuple):
    """The part of a Markdown page between the lines <!-- NAME --> and <!-- /NAME -->."""
    page: Path
    name: str

    def surroundings(self) -> tuple[str, str]:
        found = re.fullmatch(f"(.*<!-- {self.name} -->\n).*(<!-- /{self.name} -->.*)",
                             self.page.read_text() if self.page.is_file() else "", re.DOTALL)
        if not found:
            raise argparse.ArgumentTypeError(
                f"{self.page} has no lines <!-- {self.name} --> and <!-- /{self.name} -->")
        return found[1], found[2]


@contextmanager
def copied_to(section: Optional[Section]) -> Iterator[None]:
    """What is printed meanwhile also replaces the section."""
    with redirect_stdout(io.StringIO()) as printed:
        yield
    print(printed.getvalue(), end="")
    if section:
        before, after = section.surroundings()
        section.page.write_text(f"{before}\n{printed.getvalue().rstrip()}\n\n{after}")


def publish_seeds(options: argparse.Namespace, measured_on: str, runs: Any, medians: Any,
                  print_tables: Callable[[Any], None]) -> None:
    """For a benchmark that has --seeds, --page and a file in --json."""
    with copied_to(options.page):
        print(f"{measured_on}. Seeds: {', '.join(map(str, options.seeds))}.\n")
        print_tables(medians)
    if options.json:
        options.json.write_text(json.dumps({"machine": measured_on, "arguments": sys.argv[1:],
                                            "medians": medians, "runs": runs}) + "\n")


def add_page_argument(parser: argparse.ArgumentParser, name: str) -> None:
    def section(text: str) -> Section:
        chosen = Section(output_file(text), name)
        chosen.surroundings()
        return chosen

    parser.add_argument("--page", metavar="FILE", type=section,
                        help=f"replace the tables that follow <!-- {name} --> in this page")


def add_arguments(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument("--json", metavar="FILE", type=output_file,
                        help="write the medians and every run's figures there")
    add_page_argument(parser, name)
