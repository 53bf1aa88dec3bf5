"""Datagrams with the times at which they passed.

The kernel stamps them, and the sockets have room for many seconds, so they are read at leisure.
"""

import socket
import struct
from contextlib import suppress
from typing import Iterator

from lab import Host, Lab
from lab.host import SO_RCVBUFFORCE

from .relays import LOOPBACK, OUTPUT_PORT, PROBE

SO_TIMESTAMPNS_NEW = 64
TIMESPEC = struct.Struct("=qq")
ETH_P_ALL = 3
HEADERS = struct.Struct("!B8xB10x2xH4x")  # IPv4 and UDP: version and length, protocol, port
IPV4_WITHOUT_OPTIONS = 0x45


class StampedSocket:
    def __init__(self, opened: socket.socket) -> None:
        self._socket = opened
        opened.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS_NEW, 1)
        opened.setblocking(False)

    def _waiting(self) -> Iterator[tuple[bytes, float]]:
        with suppress(BlockingIOError):
            while True:
                data, [(_, _, stamp)], _, _ = self._socket.recvmsg(
                    1 << 16, socket.CMSG_SPACE(TIMESPEC.size))
                seconds, nanoseconds = TIMESPEC.unpack(stamp)
                yield data, seconds + nanoseconds / 1e9


class Receiver(StampedSocket):
    """The program on host b to which a stream goes."""

    def __init__(self, lab: Lab, address: str = LOOPBACK) -> None:
        super().__init__(lab.b.udp_socket(address, OUTPUT_PORT))

    def waiting(self) -> Iterator[tuple[bytes, float]]:
        return ((datagram, time) for datagram, time in self._waiting() if datagram != PROBE)


class Tap(StampedSocket):
    """Sees the datagrams for one UDP port that cross a device."""

    def __init__(self, host: Host, device: str, port: int) -> None:
        with host.namespace.entered():
            wire = host.lab.cleanup.enter_context(socket.socket(socket.AF_PACKET,
                                                                socket.SOCK_DGRAM))
            wire.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
            super().__init__(wire)
            wire.bind((device, ETH_P_ALL))
        self._wanted = (IPV4_WITHOUT_OPTIONS, socket.IPPROTO_UDP, port)

    def waiting(self) -> Iterator[tuple[bytes, float]]:
        return ((packet[HEADERS.size:], time) for packet, time in self._waiting()
                if len(packet) >= HEADERS.size and HEADERS.unpack_from(packet) == self._wanted)
