"""docs/conformance.md names only tests that run, and deviations that it lists."""

import re

from lab.process import SOURCE

PAGE = SOURCE / "docs/conformance.md"


def names_in(files, pattern):
    return {name for path in (SOURCE / "tests").rglob(files)
            for name in re.findall(pattern, path.read_text(), re.M)}


def test_every_test_that_it_names_exists():
    named = set(re.findall(r"`([a-z0-9]+_[a-z0-9_]+)`", PAGE.read_text()))
    registered = names_in("test_*.c", r"(?:TESTS?|cmocka_unit_test\w*)\(\s*(\w+)")
    assert len(named) > 100
    assert named - registered - names_in("test_*.py", r"^def (test_\w+)") == set()


def test_deviations_and_their_references_match():
    sections, deviations = PAGE.read_text().split("## Deviations")
    cited = re.findall(r"\d+", " ".join(re.findall(r"\[[\d, ]+\]", sections)))
    assert set(cited) == set(re.findall(r"^\| (\d+) \|.*\|.*\|.*\|$", deviations, re.M))
