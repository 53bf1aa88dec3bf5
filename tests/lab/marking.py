"""A router that marks packets CE, in user space.

Some kernels ignore nftables' `ip6 ecn set ce`, and others lack the modules with which tc marks.
"""

import socket
import threading
from contextlib import contextmanager, suppress
from typing import Callable, Iterator

from .host import Host

ETH_P_ALL, SOL_PACKET, PACKET_VNET_HDR = 3, 263, 15
IPV4, IPV6 = b"\x08\x00", b"\x86\xdd"
ECT0, CE = 2, 3
# Before each frame comes a struct virtio_net_hdr, which tells of a checksum that is still to do.
ETHERNET, IP = 10, 24


def traffic_class(packet: bytes) -> int:
    return packet[1] if packet[0] >> 4 == 4 else int.from_bytes(packet[:2], "big") >> 4 & 0xff


def marked(packet: bytes) -> bytes:
    changed = bytearray(packet)
    if packet[0] >> 4 == 6:
        changed[1] |= CE << 4
    else:
        changed[1] |= CE
        # RFC 1624: the checksum falls by as much as the header's first word rose.
        checksum = int.from_bytes(packet[10:12], "big") - (changed[1] - packet[1])
        changed[10:12] = (checksum % 0xffff).to_bytes(2, "big")
    return bytes(changed)


def router_port(host: Host) -> socket.socket:
    with host.lab.router.namespace.entered():
        port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    port.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    port.bind((f"to-{host.name}", ETH_P_ALL))
    port.settimeout(0.05)
    return port


@contextmanager
def marking(sender: Host, receiver: Host, chosen: Callable[[bytes], bool]) -> Iterator[None]:
    """Carries all that `sender` sends to `receiver`, in order, and marks the chosen IP packets.

    It ends by healing the lab's faults.
    """
    lab, ended = sender.lab, threading.Event()
    addresses = bytes.fromhex((receiver.mac + receiver.gateway_mac).replace(":", ""))

    def forward() -> None:
        while not ended.is_set():
            with suppress(TimeoutError):
                frame, (_, _, direction, _, _) = inward.recvfrom(1 << 17)
                kind, packet = frame[IP - 2:IP], frame[IP:]
                if direction == socket.PACKET_HOST and kind in (IPV4, IPV6):
                    outward.send(frame[:ETHERNET] + addresses + kind
                                 + (marked(packet) if chosen(packet) else packet))

    with router_port(sender) as inward, router_port(receiver) as outward:
        lab.drop(f'iifname "to-{sender.name}"', toward=receiver)
        thread = threading.Thread(target=forward)
        thread.start()
        try:
            yield
        finally:
            try:
                lab.heal()
            finally:
                ended.set()
                thread.join()
