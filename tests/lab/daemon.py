"""A dccpd on a lab host, and the clients that use it."""

import json
import socket
import struct
from pathlib import Path
from typing import TYPE_CHECKING, Any, Optional, Sequence

from .process import Process
from .waiting import TIMEOUT, LabError

if TYPE_CHECKING:
    from .host import Host

LINKS = ("tun", "host", "udp")

# docs/ipc.md
RECORD = struct.Struct("=HHI")
REQUEST, TEXT, OPERATION_MANAGE = 1, 7, 7
MANAGE = RECORD.pack(REQUEST, 8, 0) + struct.pack("=II", 1, OPERATION_MANAGE)
MESSAGE_MAX = 98304


class Carrier:
    """How a host's relays reach DCCP. On its own it is the direct carrier, which has no daemon."""

    def __init__(self, host: "Host", link: Optional[str] = "direct") -> None:
        self.host = host
        self.link = link
        self.scheme = f"dccp+{link}" if link in ("udp", "direct") else "dccp"

    def address(self, version: int = 4) -> str:
        """Where peers reach it."""
        on_tun = self.link in ("tun", None)
        return self.host.routed_address(version) if on_tun else self.host.address(version)

    def url(self, port: int, version: int = 4, **keys: object) -> str:
        """The URL to connect to. A listener may use it too."""
        address = self.address(version)
        return self._url(f"[{address}]" if version == 6 else address, port, keys)

    def listen_url(self, port: int, **keys: object) -> str:
        """The URL that listens on every address."""
        return self._url("", port, keys)

    def _url(self, address: str, port: int, keys: dict[str, object]) -> str:
        query = "&".join(f"{key}={value}" for key, value in keys.items())
        return f"{self.scheme}://{address}:{port}" + (f"?{query}" if query else "")


class Daemon(Carrier):
    """Made by Host.daemon()."""

    def __init__(self, host: "Host", link: Optional[str], flags: Sequence[object],
                 socket_path: Path, options: dict[str, Any]) -> None:
        super().__init__(host, link)
        self.socket_path = socket_path
        link_flags: dict[Optional[str], list[str]] = {
            "tun": ["--address", host.routed_address(4), "--address", host.routed_address(6)],
            "host": ["--host"],
            "udp": ["--udp", "6511"],
            None: [],
        }
        self._argv = ["dccpd", "--socket", socket_path, *link_flags[link], *flags]
        self._options = options
        self.start()

    def start(self) -> None:
        """Starts it, or anew after process.stop() or .kill(), and waits until it serves."""
        self.process: Process = self.host.start(*self._argv, **self._options)
        self.process.wait_until(self._serves, f"{self.process.name} to serve")

    def _serves(self) -> bool:
        # A connect alone would succeed before the event loop runs; hanging up on us takes the loop.
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as probe:
            probe.settimeout(TIMEOUT)
            try:
                probe.connect(str(self.socket_path))
                probe.shutdown(socket.SHUT_WR)
                probe.recv(1)
            except (FileNotFoundError, ConnectionError):
                return False
        return True

    def ctl(self, *arguments: object) -> Any:
        """Runs `dccpctl ARGUMENTS --json` and parses the answer."""
        done = self.host.run("dccpctl", *arguments, "--json",
                             env={"DCCPD_SOCKET": str(self.socket_path)})
        self.host.lab.forget(done)
        return json.loads(done.output)

    def manage(self, **request: object) -> Any:
        """Asks as dccpctl would. For polling, where starting a program each time is too costly."""
        question = json.dumps(request).encode()
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as control:
            control.settimeout(TIMEOUT)
            control.connect(str(self.socket_path))
            control.send(MANAGE + RECORD.pack(TEXT, 0, len(question)) + question)
            rest = reply = control.recv(MESSAGE_MAX)
        while rest:
            kind, fields, tail = RECORD.unpack_from(rest)
            rest = rest[RECORD.size + fields:]
            if kind == TEXT:
                return json.loads(rest[:tail])
            rest = rest[tail:]
        raise LabError(f"{self.process.name} answered {request} with {reply!r}")

    def sockets(self, state: Optional[str] = None) -> list[dict[str, Any]]:
        """The rows of `dccpctl list`, or those in one state."""
        rows, after = [], 0
        while after is not None:
            page = self.manage(command="list", after=after)
            rows += page["sockets"]
            after = page["next"]
        return [row for row in rows if state is None or row["state"].upper() == state.upper()]

    def wait_for_listener(self, port: int) -> None:
        self.process.wait_until(
            lambda: any(row["local"].endswith(f":{port}") for row in self.sockets("LISTEN")),
            f"a listener on DCCP port {port} of {self.host.name}")
