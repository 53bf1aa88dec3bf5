"""Gives each test a lab, judges its programs with the test, and shows their logs on failure."""

import re
import signal
import zlib
from pathlib import Path

import pytest

from lab import Lab
from lab.daemon import LINKS, Carrier

TURN = pytest.StashKey[int]()


def pytest_addoption(parser):
    parser.addoption("--keep", metavar="DIR", type=Path,
                     help="copy the logs and captures of failed tests into DIR")
    parser.addoption("--each-link", action="store_true",
                     help="run the tests that are marked any_link on each of their links")


def pytest_configure():
    """Under nohup or `&` these are ignored, which programs would inherit; a handler they do not."""
    for number in signal.SIGINT, signal.SIGQUIT, signal.SIGHUP:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def link_marker(node):
    """The closest each_link or any_link."""
    return next((mark for mark in node.iter_markers() if mark.name in ("each_link", "any_link")),
                None)


def pytest_generate_tests(metafunc):
    mark = link_marker(metafunc.definition)
    if mark and "link" in metafunc.fixturenames and (
            mark.name == "each_link" or metafunc.config.getoption("each_link")):
        metafunc.parametrize("link", mark.args or LINKS)
    if metafunc.definition.get_closest_marker("both_carriers"):
        metafunc.parametrize("carrier", ["daemon", "direct"])


@pytest.fixture
def lab():
    with Lab() as made:
        yield made


@pytest.fixture(params=[4, 6], ids=["ipv4", "ipv6"])
def version(request):
    """The IP version."""
    return request.param


@pytest.fixture
def link(request):
    """The kind of link that the `daemons` open. Under any_link, a test's cases take turns."""
    mark = link_marker(request.node)
    if not mark:
        return "tun"
    links = mark.args or LINKS
    return links[request.node.stash[TURN] % len(links)]


@pytest.fixture
def carrier(link):
    return "direct" if link == "direct" else "daemon"


@pytest.fixture
def daemons(lab, link, carrier):
    """A daemon on host a and one on host b. For the direct carrier, only their URLs."""
    if carrier == "direct":
        return Carrier(lab.a), Carrier(lab.b)
    return lab.a.daemon(link=link), lab.b.daemon(link=link)


@pytest.hookimpl(hookwrapper=True)
def pytest_pycollect_makeitem(name):
    """Numbers a test's cases, so that each gets the same link whichever others are selected."""
    made = (yield).get_result()
    for index, item in enumerate(made if isinstance(made, list) else []):
        # Odd and even alone would tie one of two links to one IP version.
        item.stash[TURN] = zlib.crc32(name.encode()) + index + index // 2 % 2 * 3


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
