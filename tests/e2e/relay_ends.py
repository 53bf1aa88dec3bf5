"""Relays whose UDP URL is the subject of a test, and the names that they look up."""

import socket
import struct
from contextlib import suppress
from typing import Any, Optional

from lab import Lab, program, wait_for
from lab.host import Host
from lab.process import Process


def arrival(sender: socket.socket, to: tuple[str, int], receiver: socket.socket,
            data: bytes) -> Any:
    """Sends `data` until it arrives, and returns where it came from."""
    def arrived() -> Any:
        sender.sendto(data, to)
        with suppress(BlockingIOError):
            while True:
                got, origin = receiver.recvfrom(65536)
                if got == data:
                    return origin
        return None
    timeout = receiver.gettimeout()
    receiver.setblocking(False)
    try:
        return wait_for(arrived, f"{data!r} to arrive")
    finally:
        receiver.settimeout(timeout)


class Names:
    """The hosts file of some relays, and a name server on loopback that answers only when told."""

    def __init__(self, lab: Lab, host: Host) -> None:
        self.directory, self.host = lab.directory, host
        self.socket = host.udp_socket("127.0.0.1", 53)
        self.socket.setblocking(False)
        self.write("resolv.conf", "nameserver 127.0.0.1")
        self.write("nsswitch.conf", "hosts: files dns")
        self.write("host.conf", "multi on")
        self.write("hosts")

    def write(self, file: str, *lines: str) -> None:
        (self.directory / file).write_text("".join(f"{line}\n" for line in lines))

    def start_proxy(self, *arguments: str) -> Process:
        mounts = "for f in resolv.conf nsswitch.conf hosts; do mount --bind $f /etc/$f; done"
        return self.host.start("unshare", "--mount", "sh", "-ec", f'{mounts}; exec "$@"', "sh",
                               program("dccp-proxy"), *arguments,
                               env={"RESOLV_HOST_CONF": str(self.directory / "host.conf")})

    def answer(self, address: Optional[str]) -> None:
        """Gives this for every name. None says that there is no such name."""
        while True:
            try:
                query, asker = self.socket.recvfrom(512)
            except BlockingIOError:
                return
            found = bool(address) and query[-4:-2] == b"\0\1"
            reply = query[:2] + struct.pack("!5H", 0x8180 if address else 0x8183, 1, found, 0, 0)
            reply += query[12:]
            if address and found:
                reply += struct.pack("!HHHIH", 0xC00C, 1, 1, 0, 4) + socket.inet_aton(address)
            self.socket.sendto(reply, asker)
