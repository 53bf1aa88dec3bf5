"""Opens and closes connections between two daemons while killing their clients at random.

Fails unless both daemons end with flat memory, no descriptor leaked and nothing left queued.
"""

import argparse
import os
import random
import re
import struct
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from lab import Lab, LabError, program, wait_for
from lab.daemon import Daemon
from lab.host import Host, endpoint
from lab.process import Process
from lab.waiting import TIMEOUT

ROUNDS = 10
WARM_UP = 2  # rounds in which the pools and the TIMEWAIT table fill
# Over 80,000 connections that is 7 bytes each, and malloc() gives no less than 32.
ALLOWED_GROWTH_KIB = 512
SECONDS_BETWEEN_KILLS = 0.2
CALLERS_PER_SERVER = 2
SETTINGS = "limits = { max_timewait = 200; };"
COUNTS = struct.Struct("=QQ")


@dataclass
class Sample:
    memory_kib: int
    descriptors: int


@dataclass
class Client:
    host: Host
    role: str
    url: str

    def start(self) -> Process:
        return self.host.start(program("tests/soak/soak-client"), self.role, self.url, "counts")


def is_idle(daemon: Daemon) -> bool:
    status = daemon.manage(command="status")
    return not any([*(status["stack"][key] for key in ("connections", "half_open", "listeners")),
                    *(status["clients"][key]
                      for key in ("sockets", "requests_waiting", "queued_bytes"))])


def sample(daemon: Daemon) -> Sample:
    wait_for(lambda: is_idle(daemon), f"{daemon.process.name} to be rid of every socket")
    process = Path(f"/proc/{daemon.process.pid}")
    # The daemon closes the descriptor of that last question just after it answers.
    wait_for(lambda: "(sleeping)" in (process / "status").read_text(), "the daemon to sleep")
    sizes = re.findall(r"^(?:Anonymous|Swap): +(\d+) kB", (process / "smaps_rollup").read_text(),
                       re.MULTILINE)
    return Sample(sum(map(int, sizes)), len(os.listdir(process / "fd")))


class Soak:
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.kills = 0
        (lab.directory / "conf").write_text(SETTINGS)
        (lab.directory / "counts").write_bytes(bytes(COUNTS.size))
        self.daemons = [host.daemon("-c", "conf", "--udp", 6511) for host in (lab.a, lab.b)]
        self.clients: list[Client] = []
        for port, (scheme, address, ccid) in enumerate([
                ("dccp", lab.b.routed_address(4), 2), ("dccp", lab.b.routed_address(6), 3),
                ("dccp+udp", lab.b.address(4), 3), ("dccp+udp", lab.b.address(6), 2)], 7000):
            url = f"{scheme}://{endpoint(address, port)}?ccid={ccid}"
            self.clients += [Client(lab.b, "serve", url),
                             *[Client(lab.a, "call", url)] * CALLERS_PER_SERVER]

    def counts(self) -> tuple[int, int]:
        """Connections that the servers have accepted, and datagrams that they have read."""
        connections, datagrams = COUNTS.unpack((self.lab.directory / "counts").read_bytes())
        return connections, datagrams

    def kill(self, process: Process) -> None:
        if not process.running:
            raise LabError(f"a client ended by itself: {process.report()}")
        process.kill()
        self.lab.forget(process)
        self.kills += 1

    def run_until(self, connections: int, datagrams: int) -> None:
        running = [client.start() for client in self.clients]
        counts, moved = self.counts(), time.monotonic()
        while counts[0] < connections or counts[1] < datagrams:
            time.sleep(random.uniform(0, 2 * SECONDS_BETWEEN_KILLS))
            victim = random.randrange(len(running))
            self.kill(running[victim])
            running[victim] = self.clients[victim].start()
            before, counts = counts, self.counts()
            if counts[1] > before[1]:
                moved = time.monotonic()
            elif time.monotonic() - moved > TIMEOUT:
                raise LabError(f"traffic has stopped:\n{self.lab.report()}")
        for process in running:
            self.kill(process)


def judge(name: str, samples: list[Sample]) -> list[str]:
    """The first sample is from before the first round."""
    growth = samples[-1].memory_kib - samples[WARM_UP].memory_kib
    leaked = samples[-1].descriptors - samples[0].descriptors
    print(f"{name}: {growth:+} KiB since round {WARM_UP}, {leaked:+} descriptors since the start")
    return ([f"{name} grew by over {ALLOWED_GROWTH_KIB} KiB"] * (growth > ALLOWED_GROWTH_KIB)
            + [f"{name} leaked descriptors"] * (leaked > 0))


def soak(connections: int, datagrams: int) -> list[str]:
    """Returns the faults."""
    with Lab() as lab:
        run = Soak(lab)
        history = []
        print("round  connections   datagrams   kills   KiB a   KiB b   fds a   fds b")
        for done in range(ROUNDS + 1):
            if done:
                run.run_until(connections * done // ROUNDS, datagrams * done // ROUNDS)
            a, b = map(sample, run.daemons)
            history.append((a, b))
            print("{:5} {:12,} {:11,} {:7,} {:7,} {:7,} {:7} {:7}".format(
                done, *run.counts(), run.kills, a.memory_kib, b.memory_kib, a.descriptors,
                b.descriptors), flush=True)
        lab.finish()
    return judge("a", [a for a, _ in history]) + judge("b", [b for _, b in history])


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--connections", type=int, default=100_000)
    parser.add_argument("--datagrams", type=int, default=10_000_000)
    options = parser.parse_args()
    try:
        faults = soak(options.connections, options.datagrams)
    except LabError as error:
        faults = [str(error)]
    for fault in faults:
        print(f"soak: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
