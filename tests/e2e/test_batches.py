"""The fast paths and their fallbacks: each carries a burst whole and in order."""

import ctypes
import errno
import os
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from lab import wait_for
from relay_chain import IN, Chain, Pull, datagram, frozen, status_field, summary

libc = ctypes.CDLL(None, use_errno=True)
IO_URING_SETUP, IO_URING_ENTER = 425, 426  # on every architecture but Alpha and MIPS
UDP_SEGMENT, UDP_GRO = 103, 104


def refuse_in_this_thread(call):
    """As a container's seccomp profile does. Children inherit it."""
    load_number, jump_if_equal, give = 0x20, 0x15, 0x06
    rules = [(load_number, 0, 0, 0), (jump_if_equal, 0, 1, call),
             (give, 0, 0, 0x50000 | errno.EPERM), (give, 0, 0, 0x7FFF0000)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
    set_seccomp, filter_mode = 22, 2
    assert libc.prctl(set_seccomp, filter_mode,
                      struct.pack("HP", len(rules), ctypes.addressof(code))) == 0


def daemon_without(call, host):
    with ThreadPoolExecutor(1) as thread:
        thread.submit(refuse_in_this_thread, call).result()
        return thread.submit(host.daemon).result()


def system_has_io_uring():
    ring = libc.syscall(IO_URING_SETUP, 1, ctypes.create_string_buffer(120))
    return ring >= 0 and os.close(ring) is None


def cross_a_burst(chain, client, sizes):
    sent = chain.burst(client, sizes)
    assert [chain.server.recv(65536) for _ in sent] == sent


def started(lab, daemons, version=4):
    chain = Chain(lab, daemons).start(version)
    chain.server.setsockopt(socket.SOL_SOCKET, 33, 4 << 20)  # SO_RCVBUFFORCE
    client = chain.client()
    chain.carry(client)
    return chain, client


def offloaded(daemon):
    return daemon.ctl("status")["links"][0]["counters"]["packets_offloaded"]


def test_tun_with_io_uring_and_where_it_is_refused(lab):
    if not system_has_io_uring():
        pytest.skip("this system refuses io_uring")
    daemons = lab.a.daemon(), daemon_without(IO_URING_SETUP, lab.b)
    cross_a_burst(*started(lab, daemons), [1316] * 300)
    assert offloaded(daemons[0]) > 0 and "io_uring" not in daemons[0].process.log
    assert offloaded(daemons[1]) == 0
    assert "no io_uring (Operation not permitted)" in daemons[1].process.log


def test_tun_when_the_ring_fails_later_and_when_it_is_switched_off(lab):
    settings = lab.new_path("dccpd.conf")
    settings.write_text("tun = { io_uring = false; };\n")
    daemons = lab.a.daemon("-c", settings), daemon_without(IO_URING_ENTER, lab.b)
    cross_a_burst(*started(lab, daemons), [1316] * 300)
    assert [offloaded(daemon) for daemon in daemons] == [0, 0]
    assert not system_has_io_uring() or "io_uring has failed" in daemons[1].process.log


def test_the_daemon_sleeps_after_its_alarm_without_epoll(lab):
    daemon = lab.a.daemon(env={"EVENT_NOEPOLL": "1"})
    lab.partition()
    lab.a.run("dccpcat", f"dccp://{lab.b.routed_address()}:9?connect_timeout=50", expect=1)
    wait_for(lambda: status_field(daemon.process, "State") == "S", "the daemon to sleep")


def test_the_relay_segments_its_output_and_keeps_every_boundary(lab, daemons, version):
    chain, client = started(lab, daemons, version)
    cross_a_burst(chain, client,
                  [1316] * 70 + [188, 188, 1316, 0, 0, 1316, 4, 0, 9000, 9000] + [4] * 70)

    # A reader that asks for it gets a segmented message in one piece, which shows that it was one.
    chain.server.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
    sent, pieces = b"".join(chain.burst(client, [1000] * 40)), []
    while sum(map(len, pieces)) < len(sent):
        pieces.append(chain.server.recv(65536))
    assert b"".join(pieces) == sent and len(pieces) < 40

    # GSO cannot fragment.
    chain.server.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 0)
    lab.b.ip("link set lo mtu 1280")
    cross_a_burst(chain, client, [1400] * 20 + [1300] * 20 + [1000] * 20)
    assert summary(chain.listener)[1:] == [{}, {}] and "cannot send" not in chain.listener.log


def test_the_relay_splits_what_a_source_sent_as_one(lab, daemons, version):
    chain, client = started(lab, daemons, version)
    client.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1000)
    sent = [datagram(number, 1000 if number % 50 < 49 else 188) for number in range(300)]
    with frozen(chain.caller):
        for first in range(0, len(sent), 50):
            client.send(b"".join(sent[first:first + 50]))
    assert [chain.server.recv(65536) for _ in sent] == sent
    assert summary(chain.caller)[0]["udp_in"] == len(sent) + 1


def test_a_source_that_is_read_by_the_clock_loses_nothing_as_it_slows_and_stops(lab, daemons):
    chain = Chain(lab, daemons)
    chain.start_listener()
    chain.start_caller(source=f"udp://127.0.0.1:{IN}?gather=10000")
    client, sent = chain.client(), [datagram(number, 100) for number in range(40)]

    def send_for(seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for data in sent:
                client.send(data)
            assert [chain.server.recv(100) for _ in sent] == sent

    send_for(0.6)  # the rate is measured over 25 times `gather`
    time.sleep(0.05)
    chain.carry(client)
    send_for(0.05)
    client.send(b"last")
    assert summary(chain.caller)[1:] == [{}, {}]
    assert chain.server.recv(100) == b"last"


def is_watching(process, port):
    """Whether its UDP socket is in its epoll set, which it leaves while datagrams gather."""
    home = Path(f"/proc/{process.pid}")
    inode, = (int(line.split()[9]) for line in (home / "net/udp").read_text().splitlines()
              if f":{port:04X} 00000000:0000" in line)
    for fd in (home / "fd").iterdir():
        if os.readlink(fd) == "anon_inode:[eventpoll]":
            return f" ino:{inode:x} " in (home / "fdinfo" / fd.name).read_text()


def test_datagrams_gather_within_the_latency_that_a_receiver_asks_for(lab, daemons):
    chain = Pull(lab, daemons)
    chain.start_listener()
    client = chain.client()

    def is_watching_under_load():
        for _ in range(40):  # fast enough to gather even when this loop is starved
            client.send(b"x")
        time.sleep(0.001)
        return is_watching(chain.listener, IN)

    wait_for(lambda: not all(is_watching_under_load() for _ in range(200)), "a pause")
    chain.start_caller(latency=1)
    wait_for(lambda: all(is_watching_under_load() for _ in range(200)), "the pauses to end")
