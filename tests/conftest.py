"""Gives each test a lab, judges its programs with the test, and shows their logs on failure."""

import re
from pathlib import Path

import pytest

from lab import Lab


def pytest_addoption(parser):
    parser.addoption("--keep", metavar="DIR", type=Path,
                     help="copy the logs and captures of failed tests into DIR")


@pytest.fixture
def lab():
    with Lab() as made:
        yield made


@pytest.fixture(params=[4, 6], ids=["ipv4", "ipv6"])
def version(request):
    """The IP version."""
    return request.param


@pytest.fixture(params=["tun"])
def link(request):
    """The kind of link that the `daemons` open."""
    return request.param


@pytest.fixture
def daemons(lab, link):
    """A daemon on host a and one on host b."""
    return lab.a.daemon(link=link), lab.b.daemon(link=link)


def pytest_collection_modifyitems(items):
    """A group runs in one worker, so it starts first, or it would end long after the rest."""
    items.sort(key=lambda item: item.get_closest_marker("xdist_group") is None)


def lab_of(item):
    return (getattr(item, "funcargs", None) or {}).get("lab")


@pytest.hookimpl(trylast=True)
def pytest_runtest_call(item):
    """Runs after a test's body has passed, so that a crash fails the test, not its teardown."""
    if lab_of(item):
        lab_of(item).finish()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if report.failed and call.when != "teardown" and lab_of(item):
        report.sections.append(("programs in the lab", lab_of(item).report()))
        keep = item.config.getoption("keep")
        if keep:
            lab_of(item).save(keep / re.sub(r"[^\w.]+", "-", item.nodeid))
