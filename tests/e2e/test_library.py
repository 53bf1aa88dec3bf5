"""libdccp: the C scenarios in library/, and the library as a product."""

import re
import signal
from pathlib import Path

import pytest

from lab.process import BUILD, SOURCE, program
from lab.waiting import wait_for
from test_ipc import check_sleeps

SCENARIOS = [name for source in sorted(Path(__file__).parent.glob("library/*.c"))
             for name in re.findall(r"^SCENARIO\((\w+)\)", source.read_text(), re.MULTILINE)]


def actions(lab, near, far):
    """What a scenario may ask for."""
    def await_waiting(count):
        wait_for(lambda: far.sockets("LISTEN")[0]["waiting"] == count, f"a backlog of {count}")

    def terminate():
        near.process.signal(signal.SIGTERM)
        near.process.wait_for_log("stopping")

    return {
        "partition": lab.partition,
        "heal": lab.heal,
        "shrink the path": lambda: lab.set_mtu(lab.b, 1300),
        "freeze near": lambda: near.process.signal(signal.SIGSTOP),
        "thaw near": lambda: near.process.signal(signal.SIGCONT),
        "freeze far": lambda: far.process.signal(signal.SIGSTOP),
        "thaw far": lambda: far.process.signal(signal.SIGCONT),
        "kill near": near.process.kill,
        "terminate near": terminate,
        "check that near sleeps": lambda: check_sleeps(near.process),
        "await closing": lambda: wait_for(lambda: near.sockets("CLOSING"), "a close"),
        "await the end at near": lambda: near.process.wait_for_log("reset by the peer"),
        "await dropped events": lambda: wait_for(
            lambda: near.manage(command="status")["clients"]["dropped_events"],
            "events to be dropped"),
        "await the reset in the log": lambda: near.process.wait_for_log(
            r"reset by the peer: Aborted: go\\x0aaway\\x1b$"),
        **{f"await {count} waiting": lambda count=count: await_waiting(count)
           for count in range(3)},
    }


def run_scenario(lab, daemons, name, more_actions=(), build=BUILD, env=()):
    near, far = daemons
    known, done = {**actions(lab, near, far), **dict(more_actions)}, 0
    scenario = lab.a.start(program("tests/e2e/library/scenarios", build), name,
                           near.socket_path, far.socket_path, far.address(),
                           env={"SCENARIO_SCHEME": far.scheme, **dict(env)})

    def wishes():
        return re.findall(r"^lab: (.*)\n", scenario.text, re.MULTILINE)[done:]

    while wait_for(lambda: wishes() or not scenario.running, name, 90) is not True:
        known[wishes()[0]]()
        done += 1
        scenario.write("\n")
    scenario.wait()
    lab.heal()  # so that the daemons can close what is left


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.any_link
def test_scenario(lab, daemons, name):
    run_scenario(lab, daemons, name)


def test_it_exports_what_the_header_declares_under_a_version(lab):
    header = re.sub(r"/\*.*?\*/", "", (SOURCE / "libclient/dccp.h").read_text(), flags=re.DOTALL)
    symbols = lab.a.run("nm", "-D", "--defined-only", BUILD / ".libs/libdccp.so.0").text
    exported = re.findall(r" [^A] (\S+)$", symbols, re.MULTILINE)
    assert all(re.fullmatch(r"\w+@@DCCP_[\d.]+", symbol) for symbol in exported)
    assert {symbol.split("@")[0] for symbol in exported} == set(re.findall(r"(dccp_\w+)\(", header))
