"""Talks to itself at the given address through Linux's DCCP sockets, and prints what happened.

It imports little, since it also runs on an emulated processor.
"""

import errno
import os
import select
import socket
import sys

SOCK_DCCP, IPPROTO_DCCP, SOL_DCCP = 6, 33, 269
SERVICE, GET_CUR_MPS, CCID, TX_CCID = 2, 5, 13, 14
HOST = sys.argv[1]
FAMILY = socket.AF_INET6 if ":" in HOST else socket.AF_INET


def show(what, action, *arguments):
    try:
        print(what, action(*arguments))
    except OSError as error:
        print(what, errno.errorcode.get(error.errno, error))


def new_socket(service):
    made = socket.socket(FAMILY, SOCK_DCCP, IPPROTO_DCCP)
    made.setsockopt(SOL_DCCP, SERVICE, service)
    made.setsockopt(SOL_DCCP, CCID, b"\2")
    made.settimeout(60)
    return made


listener = new_socket(b"ECHO")
listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
listener.bind((HOST, 0))
address = listener.getsockname()
listener.listen()
with new_socket(b"NONE") as stranger:
    show("another service", stranger.connect, address)

client = new_socket(b"ECHO")
client.connect(address)
server, peer = listener.accept()
print("addresses agree", peer == client.getsockname(), client.getpeername() == address)
print("CCID", client.getsockopt(SOL_DCCP, TX_CCID))
print("service", server.getsockopt(SOL_DCCP, SERVICE, 4))
with socket.socket(fileno=os.dup(server.fileno())) as guessed:
    print("found to be", int(guessed.family), int(guessed.type), guessed.proto)

for size in (1, 100, 1200):
    client.send(bytes(size))
    server.send(server.recv(2000))
    print("echoed", len(client.recv(2000)))
show("too large", client.send, bytes(client.getsockopt(SOL_DCCP, GET_CUR_MPS) + 1000))
client.sendmsg([b"in ", b"pieces"])
show("peek", server.recvfrom, 100, socket.MSG_PEEK)
show("cut short", server.recvmsg, 4)
server.settimeout(0.02)
show("nothing", server.recv, 100)
server.settimeout(60)

# A worker that never had the socket is handed it, and is the one to close it.
ours, theirs = socket.socketpair()
sys.stdout.flush()
if os.fork() == 0:
    os.execv(sys.executable, [sys.executable, "-ISc", f"""if True:
        import _socket, os
        channel = _socket.socket(fileno={os.dup2(theirs.fileno(), 50)})
        fd = int.from_bytes(channel.recvmsg(1, 32)[1][0][2], "{sys.byteorder}")
        os.write(fd, os.read(fd, 100).upper())
        os.read(fd, 100)"""])
server.setblocking(True)
socket.send_fds(ours, [b"!"], [server.fileno()])
server.close()
client.send(b"to the worker")
show("worker", client.recv, 100)
client.send(b"goodbye")
print("worker's status", os.wait()[1])

with select.epoll() as watcher:
    watcher.register(client, select.EPOLLRDHUP)
    print("events", [events for _, events in watcher.poll(60)])
show("end", client.recv, 100)
show("after the end", client.send, b"x")
print("done")
