"""A program that was built for a release's libdccp, or run under its dccp-run, keeps working."""

import re
import subprocess
from pathlib import Path

import pytest

from lab.process import BUILD, SOURCE
from test_library import run_scenario

from .releases import LIBRARY, LINUX_PROGRAM, SCENARIOS, build_library, output

HEADER = "libclient/dccp.h"
SUPPRESSIONS = Path(__file__).with_name("libdccp.abignore")
# A call that fills one of these is told its size, so members may be added at its end.
GROWING = re.findall(r"^ *name = (\w+)", SUPPRESSIONS.read_text(), re.MULTILINE)


def describes_types(library):
    return b"<data-member" in output("abidw", library)


@pytest.fixture
def library_with_types(tmp_path):
    """Without full debugging information, abidiff would compare only the names of functions."""
    if describes_types(BUILD / LIBRARY):
        return BUILD / LIBRARY
    build_library(SOURCE, tmp_path)
    return tmp_path / LIBRARY


def test_abidiff_finds_no_break(release, library_with_types):
    old, new = release.folder / LIBRARY, library_with_types
    assert describes_types(old) and describes_types(new)
    done = subprocess.run(
        ["abidiff", "--no-default-suppression", "--suppressions", SUPPRESSIONS, "--no-added-syms",
         old, new], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300)
    assert done.returncode == 0, done.stdout


def compiled_in(header):
    """C expressions for the numbers that a program takes from this header when it is compiled."""
    text = re.sub(r"/\*.*?\*/", "", header.read_text(), flags=re.DOTALL)
    yield from re.findall(r"^#define (DCCP_\w+)[ \t]+\S", text, re.MULTILINE)
    yield from re.findall(r"^\t(DCCP_\w+)", text, re.MULTILINE)
    for name, body in re.findall(r"^struct (\w+) \{(.*?)^\}", text, re.MULTILINE | re.DOTALL):
        if name not in GROWING:
            yield f"sizeof(struct {name})"
        for member in re.findall(r"(\w+)(?:\[\w+\])?;", body):
            if member != "reserved":
                yield f"offsetof(struct {name}, {member})"
                yield f"sizeof(((struct {name} *)0)->{member})"


def values(expressions, header, folder):
    lines = "".join(f'printf("%lld\\n", (long long)({each}));\n' for each in expressions)
    output("cc", "-include", "stdio.h", "-include", header, "-x", "c", "-o", folder / "values", "-",
           input=f"int main(void) {{\n{lines}}}\n".encode())
    return dict(zip(expressions, output(folder / "values").split(), strict=True))


def test_constants_and_members_stay_as_they_were(release, tmp_path):
    """abidiff sees no macro, nor an enumeration that no function names."""
    expressions = list(compiled_in(release.folder / HEADER))
    assert {"DCCP_BATCH", "DCCP_ECN_ON", "offsetof(struct dccp_info, lost)"} <= set(expressions)
    assert (values(expressions, SOURCE / HEADER, tmp_path)
            == values(expressions, release.folder / HEADER, tmp_path))


@pytest.mark.parametrize("library, daemon", [("new", "new"), ("new", "old"), ("old", "new")])
def test_the_releases_own_scenarios_pass(lab, release, library, daemon):
    builds = {"old": release.folder, "new": BUILD}
    daemons = [host.daemon(build=builds[daemon]) for host in (lab.a, lab.b)]
    environment = {"LD_LIBRARY_PATH": str(builds[library] / ".libs")}
    loaded = lab.a.run("ldd", release.folder / SCENARIOS, env=environment).text
    assert f"=> {builds[library] / LIBRARY} " in loaded

    names = [name for source in sorted(release.folder.glob("tests/e2e/library/*.c"))
             for name in re.findall(r"^SCENARIO\((\w+)\)", source.read_text(), re.MULTILINE)]
    assert len(names) >= 20
    for name in names:
        run_scenario(lab, daemons, name, build=release.folder, env=environment)
        lab.set_mtu(lab.b, 1500)
        for each in daemons:
            each.process.kill()
            each.start()


def test_a_program_for_linux_prints_the_same_under_each_dccp_run(lab, release):
    old, printed = release.folder, []
    for number, (runner, daemon) in enumerate([(old, old), (old, BUILD), (BUILD, old)]):
        host = lab.add_host(f"host{number}")
        address = host.daemon(build=daemon).address()
        printed.append(host.run("dccp-run", old / LINUX_PROGRAM, address, build=runner).text)
    assert printed[0].endswith("\ndone\n")
    assert printed[1].splitlines() == printed[2].splitlines() == printed[0].splitlines()
