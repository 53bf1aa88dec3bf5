"""What do many connections cost, and does CCID 2 fill a long, fast path?"""

import argparse
import json
import resource
import signal
import statistics
import subprocess
import sys
import time
from typing import Any, Optional

from lab import TIMEOUT, Lab, LabError, Process, program
from lab.daemon import LINKS

from . import results
from .results import Target, cell, progress, ratio
from .traffic import DATAGRAM_SIZE
from .usage import processor_seconds, resident_bytes

PARTS = ("idle", "active", "path")
PORT = 5001
SETTLING = 1.0  # seconds, for handshakes and slow starts to end

Figures = dict[str, Optional[float]]

LABELS = {
    "opening_s": "time to open the idle connections, s",
    "idle_kib": "daemon's memory for each, KiB",
    "idle_cpu_percent": "daemon's processor use while they idle, % of a core",
    "alone_mbit": "one busy flow alone, Mbit/s",
    "among_mbit": "one busy flow among them, Mbit/s",
    "closing_s": "time to close them all, s",
    "few_daemons_us": "few active flows: daemons' time for a datagram, us",
    "many_daemons_us": "many active flows: daemons' time for a datagram, us",
    "few_all_us": "few active flows: the same with dccpperf's, us",
    "many_all_us": "many active flows: the same with dccpperf's, us",
    "few_loss_percent": "few active flows: not delivered, %",
    "many_loss_percent": "many active flows: not delivered, %",
    "long_share": "simulated 100 ms path: share filled",
    "short_share": "simulated 1 ms path: share filled",
    "long_us": "simulated 100 ms path: processor time for a packet, us",
    "short_us": "simulated 1 ms path: processor time for a packet, us",
}


class Pair:
    """A daemon on each host, and a dccpperf server on b."""

    def __init__(self, lab: Lab, link: str) -> None:
        self.lab = lab
        self.daemons = [host.daemon(link=link) for host in (lab.a, lab.b)]
        self.pids = [daemon.process.pid for daemon in self.daemons]
        self.server = lab.b.start("dccpperf", "--listen", self.daemons[1].listen_url(PORT))
        self.server.wait_for_log("listening")

    def start(self, *flags: object) -> Process:
        """Returns once the client's connections are open."""
        client = self.lab.a.start("dccpperf", "--json", *flags, self.daemons[1].url(PORT))
        client.wait_for_log("open after", timeout=5 * TIMEOUT)
        return client

    def goodput_mbit(self, seconds: float) -> float:
        total = report_of(self.start("--time", seconds), seconds)["total"]
        return float(total["goodput_bps"]) / 1e6

    def is_empty(self) -> bool:
        return not any(daemon.ctl("status")["stack"]["connections"] for daemon in self.daemons)


def report_of(client: Process, seconds: float = 0) -> Any:
    client.wait(timeout=seconds + TIMEOUT)
    return json.loads(client.output)


def idle(options: argparse.Namespace) -> Figures:
    """Memory and processor use are those of whichever daemon uses more."""
    with Lab() as empty_lab, Lab() as lab:
        empty, crowded = Pair(empty_lab, options.link), Pair(lab, options.link)
        crowded.goodput_mbit(0.1)  # so that the buffers that all connections share are resident
        before = [resident_bytes(pid) for pid in crowded.pids]
        progress(f"opening {options.idle:,} connections")
        holder = crowded.start("--parallel", 0, "--idle", options.idle, "--time", 3600)
        time.sleep(min(SETTLING, options.seconds))
        began, used = time.monotonic(), [processor_seconds([pid]) for pid in crowded.pids]
        time.sleep(options.seconds)
        cores = max(processor_seconds([pid]) - then
                    for pid, then in zip(crowded.pids, used)) / (time.monotonic() - began)
        grown = max(resident_bytes(pid) - then for pid, then in zip(crowded.pids, before))

        progress("one busy flow, alone and among them in turn")
        alone, among = zip(*[[pair.goodput_mbit(options.seconds) for pair in (empty, crowded)]
                             for _ in range(options.runs)])

        began = time.monotonic()
        holder.signal(signal.SIGINT)
        report = report_of(holder)
        crowded.server.wait_until(crowded.is_empty, "the connections to close", 5 * TIMEOUT)
        closing = time.monotonic() - began
        lab.finish()
    return {"opening_s": report["test"]["opening_seconds"], "idle_kib": grown / options.idle / 1024,
            "idle_cpu_percent": 100 * cores, "alone_mbit": statistics.median(alone),
            "among_mbit": statistics.median(among), "closing_s": closing}


def load(flows: int, options: argparse.Namespace) -> dict[str, float]:
    """Both readings fall within the steady load."""
    progress(f"{flows:,} active flows")
    settling = min(SETTLING, options.seconds)
    with Lab() as lab:
        pair = Pair(lab, options.link)
        client = pair.start("--parallel", flows, "--rate", f"{options.rate}M",
                            "--time", settling + options.seconds + 0.3)
        groups = {"daemons_us": pair.pids, "all_us": [*pair.pids, pair.server.pid, client.pid]}
        time.sleep(settling)
        began = time.monotonic()
        before = {name: processor_seconds(pids) for name, pids in groups.items()}
        time.sleep(options.seconds)
        used = {name: processor_seconds(pids) - before[name] for name, pids in groups.items()}
        elapsed = time.monotonic() - began
        total = report_of(client)["total"]
        lab.finish()
    if not total["received"]:
        raise LabError(f"nothing arrived on {flows} flows")
    delivered = total["received"] / total["offered"]
    datagrams = options.rate * 1e6 / 8 / DATAGRAM_SIZE * elapsed * delivered
    return {"loss_percent": 100 * (1 - delivered),
            **{name: 1e6 * seconds / datagrams for name, seconds in used.items()}}


def simulate(rtt_ms: float, options: argparse.Namespace) -> dict[str, float]:
    """The whole run counts, slow start included."""
    def children_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    progress(f"simulating 1 Gbit/s with a round trip of {rtt_ms:g} ms")
    before = children_seconds()
    done = subprocess.run([program("dccpsim"), "--ccid", "2", "--rate", "1G",
                           "--delay", f"{rtt_ms / 2}ms", "--queue", f"{rtt_ms}ms",
                           "--time", str(options.simulated), "--json"],
                          stdout=subprocess.PIPE, check=True)
    used, report = children_seconds() - before, json.loads(done.stdout)
    return {"share": report["links"][0]["utilization"],
            "us": 1e6 * used / report["flows"][0]["sent"]}


def in_turn(measure: Any, cases: dict[str, Any], options: argparse.Namespace) -> Figures:
    """Medians, named CASE_FIGURE."""
    runs = [{f"{case}_{name}": value for case, argument in cases.items()
             for name, value in measure(argument, options).items()} for _ in range(options.runs)]
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}


def targets(figures: Figures) -> list[Target]:
    def over(first: str, second: str) -> Optional[float]:
        return ratio(figures.get(first), figures.get(second))
    return [
        Target("KiB for an idle connection", figures.get("idle_kib"), at_most=8),
        Target("idle processor use, %", figures.get("idle_cpu_percent"), at_most=1),
        Target("busy flow, among / alone", over("among_mbit", "alone_mbit"), at_least=0.9),
        Target("daemons' time, many flows / few", over("many_daemons_us", "few_daemons_us"),
               at_most=2),
        Target("share of the 100 ms path", figures.get("long_share"), at_least=0.9),
        Target("time for a packet, 100 ms / 1 ms", over("long_us", "short_us"), at_most=2),
    ]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench scale", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("-m", "--measures", nargs="+", choices=PARTS, default=PARTS,
                        help="idle connections, active flows, or the simulated path")
    parser.add_argument("--link", choices=LINKS, default="tun", help="the daemons' link")
    parser.add_argument("--idle", type=results.count, default=10000, help="idle connections")
    parser.add_argument("--flows", metavar=("FEW", "MANY"), type=results.count, nargs=2,
                        default=(100, 1000), help="active flows")
    parser.add_argument("--rate", type=results.positive, default=100,
                        help="of the active flows together, Mbit/s")
    parser.add_argument("--seconds", type=results.positive, default=3, help="the length of a run")
    parser.add_argument("--simulated", type=results.positive, default=60,
                        help="the length of a run in the simulator, s")
    parser.add_argument("--runs", type=results.count, default=3, help="runs to take each median of")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    return parser.parse_args()


def main() -> None:
    options = parse_arguments()
    machine = results.machine()
    figures: Figures = {}
    if "idle" in options.measures:
        figures |= idle(options)
    if "active" in options.measures:
        figures |= in_turn(load, dict(zip(("few", "many"), options.flows)), options)
    if "path" in options.measures:
        figures |= in_turn(simulate, {"long": 100, "short": 1}, options)
    if options.json:
        print(json.dumps({"machine": machine, "options": vars(options), "figures": figures,
                          "targets": [target.as_json() for target in targets(figures)]}))
        return
    print(f"{machine}; {options.link} link, {options.idle:,} idle connections, {options.flows[0]:,}"
          f" and {options.flows[1]:,} flows at {options.rate:g} Mbit/s in all\n")
    results.print_table(("figure", "measured"), [
        (label, cell(figures[name], 2)) for name, label in LABELS.items() if name in figures])
    results.print_targets(targets(figures))


if __name__ == "__main__":
    try:
        main()
    except (LabError, subprocess.CalledProcessError) as failure:
        sys.exit(f"scale: {failure}")
