"""What configure's hardening leaves in the programs and libraries that are installed."""

import platform
import re
import subprocess

import pytest

from lab.process import BUILD, unwrapped

PROGRAMS = sorted(path.name for path in BUILD.glob("dccp*")
                  if path.is_file() and "." not in path.name and path.name != "dccpsim-plot")
LIBRARIES = [".libs/libdccp.so", ".libs/libdccp-preload.so"]


def read_elf(name, *flags):
    return subprocess.check_output(["readelf", "--wide", *flags, unwrapped(name)], text=True)


@pytest.mark.parametrize("name", sorted({"dccpd", *PROGRAMS, *LIBRARIES}))
def test_it_is_hardened(name):
    elf = read_elf(name, "--file-header", "--program-headers", "--dynamic", "--dyn-syms")
    assert re.search(r"Type: +DYN", elf) and "TEXTREL" not in elf
    assert "GNU_RELRO" in elf and "BIND_NOW" in elf
    assert re.search(r"GNU_STACK .* RW +0", elf)
    assert "UND __stack_chk_fail" in elf
    fortified = re.search(r"UND __\w+printf_chk", elf)
    assert bool(fortified) != bool(re.search("__(a|ub)san_", elf))


def test_each_file_of_the_daemon_has_the_flags_that_leave_no_symbol():
    units = re.findall(r"GNU C11 .*", read_elf("dccpd", "--debug-dump=info", "--dwarf-depth=1"))
    ours = [unit for unit in units if "-std=c11" in unit]
    branches = {"x86_64": "-fcf-protection", "aarch64": "-mbranch-protection"}
    assert ours
    for unit in ours:
        assert "-fstack-clash-protection" in unit and branches.get(platform.machine(), "") in unit
