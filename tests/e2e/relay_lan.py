"""A second link for a relay's host, to another host that sends or watches."""

import socket
import struct

from lab import Lab, endpoint
from lab.host import Host

GROUP = {4: "232.1.2.3", 6: "ff35::8000:1"}


class Lan:
    """Network number N is lanN on both ends. `host` has addresses 1 and 2, and `other` 3 and 4."""

    def __init__(self, lab: Lab, host: Host, number: int = 0) -> None:
        self.host, self.other = host, lab.isolated_host(f"lan{number}")
        self.number, self.name = number, f"lan{number}"

    def address(self, version: int, last: int) -> str:
        if version == 4:
            return f"{('192.0.2', '203.0.113')[self.number]}.{last}"
        return f"2001:db8:ff:{self.number + 1}::{last}"

    def prefix(self, version: int, last: int) -> str:
        return f"{self.address(version, last)}/{24 if version == 4 else 64}"

    def adding(self, version: int, last: int) -> str:
        """A command for Host.ip()."""
        flags = "brd +" if version == 4 else "nodad"
        return f"address add {self.prefix(version, last)} {flags} dev {self.name}"

    def plug(self, index: int = 50) -> "Lan":
        index += 2 * self.number
        self.host.ip(f"link add {self.name} index {index} type veth peer name {self.name} "
                     f"index {index + 1} netns {self.other.namespace.path}")
        for end, lasts in (self.other, (3, 4)), (self.host, (1, 2)):
            end.ip(f"link set {self.name} up", *(self.adding(v, n) for v in (4, 6) for n in lasts))
        self.other.ip(f"route add default dev {self.name}")
        return self

    def unplug(self) -> None:
        self.host.ip(f"link delete {self.name}")

    def _index(self, host: Host) -> int:
        with host.namespace.entered():
            return socket.if_nametoindex(self.name)

    def member(self, host: Host, version: int, port: int) -> socket.socket:
        """A player of GROUP on either end."""
        made, index = host.socket(version), self._index(host)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.bind((GROUP[version], port))
        group = socket.inet_pton(made.family, GROUP[version])
        if version == 4:
            made.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                            group + struct.pack("4xI", index))
        else:
            made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                            group + struct.pack("I", index))
        return made

    def sender(self, host: Host, version: int) -> socket.socket:
        """A socket on either end whose multicast and broadcast go to this network."""
        made = host.udp_socket(self.address(version, 1 if host is self.host else 3))
        made.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        if version == 6:
            made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, self._index(host))
        return made


def udp_url(address: str, port: int, query: str = "") -> str:
    return f"udp://{endpoint(address, port)}?{query}"
