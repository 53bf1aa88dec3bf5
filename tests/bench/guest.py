"""dccpperf over dccpd beside the kernel's own DCCP, inside one emulated Linux 6.1 guest."""

import argparse
import json
import os
import shlex
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

from lab import LabError, program

from . import results
from .results import cell, progress, ratio
from .traffic import DATAGRAM_SIZE

LINUX_PEER = Path(__file__).parents[1] / "interop" / "linux-peer"
KERNEL = "kernel DCCP, loopback"
# Where each client finds the server, which is always on daemon b. The guest has no network device.
OURS = {"one dccpd, its own loopback": ("b", "dccp://198.19.2.1:5001?"),
        "two dccpd, TUN to TUN": ("a", "dccp://198.19.2.1:5001?"),
        "two dccpd, UDP on loopback": ("a", "dccp+udp://127.0.0.1:5001?udp_port=6512&")}

SETUP = """set -e
echo 1 >/proc/sys/net/ipv4/ip_forward
await() {{ for _ in $(seq 600); do "$@" >/dev/null 2>&1 && return; sleep 0.1; done; "$@"; }}
{dccpd} --socket /run/a --address 198.19.1.1 --udp 127.0.0.1:6511 &
{dccpd} --socket /run/b --address 198.19.2.1 --udp 127.0.0.1:6512 &
await test -S /run/a -a -S /run/b
DCCPD_SOCKET=/run/b {dccpperf} --listen dccp://:5001 2>/run/server.log &
await grep listening /run/server.log
"""


def commands(options: argparse.Namespace) -> dict[str, str]:
    ours = [str(program("dccpperf")), "--json", "--size", str(options.size),
            "--time", str(options.seconds)]
    return {KERNEL: shlex.join([str(program("tests/bench/kernel-perf")), str(options.ccid),
                                str(options.size), str(options.seconds)]),
            **{name: f"DCCPD_SOCKET=/run/{daemon} {shlex.join(ours)} '{url}ccid={options.ccid}'"
               for name, (daemon, url) in OURS.items()}}


def run_in_guest(options: argparse.Namespace) -> dict[str, list[Any]]:
    """Gives each stack's totals. They take turns within one boot."""
    turns = list(commands(options).items()) * options.runs
    script = SETUP.format(dccpd=shlex.quote(str(program("dccpd"))),
                          dccpperf=shlex.quote(str(program("dccpperf"))))
    script += "\n".join(command for _, command in turns)
    progress(f"booting the guest for {len(turns)} runs")
    limit = 300 + len(turns) * (options.seconds + 30)
    done = subprocess.run([LINUX_PEER, "--", "bash", "-c", script], stdout=subprocess.PIPE,
                          text=True, errors="replace",
                          env={**os.environ, "PEER_TIMEOUT": f"{limit:.0f}",
                               "PEER_CPUS": str(options.cpus)})
    reports = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]
    if done.returncode or len(reports) != len(turns):
        raise LabError(f"the guest ended with {done.returncode}:\n{done.stdout}")
    runs: dict[str, list[Any]] = {}
    for (name, _), report in zip(turns, reports):
        runs.setdefault(name, []).append(report["total"])
    return runs


def print_table(runs: dict[str, list[Any]]) -> None:
    rates = {name: statistics.median(total["datagrams_per_second"] for total in totals)
             for name, totals in runs.items()}
    results.print_table(("stack (emulated)", "datagrams/s", "Mbit/s", "lost, %", "/ kernel"), [
        (name, cell(rates[name], 0),
         cell(statistics.median(total["goodput_bps"] for total in totals) / 1e6, 1),
         cell(statistics.median(100 - 100 * total["received"] / max(1, total["offered"])
                                for total in totals), 1),
         cell(ratio(rates[name], rates[KERNEL]), 2)) for name, totals in runs.items()])


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench guest", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--ccid", type=int, choices=(2, 3), default=2, help="for every stack")
    parser.add_argument("--size", type=results.count, default=DATAGRAM_SIZE, help="of a datagram")
    parser.add_argument("--cpus", type=results.count, default=1, help="the guest's processors")
    parser.add_argument("--seconds", type=results.positive, default=3, help="the length of a run")
    parser.add_argument("--runs", type=results.count, default=3, help="runs to take each median of")
    parser.add_argument("--json", action="store_true", help="print every run's figures instead")
    options = parser.parse_args()
    machine = results.machine()
    runs = run_in_guest(options)
    if options.json:
        print(json.dumps({"machine": machine, "emulated": True, "options": vars(options),
                          "runs": runs}))
        return
    print(f"Linux 6.1 emulated by QEMU, without acceleration, on {machine}; CCID {options.ccid}, "
          f"{options.size} bytes, medians of {options.runs}\n")
    print_table(runs)


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"guest: {failure}")
