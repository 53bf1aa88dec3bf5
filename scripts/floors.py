"""Checks the structure that docs/architecture.md describes. scripts/lint runs it.

    floors.py includes FILE...                    each includes only what its floor may see
    floors.py purity 'COMPILER FLAG...' FILE...   if any is in a pure folder, those folders make no
                                                  system call, read no clock and keep no global

Run it at the top of the source tree.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Iterator, NamedTuple, Optional

# From the lowest up. A folder includes only from its own floor and from those below it.
FLOORS = (("common/",), ("libclient/",), ("daemon/",), ("proxy/",), ("tools/", "gstreamer/"),
          ("tests/",))
SEE_THE_DAEMON = ("daemon/", "proxy/carrier/direct", "tools/sim/", "tests/")
INCLUDE_PATH = (".", "daemon", "libclient")  # as in Makefile.am

# The protocol core, and the relay engine. Each may use itself and what is pure in SHARED.
PURE_GROUPS = (("daemon/proto/", "daemon/ccid/"), ("proxy/engine/", "proxy/media/"))
SHARED = ("common/", "libclient/")

# All that pure code may take from libraries. Only the allocator and a failed assertion reach
# the kernel.
PURE_SYMBOLS = re.compile(r"""
    malloc | calloc | realloc | reallocarray | free | strn?dup | __assert_fail | abort
  | mem(chr|rchr|cmp|cpy|mem|move|set) | explicit_bzero | qsort | bsearch | l{0,2}abs
  | str(n?len|n?cmp|n?casecmp|r?chr|c?spn|str|tod|tou?ll?|toumax) | v?snprintf
  | to(lower|upper) | __ctype_\w+_loc | __errno_location | (hton|ntoh)[ls] | inet_(ntop|pton)
  | (sqrt|cbrt|pow|exp2?|expm1|log(2|10|1p)?|fabs|fmin|fmax|fmod|floor|ceil|l{0,2}round|ldexp)f?
  | HMAC | EVP_sha256 | CRYPTO_memcmp
  | __popcountdi2 | __u?(div|mod)[dt]i3 | __cpu_model | _GLOBAL_OFFSET_TABLE_
""", re.VERBOSE)
IMPURE_INSTRUCTION = re.compile(r":\t(syscall|sysenter|int|rdtscp?|rdrand|rdseed|svc)\s")
WRITABLE = "bBCdDgGsSvV"  # kinds of symbol, in nm(1)


def floor_of(path: str) -> Optional[int]:
    return next((number for number, folders in enumerate(FLOORS) if path.startswith(folders)), None)


def pure_group_of(path: str) -> tuple[str, ...]:
    return next((group for group in PURE_GROUPS if path.startswith(group)), ())


@cache
def included_by(path: str) -> list[str]:
    """Our own headers by their paths, and the system's as <NAME>."""
    found = []
    for quote, name in re.findall(r'^\s*#\s*include\s*(["<])(.+?)[">]', Path(path).read_text(),
                                  re.MULTILINE):
        folders = [os.path.dirname(path)] * (quote == '"') + [*INCLUDE_PATH]
        candidates = (os.path.relpath(os.path.join(folder, name)) for folder in folders)
        found.append(next(filter(os.path.isfile, candidates), f"<{name}>"))
    return found


def objection(path: str, header: str) -> Optional[str]:
    """Why this file may not see this header."""
    group, own_floor, its_floor = pure_group_of(path), floor_of(path), floor_of(header)
    if header.startswith("<"):
        return "pure code has no event loop" if group and header.startswith("<event") else None
    if own_floor is None or its_floor is None:
        return "one of the two is on no floor"
    if its_floor > own_floor:
        return "that is on a higher floor"
    if header.startswith("daemon/") and not path.startswith(SEE_THE_DAEMON):
        return "outside the daemon, only the direct carrier and the simulator see its headers"
    if group and not header.startswith(group + SHARED):
        return f"pure code includes only from {', '.join(group + SHARED)}"
    return None


def include_faults(path: str) -> Iterator[str]:
    """Follows each header into those that it includes, so that none can serve as a back door."""
    seen, waiting = {path}, [path]
    while waiting:
        through = waiting.pop()
        for header in included_by(through):
            if header in seen:
                continue
            seen.add(header)
            reason = objection(path, header)
            if reason:
                way = "" if through == path else f" through {through}"
                yield f"{path}: includes {header}{way}, but {reason}"
            elif not header.startswith("<"):
                waiting.append(header)


class Object(NamedTuple):
    source: str
    defines: set[str]
    needs: set[str]
    faults: list[str]


def output(*argv: str) -> str:
    return subprocess.run(argv, stdout=subprocess.PIPE, text=True, check=True).stdout


def compiled(compiler: str, source: str) -> Object:
    """The optimiser would drop symbols, and PIC would put constant tables among the variables."""
    flags = ["-O0", "-w", "-pipe", "-fno-pic", "-fno-stack-protector", "-U_FORTIFY_SOURCE"]
    flags += [f"-I{folder}" for folder in INCLUDE_PATH]
    if source.endswith(".h"):
        flags.append("-fkeep-inline-functions")
    with tempfile.NamedTemporaryFile(suffix=".o") as file:
        output(*shlex.split(compiler), *flags, "-c", "-x", "c", source, "-o", file.name)
        symbols = [line.split()[:2] for line in output("nm", "-P", file.name).splitlines()]
        code = output("objdump", "--disassemble", "--no-show-raw-insn", file.name)
    return Object(
        source,
        defines={name for name, kind in symbols if kind in "TRW"},
        needs={name for name, kind in symbols if kind in "Uw"},
        faults=[*(f"keeps the variable {name}" for name, kind in symbols if kind in WRITABLE),
                *(f"has the instruction {name}" for name in set(IMPURE_INSTRUCTION.findall(code)))])


def files_in(folders: tuple[str, ...], pattern: str) -> list[str]:
    return sorted(str(path) for folder in folders for path in Path(folder).glob(pattern))


def shared_definition(compiler: str, symbol: str) -> Optional[Object]:
    candidates = (compiled(compiler, source) for source in files_in(SHARED, "*.c")
                  if symbol in Path(source).read_text())
    return next((each for each in candidates if symbol in each.defines), None)


def purity_faults(compiler: str, group: tuple[str, ...]) -> Iterator[str]:
    """As a linker would, takes in each shared file that the group needs. It must be pure too."""
    sources = [path for path in files_in(group, "**/*.[ch]")
               if path.endswith(".c") or "static" in Path(path).read_text()]
    objects = [(source, compiled(compiler, source)) for source in sources]
    defined = {symbol for _, each in objects for symbol in each.defines}
    while objects:
        label, each = objects.pop(0)
        yield from (f"{label}: {fault}" for fault in each.faults)
        for symbol in sorted(each.needs):
            if symbol in defined or PURE_SYMBOLS.fullmatch(symbol):
                continue
            shared = shared_definition(compiler, symbol)
            if shared:
                defined |= shared.defines
                objects.append((f"{label}: uses {symbol} of {shared.source}", shared))
            else:
                yield f"{label}: uses {symbol}, which is not in PURE_SYMBOLS of scripts/floors.py"


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["includes"]:
        faults = [fault for path in arguments[1:] for fault in include_faults(path)]
    elif arguments[:1] == ["purity"] and len(arguments) > 1:
        groups = sorted(set(map(pure_group_of, arguments[2:])))
        faults = [fault for group in groups for fault in purity_faults(arguments[1], group)]
    else:
        print(__doc__, file=sys.stderr)
        return 2
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except subprocess.CalledProcessError as error:
        sys.exit(f"floors.py: {error.cmd[0]} failed")
