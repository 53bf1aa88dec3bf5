"""Runs in the Linux guest, and lends the kernel's DCCP sockets to the tests.

Each TCP connection to the agent controls one DCCP socket: a line of JSON in names a method of
Controlled and its arguments, and a line out has the result or the errno. The agent imports little,
since the guest's processor is emulated.
"""

import json
import socket
import struct
import sys
import threading

SOCK_DCCP, IPPROTO_DCCP, SOL_DCCP = 6, 33, 269
SERVICE, GET_CUR_MPS, SERVER_TIMEWAIT, CCID, TX_CCID, RX_CCID = 2, 5, 6, 13, 14, 15
CCID_TX_INFO = 192


class Controlled:
    def open(self, version, ccids, service, timeout):
        family = socket.AF_INET if version == 4 else socket.AF_INET6
        self.socket = socket.socket(family, SOCK_DCCP, IPPROTO_DCCP)
        self.socket.settimeout(timeout)
        self.socket.setsockopt(SOL_DCCP, SERVICE, service.to_bytes(4, "big"))
        if ccids:
            self.socket.setsockopt(SOL_DCCP, CCID, bytes(ccids))

    def listen(self, port):
        self.socket.bind(("", port))
        self.socket.listen()

    def accept(self):
        """The connection takes the listener's place."""
        with self.socket as listener:
            self.socket, _ = listener.accept()
            self.socket.settimeout(listener.gettimeout())

    def connect(self, address, port):
        self.socket.connect((address, port))

    def hold_timewait(self):
        self.socket.setsockopt(SOL_DCCP, SERVER_TIMEWAIT, 1)

    def ccids(self):
        return [self.socket.getsockopt(SOL_DCCP, option) for option in (TX_CCID, RX_CCID)]

    def tfrc_sender(self):
        """struct tfrc_tx_info. p is in millionths, and times are in microseconds."""
        values = struct.unpack("QQIIIII4x", self.socket.getsockopt(SOL_DCCP, CCID_TX_INFO, 40))
        return dict(zip(("x", "x_recv", "x_calc", "rtt", "p", "rto", "ipi"), values))

    def max_packet_size(self):
        return self.socket.getsockopt(SOL_DCCP, GET_CUR_MPS)

    def send(self, datagrams):
        for datagram in datagrams:
            self.socket.send(datagram.encode("latin-1"))

    def receive(self, count):
        """An empty datagram stands for the end of the connection."""
        return [self.socket.recv(65536).decode("latin-1") for _ in range(count)]

    def receive_waiting(self):
        timeout, datagrams = self.socket.gettimeout(), []
        self.socket.setblocking(False)
        try:
            while not datagrams or datagrams[-1]:
                datagrams += self.receive(1)
        except BlockingIOError:
            pass
        self.socket.settimeout(timeout)
        return datagrams

    def run(self, argv):
        """A whole program's output and errors. This one does not use the socket."""
        import subprocess
        return subprocess.run(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                              text=True).stdout

    def close(self):
        self.socket.close()


def serve(control):
    controlled = Controlled()
    with control, control.makefile("rb") as requests:
        for request in requests:
            method, *arguments = json.loads(request)
            try:
                reply = {"result": getattr(controlled, method)(*arguments)}
            except OSError as error:
                reply = {"errno": error.errno, "text": f"Linux's {method}: {error}"}
            control.sendall(json.dumps(reply).encode() + b"\n")
    controlled.close()


if __name__ == "__main__":
    server = socket.create_server(("", int(sys.argv[1])))
    print("agent ready", flush=True)
    while True:
        threading.Thread(target=serve, args=server.accept()[:1], daemon=True).start()
