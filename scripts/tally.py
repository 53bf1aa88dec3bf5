"""Counts test cases for scripts/test.

    tally.py cmocka BUILD            the cases in the logs of `make check`, as JUnit XML
    tally.py total RESULTS STAGE...  names what failed or was skipped, and prints the closing line
"""

import os
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Iterator, NamedTuple
from xml.etree import ElementTree

# The only skips that CI accepts. The captures are not ours to ship, and a tarball has no history.
EXCUSED_SKIPS = ("no public captures", "no git history")
SINGLE_CHECKS = ("fuzz", "coverage", "lint", "distcheck")
CMOCKA_EVENT = re.compile(r"\[ +(RUN|OK|SKIPPED) +\] (.+)")


class Case(NamedTuple):
    name: str
    outcome: str  # passed, failed or skipped
    reason: str = ""


def cmocka_cases(result_file: Path) -> list[Case]:
    """A case that starts and never ends has failed; so has a program that fails after its cases."""
    program = result_file.stem
    cases: list[Case] = []
    log = result_file.with_suffix(".log").read_text(errors="replace")
    for event, test in CMOCKA_EVENT.findall(log):
        name = f"{program}:{test}"
        if event == "RUN":
            cases.append(Case(name, "failed"))
        elif cases and cases[-1].name == name:
            cases[-1] = Case(name, "passed" if event == "OK" else "skipped")
    verdict = re.findall(r":test-result: (\w+)", result_file.read_text())
    outcome = {"PASS": "passed", "SKIP": "skipped"}.get("".join(verdict), "failed")
    if not cases or (outcome != "passed" and all(case.outcome != outcome for case in cases)):
        cases.append(Case(program, outcome))
    return cases


def write_cmocka_report(build: Path) -> int:
    suite = ElementTree.Element("testsuite")
    for result_file in sorted(build.glob("tests/**/*.trs")):
        for case in cmocka_cases(result_file):
            element = ElementTree.SubElement(suite, "testcase", name=case.name)
            if case.outcome != "passed":
                tag = "failure" if case.outcome == "failed" else "skipped"
                ElementTree.SubElement(element, tag)
    print(ElementTree.tostring(suite, encoding="unicode"))
    return 0


def junit_cases(report: Path) -> Iterator[Case]:
    for element in ElementTree.parse(report).iter("testcase"):
        name = f"{report.stem}: {element.get('name')}"
        skipped = element.find("skipped")
        if element.find("failure") is not None or element.find("error") is not None:
            yield Case(name, "failed")
        elif skipped is not None:
            yield Case(name, "skipped", skipped.get("message", ""))
        else:
            yield Case(name, "passed")


def stage_cases(results: Path, stage: str, asked_for: bool) -> list[Case]:
    status, report = results / f"{stage}.status", results / f"{stage}.xml"
    if not status.exists():
        return [Case(stage, "failed", "did not run")]
    cases = list(junit_cases(report)) if report.exists() else []
    if int(status.read_text()) != 0:
        explained = any(case.outcome == "failed" for case in cases)
        return cases if explained else [*cases, Case(stage, "failed", f"see {stage}.log")]
    if stage in SINGLE_CHECKS:
        return [Case(stage, "passed")]
    return [Case(stage, "failed", "ran no test")] if asked_for and not cases else cases


def print_total(results: Path, stages: list[str]) -> int:
    counts: Counter[str] = Counter()
    for stage in sorted({*stages, *(path.stem for path in results.glob("*.status"))}):
        for name, outcome, reason in stage_cases(results, stage, stage in stages):
            excused = any(words in reason for words in EXCUSED_SKIPS)
            if outcome == "skipped" and os.environ.get("CI") and not excused:
                outcome, reason = "failed", f"skipped in CI: {reason}"
            if outcome != "passed":
                print(f"{outcome.upper()} {name}" + (f" ({reason})" if reason else ""))
            counts[outcome] += 1
    print(f"{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped")
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    if len(sys.argv) == 3 and sys.argv[1] == "cmocka":
        sys.exit(write_cmocka_report(Path(sys.argv[2])))
    if len(sys.argv) > 3 and sys.argv[1] == "total":
        sys.exit(print_total(Path(sys.argv[2]), sys.argv[3:]))
    print(__doc__, file=sys.stderr)
    sys.exit(2)
