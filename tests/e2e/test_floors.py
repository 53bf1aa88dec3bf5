"""scripts/floors.py on small trees, each of which breaks one rule."""

import subprocess
import sys

import pytest

from lab.process import SOURCE

GOOD_TREE = {
    "common/sum.h": "int sum(int a, int b);",
    "common/sum.c": "int sum(int a, int b) { return a + b; }",
    "common/log.c": "#include <stdio.h>\nvoid log_line(void) { puts(\"line\"); }",
    "libclient/dccp.h": "",
    "daemon/loop.h": "",
    "daemon/proto/stack.h": '#include <dccp.h>\n#include "common/sum.h"',
    "daemon/ccid/ccid.c": '#include "proto/stack.h"\nint two(void) { return sum(1, 1); }\n'
                          "int (*const table[])(void) = { two };",
    "proxy/relay.h": "",
    "proxy/engine/engine.c": "#include <stdlib.h>\nvoid *engine_new(void) { return malloc(1); }",
    "proxy/carrier/direct.h": '#include "proto/stack.h"',
    "tools/cli.h": '#include "proxy/relay.h"',
    "tools/sim/sim.c": '#include "proto/stack.h"',
}


def findings(folder, tree):
    for name, text in tree.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    found = ""
    for check in ["includes"], ["purity", "gcc"]:
        done = subprocess.run([sys.executable, SOURCE / "scripts/floors.py", *check, *tree],
                              cwd=folder, stderr=subprocess.PIPE, text=True, timeout=120)
        assert done.returncode == bool(done.stderr)
        found += done.stderr
    return found


def test_a_tree_that_keeps_the_rules_passes(tmp_path):
    assert findings(tmp_path, GOOD_TREE) == ""


@pytest.mark.parametrize("path, text, finding", [
    ("common/a.c", "#include <dccp.h>", "higher floor"),
    ("libclient/a.c", '#include "../tools/cli.h"', "higher floor"),
    ("daemon/a.c", '#include "proxy/relay.h"', "higher floor"),
    ("proxy/a.c", '#include "proto/stack.h"', "only the direct carrier"),
    ("tools/a.c", '#include "daemon/loop.h"', "only the direct carrier"),
    ("proxy/a.c", '#include "proxy/carrier/direct.h"', "through proxy/carrier/direct.h"),
    ("attic/a.c", '#include "common/sum.h"', "on no floor"),
    ("daemon/proto/a.c", '#include "daemon/loop.h"', "pure code includes only"),
    ("proxy/engine/a.c", '#include "proxy/relay.h"', "pure code includes only"),
    ("proxy/engine/a.c", "#include <event2/util.h>", "no event loop"),
    ("daemon/proto/a.c", "int close(int); void f(void) { close(3); }", "uses close,"),
    ("daemon/ccid/a.h", "#include <time.h>\nstatic inline long f(void) { return time(0); }",
     "uses time,"),
    ("proxy/engine/a.c", "void log_line(void); void f(void) { log_line(); }",
     "uses log_line of common/log.c: uses puts,"),
    ("proxy/engine/a.c", "int f(void) { static int calls; return ++calls; }", "variable calls"),
    ("proxy/media/a.c", 'const char *names[] = { "one" };', "variable names"),
    ("daemon/ccid/a.c", "_Thread_local int depth;", "variable depth"),
    ("daemon/proto/a.c", '#ifdef __x86_64__\nvoid f(void) { __asm__("syscall"); }\n#else\n'
                         'void f(void) { __asm__("svc 0"); }\n#endif', "has the instruction"),
])
def test_each_breach_is_named(tmp_path, path, text, finding):
    (line,) = findings(tmp_path, {**GOOD_TREE, path: text}).splitlines()
    assert line.startswith(f"{path}: ") and finding in line
