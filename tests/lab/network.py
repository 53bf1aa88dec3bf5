"""The lab: hosts around one router, and the faults that the router can put between them."""

import itertools
import json
import shutil
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Optional

from .capture import Capture
from .host import Host
from .process import Process
from .sandbox import Guardian
from .waiting import LabError

FAULTS = """table inet faults {
    counter dropped { }
    chain forward { type filter hook forward priority 0; }
}"""


class Lab:
    """a -- router -- b, and more hosts on request. Each is made when first used.

    The router's device toward a host is "to-NAME". Nothing leads out of the lab.
    """

    def __init__(self) -> None:
        self.cleanup = ExitStack()
        self.before_finish = self.cleanup.enter_context(ExitStack())  # while the programs run
        self.guardian = Guardian()
        self.cleanup.callback(self.guardian.close)
        self.directory = self.guardian.directory
        self.processes: list[Process] = []
        self._captures: list[Capture] = []
        self._serial = itertools.count(1)
        self._host_numbers = itertools.count(3)

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # ---- Topology ----

    @cached_property
    def router(self) -> Host:
        return self.isolated_host("router", 0)

    @cached_property
    def a(self) -> Host:
        return self.add_host("a", 1)

    @cached_property
    def b(self) -> Host:
        return self.add_host("b", 2)

    def isolated_host(self, name: str, number: Optional[int] = None) -> Host:
        """A host with only loopback, for a test to wire up."""
        host = Host(self, name, next(self._host_numbers) if number is None else number)
        self.cleanup.callback(host.namespace.close)
        return host

    def add_host(self, name: str, number: Optional[int] = None) -> Host:
        return self.plug_in(self.isolated_host(name, number))

    def plug_in(self, host: Host) -> Host:
        """Gives a host its eth0. The host may belong to another lab, one that lives longer."""
        n, port = host.number, f"to-{host.name}"
        host_mac, router_mac = host.mac, host.gateway_mac
        # Linux is up to a second late in noticing the carrier if both ends have the same index.
        self.router.ip(f"link add {port} index {100 + n} address {router_mac} type veth "
                       f"peer name eth0 address {host_mac} netns {host.namespace.path}",
                       f"link set {port} up")
        host.ip("link set eth0 up",
                f"address add {host.address(4)}/24 dev eth0",
                f"address add {host.address(6)}/64 dev eth0 nodad",
                *(f"neighbour add {host.gateway(v)} lladdr {router_mac} dev eth0" for v in (4, 6)),
                *(f"route add default via {host.gateway(v)}" for v in (4, 6)))
        self.router.ip(f"address add {host.gateway(4)}/24 dev {port}",
                       f"address add {host.gateway(6)}/64 dev {port} nodad",
                       *(f"neighbour add {host.address(v)} lladdr {host_mac} dev {port}"
                         for v in (4, 6)),
                       f"route add {host.routed_address(4, 0)}/24 via {host.address(4)}",
                       f"route add {host.routed_address(6, 0)}/64 via {host.address(6)}")
        return host

    def masquerade(self, toward: Host) -> None:
        """Hides every other host behind the router's address, as seen from `toward`."""
        self.router.nft("table inet nat { chain out { type nat hook postrouting priority 100; "
                        f'oifname "to-{toward.name}" masquerade; }}; }}')

    # ---- Faults ----

    def bottleneck(self, toward: Host, mbit: float, queue_ms: int = 50) -> None:
        burst = max(3200, int(mbit * 125))  # a millisecond's worth, and two packets at least
        self.router.configure("tc", "qdisc", "replace", "dev", f"to-{toward.name}", "root", "tbf",
                              "rate", f"{mbit}mbit", "burst", burst, "latency", f"{queue_ms}ms")

    def bottleneck_drops(self, toward: Host) -> int:
        shown = self.router.configure("tc", "-s", "-j", "qdisc", "show", "dev", f"to-{toward.name}")
        return int(json.loads(shown)[0]["drops"])

    def drop(self, match: str = "", toward: Optional[Host] = None) -> None:
        """Drops forwarded packets that an nftables expression matches, both ways by default."""
        device = f'oifname "to-{toward.name}"' if toward else ""
        self.router.nft(f"{FAULTS}\nadd rule inet faults forward {device} {match} "
                        "counter name dropped drop")

    def loss(self, percent: float, toward: Optional[Host] = None) -> None:
        self.drop(f"numgen random mod 1000000 < {round(percent * 10000)}", toward)

    def lose_every(self, nth: int, toward: Optional[Host] = None) -> None:
        """Loss that a test can count on: the nth packet, the 2nth and so on."""
        self.drop(f"numgen inc mod {nth} == {nth - 1}", toward)

    def drop_first(self, match: str, toward: Optional[Host] = None) -> None:
        """Drops one packet only, the next that matches: "dccp type response", say."""
        self.drop(f"{match} numgen inc mod 2000000000 == 0", toward)

    def partition(self) -> None:
        self.drop()

    def heal(self) -> None:
        """Ends all drops, loss and partition."""
        self.router.nft(f"{FAULTS}\nflush chain inet faults forward")

    def dropped(self) -> int:
        """How many packets those faults have taken."""
        shown = self.router.configure("nft", "-j", "list", "counter", "inet", "faults", "dropped")
        return int(json.loads(shown)["nftables"][-1]["counter"]["packets"])

    def set_mtu(self, toward: Host, mtu: int) -> None:
        """Changes the link between the router and this host. Others learn of it by ICMP."""
        self.router.ip(f"link set to-{toward.name} mtu {mtu}")
        toward.ip(f"link set eth0 mtu {mtu}")

    # ---- Evidence ----

    def capture(self, host: Host, device: str = "eth0") -> Capture:
        self._captures.append(Capture(host, device))
        return self._captures[-1]

    def new_path(self, name: str) -> Path:
        return self.directory / f"{next(self._serial)}-{name}"

    def forget(self, process: Process) -> None:
        """Judges a finished routine command now, so that it does not clutter a report."""
        fault = process.finish(was_running=False)
        if fault:
            raise LabError(fault)
        self.processes.remove(process)

    def finish(self) -> None:
        """Stops every program, newest first. Fails on a crash, bad exit or sanitizer report."""
        newest_first = [(process, process.running) for process in reversed(self.processes)]
        self.before_finish.close()
        faults = [process.finish(running) for process, running in newest_first]
        if any(faults):
            raise LabError("; ".join(filter(None, faults)))

    def report(self) -> str:
        return "\n".join(process.report() for process in self.processes[-30:])

    def save(self, destination: Path) -> None:
        """Copies the logs and captures."""
        for capture in self._captures:
            with suppress(LabError, OSError):  # part of a capture is better than none
                capture.stop()
        destination.mkdir(parents=True, exist_ok=True)
        for path in self.directory.iterdir():
            if path.is_file() and path.stat().st_size:
                shutil.copy(path, destination)

    def close(self) -> None:
        with self.cleanup:
            for process in self.processes:
                process.kill()
