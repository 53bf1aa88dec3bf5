"""One network namespace: its programs, sockets, settings and firewall."""

import fcntl
import os
import struct
from pathlib import Path
from socket import AF_INET, AF_INET6, SOCK_DGRAM, SOL_SOCKET
from socket import socket as Socket
from typing import TYPE_CHECKING, Any, Mapping, Optional, Sequence, Union

from .daemon import Daemon
from .process import BUILD, Process
from .sandbox import Namespace
from .waiting import TIMEOUT, wait_for

if TYPE_CHECKING:
    from .network import Lab

SO_RCVBUFFORCE = 33
SIOCSIFFLAGS = 0x8914
LOOPBACK_UP = struct.pack("16sH22x", b"lo", 1)  # struct ifreq, with IFF_UP


def endpoint(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


class Host:
    """Host number N has eth0 at 198.18.N.2/24 and 2001:db8:N::2/64, with the router at 1.

    The router also sends it 198.19.N.0/24 and 2001:db8:N:1::/64, for addresses behind a TUN device.
    """

    def __init__(self, lab: "Lab", name: str, number: int) -> None:
        self.lab = lab
        self.name = name
        self.number = number
        self.mac, self.gateway_mac = (f"02:00:00:00:{number:02x}:{end:02x}" for end in (2, 1))
        self.namespace = Namespace()
        self.socket_path = lab.directory / f"{name}.sock"  # DCCPD_SOCKET of its programs
        for scope in ("all", "default"):
            self.sysctl(f"net.ipv6.conf.{scope}.accept_dad", 0)
            self.sysctl(f"net.ipv4.conf.{scope}.rp_filter", 0)
        self.sysctl("net.ipv4.ip_forward", 1)
        self.sysctl("net.ipv6.conf.all.forwarding", 1)
        self.sysctl("net.ipv4.icmp_ratemask", 0)
        self.sysctl("net.ipv6.icmp.ratelimit", 0)
        with self.namespace.entered(), Socket(AF_INET, SOCK_DGRAM) as control:
            fcntl.ioctl(control, SIOCSIFFLAGS, LOOPBACK_UP)

    def address(self, version: int = 4) -> str:
        return f"198.18.{self.number}.2" if version == 4 else f"2001:db8:{self.number}::2"

    def gateway(self, version: int = 4) -> str:
        return f"198.18.{self.number}.1" if version == 4 else f"2001:db8:{self.number}::1"

    def routed_address(self, version: int = 4, index: int = 1) -> str:
        if version == 4:
            return f"198.19.{self.number}.{index}"
        return f"2001:db8:{self.number}:1" + (f"::{index}" if index else "::")

    def start(self, *argv: object, env: Optional[Mapping[str, str]] = None,
              user: Optional[int] = None, groups: Sequence[int] = (),
              build: Path = BUILD) -> Process:
        """Starts a program in the lab's directory, with its input open for Process.write()."""
        words = [str(word) for word in argv]
        files = self.lab.new_path(f"{self.name}-{Path(words[0]).name}")
        # A caller's LD_LIBRARY_PATH could lead to an installed libdccp.
        inherited = {name: value for name, value in os.environ.items() if name != "LD_LIBRARY_PATH"}
        environment = {"UBSAN_OPTIONS": "print_stacktrace=1", **inherited,
                       "DCCPD_SOCKET": str(self.socket_path), **(env or {})}
        with self.namespace.entered():
            process = Process(words, files, self.lab.guardian, environment, user, groups, build)
        self.lab.processes.append(process)
        return process

    def run(self, *argv: object, input: Union[bytes, str] = b"", expect: Optional[int] = 0,
            timeout: float = TIMEOUT, **options: Any) -> Process:
        """Runs a program to its end, which must be with status `expect` unless that is None."""
        process = self.start(*argv, **options)
        try:
            process.write(input, timeout)
        except BrokenPipeError:
            pass  # its status tells more
        process.close_input()
        process.wait(expect, timeout)
        return process

    def daemon(self, *flags: object, link: Optional[str] = "tun",
               socket_path: Optional[Path] = None, **options: Any) -> Daemon:
        """Starts dccpd on both IP versions. With link=None, the flags alone name the links."""
        return Daemon(self, link, flags, socket_path or self.socket_path, options)

    def socket(self, version: int = 4, kind: int = SOCK_DGRAM, protocol: int = 0) -> Socket:
        """A socket of this host, with a timeout. It closes with the lab."""
        with self.namespace.entered():
            made = Socket(AF_INET if version == 4 else AF_INET6, kind, protocol)
        self.lab.cleanup.enter_context(made)
        made.settimeout(TIMEOUT)
        # Room for a whole test's traffic, so that a reader that is descheduled loses nothing.
        made.setsockopt(SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        return made

    def udp_socket(self, address: str = "127.0.0.1", port: int = 0) -> Socket:
        made = self.socket(6 if ":" in address else 4)
        made.bind((address, port))
        return made

    def wait_for_port(self, port: int, protocol: str = "udp") -> None:
        """Waits until some program has bound this UDP or TCP port."""
        def bound() -> bool:
            with self.namespace.entered():
                rows = [row for table in (protocol, f"{protocol}6") for row in
                        Path("/proc/thread-self/net", table).read_text().splitlines()[1:]]
            return any(row.split()[1].endswith(f":{port:04X}") for row in rows)
        wait_for(bound, f"{protocol} port {port} to be bound on {self.name}")

    def sysctl(self, name: str, value: object) -> None:
        with self.namespace.entered():
            Path("/proc/sys", *name.split(".")).write_text(f"{value}\n")

    def configure(self, *argv: object, input: str = "") -> str:
        """Runs a setup command that must succeed, and leaves it out of failure reports."""
        done = self.run(*argv, input=input)
        self.lab.forget(done)
        return done.text

    def ip(self, *commands: str) -> str:
        return self.configure("ip", "-batch", "-", input="\n".join(commands) + "\n")

    def nft(self, script: str) -> str:
        return self.configure("nft", "-f", "-", input=script + "\n")
