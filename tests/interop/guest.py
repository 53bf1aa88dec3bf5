"""Linux 6.1 under QEMU, behind a tap device of a lab host, where a dccpd would be behind a TUN.

The tests control it from that host, so faults on the router never touch the control connection.
"""

import itertools
import json
import socket
import sys
from pathlib import Path

from lab import TIMEOUT, LabError

LINUX_PEER = Path(__file__).with_name("linux-peer")
AGENT_PORT = 4000
HOST_NUMBER = 99
TAP_INDEX = 254  # of the host's own address on the tap


class Guest:
    def __init__(self, lab):
        self.host = host = lab.isolated_host("linux", HOST_NUMBER)
        self._sockets = []
        self._ports = itertools.count(7000)
        host.ip("tuntap add tap0 mode tap", "link set tap0 up",
                f"address add {host.routed_address(4, TAP_INDEX)}/24 dev tap0",
                f"address add {host.routed_address(6, TAP_INDEX)}/64 dev tap0 nodad")
        self.process = host.start(
            LINUX_PEER, "--tap", "tap0",
            "--addr", f"{self.address(4)}/24", "--gateway", host.routed_address(4, TAP_INDEX),
            "--addr", f"{self.address(6)}/64", "--gateway", host.routed_address(6, TAP_INDEX),
            "--", sys.executable, "-IS", Path(__file__).with_name("agent.py"), AGENT_PORT,
            env={"PEER_TIMEOUT": "1800", "TMPDIR": str(lab.directory)})
        try:
            self.process.wait_for_output("agent ready", timeout=300)
        except LabError as error:
            self.process.stop(expect=None)  # which makes it print the guest's console
            raise LabError(f"{error}\n{self.process.text}\n{self.process.log}") from None

    def address(self, version):
        return self.host.routed_address(version)

    def unused_port(self):
        """The guest outlives each test, and so may a port's TIMEWAIT."""
        return next(self._ports)

    def socket(self, version, ccids=(), service=0):
        made = LinuxSocket(self)
        made.open(version, ccids, service, TIMEOUT)
        self._sockets.append(made)
        return made

    def run(self, *argv):
        """Runs one of this machine's programs there, and returns what it printed."""
        return self.socket(4).run(argv)

    def close_sockets(self):
        while self._sockets:
            self._sockets.pop().release()


class LinuxSocket:
    """A DCCP socket in the guest. It has the methods of agent.Controlled."""

    def __init__(self, guest):
        self._control = guest.host.socket(kind=socket.SOCK_STREAM)
        self._control.settimeout(3 * TIMEOUT)
        self._control.connect((guest.address(4), AGENT_PORT))
        self._replies = self._control.makefile("rb")

    def release(self):
        """Hangs up on the agent, which then closes the DCCP socket."""
        self._replies.close()
        self._control.close()

    def __getattr__(self, method):
        def call(*arguments):
            self._control.sendall(json.dumps([method, *arguments]).encode() + b"\n")
            reply = json.loads(self._replies.readline())
            if "result" not in reply:
                raise OSError(reply["errno"], reply["text"])
            return reply["result"]
        return call
