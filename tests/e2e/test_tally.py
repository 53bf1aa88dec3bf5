"""The closing line of scripts/test must not hide a failure."""

import os
import subprocess
import sys

import pytest

from lab.process import SOURCE

GOOD = "[ RUN      ] one\n[       OK ] one\n"
SKIP = "[ RUN      ] two\n[  SKIPPED ] two\n[  SKIPPED ] 1 test(s), listed:\n[  SKIPPED ] two\n"


def tally(*arguments, ci=""):
    return subprocess.run([sys.executable, SOURCE / "scripts/tally.py", *arguments], text=True,
                          stdout=subprocess.PIPE, env={**os.environ, "CI": ci}, timeout=60)


def closing_line(results, stage, ci=""):
    done = tally("total", results, stage, ci=ci)
    line = done.stdout.splitlines()[-1]
    assert (done.returncode == 0) == (" 0 failed" in line)
    return line


@pytest.mark.parametrize("log, verdict, expected", [
    (GOOD * 2, "PASS", "2 passed, 0 failed, 0 skipped"),
    (GOOD + SKIP, "PASS", "1 passed, 0 failed, 1 skipped"),
    (GOOD + "[ RUN      ] two\n", "FAIL", "1 passed, 1 failed, 0 skipped"),
    (GOOD + "ERROR: LeakSanitizer\n", "FAIL", "1 passed, 1 failed, 0 skipped"),
    ("", "SKIP", "0 passed, 0 failed, 1 skipped"),
], ids=["good", "skipped-case", "crash", "leak-at-exit", "skipped-program"])
def test_cmocka_cases_are_counted(tmp_path, log, verdict, expected):
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests/test_x.log").write_text(log)
    (tmp_path / "tests/test_x.trs").write_text(f":test-result: {verdict}\n")
    (tmp_path / "unit.xml").write_text(tally("cmocka", tmp_path).stdout)
    (tmp_path / "unit.status").write_text("0")
    assert closing_line(tmp_path, "unit") == expected


@pytest.mark.parametrize("status, cases, expected", [
    (None, "", "0 passed, 1 failed, 0 skipped"),
    (0, "", "0 passed, 1 failed, 0 skipped"),
    (2, "<testcase/>", "1 passed, 1 failed, 0 skipped"),
    (1, "<testcase><error/></testcase>", "0 passed, 1 failed, 0 skipped"),
    (0, "<testcase><skipped message='no kernel'/></testcase>", "0 passed, 1 failed, 0 skipped"),
    (0, "<testcase><skipped message='no public captures'/></testcase>",
     "0 passed, 0 failed, 1 skipped"),
    (0, "<testcase><skipped message='no git history to build from'/></testcase>",
     "0 passed, 0 failed, 1 skipped"),
], ids=["never-ran", "no-cases", "interrupted", "error", "skip", "no-captures", "no-history"])
def test_stages_are_judged_in_ci(tmp_path, status, cases, expected):
    if status is not None:
        (tmp_path / "e2e.status").write_text(str(status))
    (tmp_path / "e2e.xml").write_text(f"<testsuite>{cases}</testsuite>")
    assert closing_line(tmp_path, "e2e", ci="true") == expected
