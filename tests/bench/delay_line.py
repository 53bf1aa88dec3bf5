"""A longer path, for kernels without netem: the router passes what it forwards through a TUN
device, and this module, as a program, writes each packet back a while later."""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

from lab import Lab

DEVICE = "delay0"
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x1, 0x1000


def lengthen(lab: Lab, rtt_ms: float) -> None:
    """Adds half of it to each direction between a and b, over IPv4."""
    hosts = lab.a, lab.b
    lab.router.start(sys.executable, "-m", __name__, rtt_ms / 2000,
                     env={"PYTHONPATH": os.path.dirname(os.path.dirname(__file__))}
                     ).wait_for_output("ready")
    lab.router.ip(f"link set {DEVICE} txqueuelen 10000 up",
                  f"route add default dev {DEVICE} table 100",
                  *(f"rule add iif to-{host.name} table 100" for host in hosts))


def run(delay: float) -> None:
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", DEVICE.encode(), IFF_TUN | IFF_NO_PI))
    print("ready", flush=True)
    line: deque[tuple[float, bytes]] = deque()
    while True:
        select.select([device], [], [], max(0, line[0][0] - time.monotonic()) if line else None)
        with suppress(BlockingIOError):
            while True:
                packet = os.read(device, 2048)
                line.append((time.monotonic() + delay, packet))
        while line and line[0][0] <= time.monotonic():
            os.write(device, line.popleft()[1])


if __name__ == "__main__":
    run(float(sys.argv[1]))
