"""The paths on which a stream is judged. docs/performance.md describes them."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Optional

from lab import Lab

from .delay_line import SILENT, DelayLine, Link

SECOND_UPLINK = "198.18.100"  # its network: host a has .2 on eth1, and the router has .1
SECOND_SERVER = "198.18.2.3"  # an address of host b that host a reaches by that uplink


class NetworkPath(NamedTuple):
    uplinks: tuple[Link, ...]
    latency_ms: int
    video_mbit: float = 5
    download: Optional[str] = None  # the congestion control of a TCP flow beside the stream
    needs_trace: bool = False
    weights: tuple[int, ...] = ()  # how RIST is told to split the stream; 0 sends a copy on each

    def with_trace(self, trace: Path) -> "NetworkPath":
        return self._replace(uplinks=tuple(replace(link, trace=trace) for link in self.uplinks))

    def build(self, lab: Lab, seed: int) -> list[DelayLine]:
        first, *others = self.uplinks
        lines = [DelayLine(lab, first, 2 * seed)]
        for link in others:
            add_second_uplink(lab)
            lines.append(DelayLine(lab, link, 2 * seed + 1, forward="iif to-a1",
                                   back=f"iif to-b to {SECOND_UPLINK}.0/24"))
        return lines

    def servers(self, lab: Lab) -> tuple[tuple[str, int], ...]:
        return tuple(zip((lab.b.address(), SECOND_SERVER), self.weights))


def add_second_uplink(lab: Lab) -> None:
    """As on a laptop with Wi-Fi and a modem, there are two default routes and no routing rules."""
    gateway = f"{SECOND_UPLINK}.1"
    lab.router.ip(f"link add to-a1 index 200 type veth peer name eth1 netns {lab.a.namespace.path}",
                  f"address add {gateway}/24 dev to-a1", "link set to-a1 up")
    lab.a.ip(f"address add {SECOND_UPLINK}.2/24 dev eth1", "link set eth1 up",
             f"route add default via {gateway} metric 100",
             f"route add {SECOND_SERVER} via {gateway}")
    lab.b.ip(f"address add {SECOND_SERVER}/24 dev eth0")


PATHS = {
    "clean": NetworkPath((Link(80, 20),), 320),
    "wifi": NetworkPath((Link(20, 20, loss_percent=1, loss_run=3),), 120),
    "far": NetworkPath((Link(80, 20, loss_percent=2),), 400),
    "ocean": NetworkPath((Link(200, 20, loss_percent=0.5),), 800),
    "shared": NetworkPath((Link(40, 10),), 400, video_mbit=3, download="cubic"),
    "blackout": NetworkPath((Link(40, 15, changes=((9, SILENT), (9.4, 15))),), 1000),
    "dip": NetworkPath((Link(40, 10, changes=((6, 3.5), (14, 10))),), 400),
    "narrow": NetworkPath((Link(40, 4),), 400),
    "lte": NetworkPath((Link(60, queue_bytes=250_000),), 1000, needs_trace=True),
    "bond": NetworkPath((Link(40, 4), Link(100, 3)), 600, weights=(4, 3)),
    "handover": NetworkPath((Link(40, 15, changes=((9, SILENT),)), Link(80, 8)), 600,
                            weights=(0, 0)),
}
