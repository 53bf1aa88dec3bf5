"""dccp-proxy between two daemons. Tests that are not about `latency` set it out of the way."""

import random
import re
import signal
import struct
from contextlib import contextmanager
from pathlib import Path

from lab import endpoint, wait_for

IN, PORT, OUT = 5000, 7000, 6000
LOOPBACK = {4: "127.0.0.1", 6: "::1"}


class Chain:
    """UDP clients on a -> caller -> listener -> the `server` socket on b."""

    def __init__(self, lab, daemons):
        self.lab = lab
        self.near, self.far = daemons

    def start(self, version=4, **keys):
        self.start_listener(version)
        self.start_caller(version, **keys)
        return self

    def start_listener(self, version=4, **keys):
        if not hasattr(self, "server"):
            self.server = self.lab.b.udp_socket(LOOPBACK[version], OUT)
        self.listener = self.lab.b.start("dccp-proxy", self.far.listen_url(PORT, **keys),
                                         f"udp://{endpoint(LOOPBACK[version], OUT)}")
        self.listener.wait_for_log("listening on")

    def start_caller(self, version=4, source=None, **keys):
        self.version = version
        self.caller = self.lab.a.start(
            "dccp-proxy", source or f"udp://{endpoint(LOOPBACK[version], IN)}",
            self.far.url(PORT, version, **{"latency": 20000, **keys}))
        self.caller.wait_for_log("listening on")

    def client(self):
        made = self.lab.a.udp_socket(LOOPBACK[self.version])
        made.connect((LOOPBACK[self.version], IN))
        return made

    def carry(self, client, data=b"hello"):
        """One datagram across. Returns where the server saw it come from."""
        client.send(data)
        got, origin = self.server.recvfrom(65536)
        assert got == data
        return origin

    def burst(self, client, sizes):
        """The far relay finds them all waiting, and so writes them as batches."""
        sent = [datagram(number, size) for number, size in enumerate(sizes)]
        goal = self.far.sockets("OPEN")[0]["bytes_received"] + sum(sizes)
        with frozen(self.listener):
            with frozen(self.caller):
                for data in sent:
                    client.send(data)
            wait_for(lambda: self.far.sockets("OPEN")[0]["bytes_received"] >= goal,
                     "the burst to reach the far daemon")
        return sent

    def send_until_carried(self, client, data):
        """Returns all that the server got, up to the first `data`."""
        got = []

        def carried():
            client.send(data)
            got.extend(drain(self.server))
            return data in got
        wait_for(carried, f"{data[:20]!r} to cross")
        return got[:got.index(data)]


class Pull(Chain):
    """The same stream from a to b, but the relay on a listens and the one on b calls."""

    version = 4

    def start_listener(self, **keys):
        self.listener = self.lab.a.start("dccp-proxy", f"udp://127.0.0.1:{IN}",
                                         self.near.listen_url(PORT, mode="listen", **keys))
        self.listener.wait_for_log("listening on")

    def start_caller(self, version=4, **keys):
        if not hasattr(self, "server"):
            self.server = self.lab.b.udp_socket("127.0.0.1", OUT)
        url = self.near.url(PORT, version, mode="connect", **{"latency": 20000, **keys})
        self.caller = self.lab.b.start("dccp-proxy", url, f"udp://127.0.0.1:{OUT}")
        self.caller.wait_for_log("pulling from")


def drain(udp):
    got, timeout = [], udp.gettimeout()
    udp.setblocking(False)
    try:
        while True:
            got.append(udp.recv(65536))
    except BlockingIOError:
        return got
    finally:
        udp.settimeout(timeout)


def datagram(number, size):
    return (struct.pack("!I", number) + random.Random(number).randbytes(size))[:size]


def number_of(data):
    """Of a datagram(), which must be intact."""
    number, = struct.unpack_from("!I", data)
    assert data == datagram(number, len(data))
    return number


class Figures(dict):
    def __missing__(self, name):
        return 0


def summary(proxy):
    """Stops it. Gives its traffic, its dropped datagrams and its dropped packets."""
    proxy.stop()
    lines = [re.search(f"{title}:(.*)", proxy.log).group(1)
             for title in ("traffic", "dropped datagrams", "dropped packets")]
    return [Figures({name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", line)})
            for line in lines]


def status_field(process, name):
    return re.search(rf"{name}:\s+(\S+)", Path(f"/proc/{process.pid}/status").read_text()).group(1)


@contextmanager
def frozen(process):
    process.signal(signal.SIGSTOP)
    wait_for(lambda: status_field(process, "State") == "T", f"{process.name} to pause")
    try:
        yield
    finally:
        process.signal(signal.SIGCONT)


def open_connections(daemon):
    return daemon.sockets("OPEN") + daemon.sockets("PARTOPEN")
