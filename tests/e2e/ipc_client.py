"""A client of dccpd that needs no libdccp, written from docs/ipc.md."""

import errno
import ipaddress
import json
import socket
import struct

MESSAGE_MAX = 98304
REQUEST, OPTION, LOCAL, REMOTE, SERVICE, HANDSHAKE, TEXT = range(1, 8)
SEND, PADDING, TAKEN = range(32, 35)
REPLY, SOCKET, OPTIONS, INFO, OPENED, MPS, DATAGRAM, EVENT, ACCEPTED, END = range(64, 74)
CONNECT, LISTEN, QUERY, SET_OPTIONS, ABORT, DEFAULTS, MANAGE = range(1, 8)


def record(kind, fields=b"", tail=b""):
    return struct.pack("=HHI", kind, len(fields), len(tail)) + fields + tail


def parse(message):
    """Yields the type, fields and tail of each record."""
    while message:
        kind, fields, tail = struct.unpack_from("=HHI", message)
        yield kind, message[8:8 + fields], message[8 + fields:8 + fields + tail]
        message = message[8 + fields + tail:]


def unpack(layout, fields):
    return struct.unpack_from(layout, fields.ljust(struct.calcsize(layout), b"\0"))


def head(operation, name=(0, 0), batch=0, version=1, flags=0, hints=b""):
    fields = struct.pack("=IIQQIIQ", version, operation, *name, batch, 0, flags)
    return record(REQUEST, fields if flags else fields[:-8], hints)


def endpoint(kind, host, port):
    address = ipaddress.IPv6Address(host if ":" in host else f"::ffff:{host}")
    return record(kind, struct.pack("=16sH6x", address.packed, port))


def option(number, value):
    return record(OPTION, struct.pack("=Qq", number, value))


def dial(path):
    unix = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    unix.settimeout(30)
    unix.connect(str(path))
    return unix


class Client:
    def __init__(self, unix):
        self.unix = unix
        self.name = None  # the instance and the id
        self.passed = []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.unix.close()

    def read(self):
        """The records of the next message; none at the end of file."""
        try:
            message, self.passed, _, _ = socket.recv_fds(self.unix, MESSAGE_MAX, 1)
        except ConnectionResetError:
            return self.read()
        records = list(parse(message))
        for kind, fields, _ in records:
            if kind == SOCKET:
                self.name = unpack("=QQ", fields)
        return records

    def request(self, message):
        self.unix.send(message)
        (kind, fields, text), *rest = self.read()
        assert kind == REPLY
        _, error = unpack("=Ii", fields)
        if error:
            raise OSError(error, text.decode())
        return {kind: (fields, tail) for kind, fields, tail in rest}

    def wait_for(self, wanted):
        while records := self.read():
            kind, fields, _ = records[0]
            if kind == wanted:
                return records
            if kind == END:
                raise OSError(unpack("=i", fields)[0] or errno.EPIPE, "the connection is over")
        raise OSError(errno.ENETDOWN, "dccpd is gone")

    def accept(self):
        records = self.wait_for(ACCEPTED)
        self.unix.send(record(TAKEN))
        accepted = Client(socket.socket(fileno=self.passed[0]))
        accepted.unix.settimeout(30)
        accepted.name = unpack("=QQ", next(fields for kind, fields, _ in records if kind == SOCKET))
        return accepted

    def send(self, *datagrams):
        self.unix.send(b"".join(record(SEND, tail=datagram) for datagram in datagrams))

    def receive(self):
        return [tail for kind, _, tail in self.wait_for(DATAGRAM) if kind == DATAGRAM]


def opened(path, message):
    client = Client(dial(path))
    try:
        client.request(message)
    except OSError:
        client.unix.close()
        raise
    return client


def connect(path, host, port, batch=0):
    client = opened(path, head(CONNECT, batch=batch) + endpoint(REMOTE, host, port))
    client.wait_for(OPENED)
    return client


def listen(path, port, batch=0):
    return opened(path, head(LISTEN, batch=batch) + endpoint(LOCAL, "::", port))


def ask(path, message):
    with Client(dial(path)) as client:
        return client.request(message)


def manage(path, **request):
    reply = ask(path, head(MANAGE) + record(TEXT, tail=json.dumps(request).encode()))
    return json.loads(reply[TEXT][1])
