"""Programs that know only Linux's sockets print the same under that kernel and under dccp-run."""

import sys
from pathlib import Path

import pytest

from lab import program

pytestmark = pytest.mark.xdist_group("linux")

COMMANDS = {
    "c": lambda: [program("tests/interop/programs/probe")],
    "python": lambda: [sys.executable, "-IS", Path(__file__).with_name("programs") / "probe.py"],
}


@pytest.mark.parametrize("language, version", [("c", 4), ("c", 6), ("python", 4)])
def test_same_results(lab, linux, language, version):
    command = [str(word) for word in COMMANDS[language]()]
    daemon = lab.a.daemon()
    ours = lab.a.start("dccp-run", *command, daemon.address(version))
    theirs = linux.run(*command, linux.address(version))
    ours.wait()
    assert theirs.endswith("\ndone\n"), theirs
    assert ours.text.splitlines() == theirs.splitlines()
