"""One host whose daemon talks to itself, for the tests of dccpctl."""

import os
import shutil
from contextlib import contextmanager

import ipc_client as ipc
from lab.waiting import wait_for

V4, V6 = "192.0.2.1", "2001:db8::1"
SERVICE, TX_CCIDS, RX_CCIDS = 0, 1, 2  # of enum dccp_option
ALICE, BOB = 61001, 61002

# A terminal's command, quotes, a new line, invalid UTF-8, and UTF-8 that holds the byte of CSI.
HOSTILE = b'\x1b[2J"\\\n\xff\xc3\x9b'
ESCAPED = '\\x1b[2J"\\\\x0a\\xff\u00db'


@contextmanager
def acting_as(user):
    """The daemon takes a client for the effective user that connected."""
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)


class Rig:
    def __init__(self, lab, *flags):
        self.lab = lab
        self.host = lab.isolated_host("alone")
        self.daemon = self.host.daemon("--address", V4, "--address", V6, *flags, link=None)
        self.path = self.daemon.socket_path
        self.path.chmod(0o666)
        self.ctl = self.daemon.ctl

    def run(self, *arguments, **options):
        return self.host.run("dccpctl", *arguments, **options)

    def manage(self, command, user=0, **members):
        with acting_as(user):
            return ipc.manage(self.path, command=command, **members)

    def keep(self, client):
        client.id = client.name[1]  # a listener's `name` changes as it accepts
        return self.lab.before_finish.enter_context(client)

    def listen(self, port, *records, user=0):
        with acting_as(user):
            return self.keep(ipc.opened(self.path, b"".join(
                [ipc.head(ipc.LISTEN, batch=64), ipc.endpoint(ipc.LOCAL, "::", port), *records])))

    def connect(self, listener, port, *records, address=V4, user=0):
        """Both ends of a new connection."""
        with acting_as(user):
            near = self.keep(ipc.opened(self.path, b"".join(
                [ipc.head(ipc.CONNECT), ipc.endpoint(ipc.REMOTE, address, port), *records])))
        near.wait_for(ipc.OPENED)
        return near, self.keep(listener.accept())

    def pair(self, port, *records, **options):
        listener = self.listen(port, *records, user=options.get("user", 0))
        return self.connect(listener, port, *records, **options)

    def start_hostile(self, port):
        """Connects from a process whose name is HOSTILE, and returns its row of the list."""
        self.listen(port)
        path = os.fsencode(self.lab.directory) + b"/" + HOSTILE
        os.symlink(shutil.which("python3", path="/usr/bin"), path)
        process = self.host.start(
            os.fsdecode(path), "-S", "-c",
            "import sys, ipc_client; held = ipc_client.connect(*sys.argv[1:3], int(sys.argv[3])); "
            "sys.stdin.read()", self.path, V4, port, env={"PYTHONPATH": os.path.dirname(__file__)})
        return wait_for(lambda: [row for row in self.manage("list")["sockets"]
                                 if row["pid"] == process.pid], "it to connect")[0]


def id_of(client):
    return client.id


def carry(near, far, datagram=b"x"):
    near.send(datagram)
    assert far.receive() == [datagram]
