"""A server under a flood of Requests that never complete, all inside the lab."""

import re
import socket
import struct
from pathlib import Path

import pytest

import ipc_client
from lab import wait_for
from test_daemon_ip import DCCP, checksum, ip_packet, packed

REQUESTS = 100_000
BURST = 2_000  # fits the TUN device's queue, so that the kernel spares the daemon none
PORT = 7000


def forged_request(source, port, destination):
    packet = struct.pack("!HHBBHBxHII", port, PORT, 5, 0, 0, 1, 0, port, 0)
    pseudo_header = packed(source) + packed(destination) + struct.pack("!HH", DCCP, len(packet))
    return ip_packet(source, destination,
                     packet[:6] + checksum(pseudo_header + packet) + packet[8:])


def peak_memory_kib(process):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])


def echo(connection, datagram):
    connection.send(datagram)
    assert connection.receive() == [datagram]


@pytest.mark.parametrize("settings, most_half_open, cookies_expected", [
    ("", 256, True),
    ('limits = { cookies = "never"; };', 1024, False),
], ids=["default", "no-cookies"])
def test_service_goes_on_in_bounded_memory(lab, settings, most_half_open, cookies_expected):
    (lab.directory / "flood.conf").write_text(settings)
    # ASan would hold back freed memory, which looks like growth.
    server = lab.b.daemon("-c", "flood.conf", env={"ASAN_OPTIONS": "quarantine_size_mb=1"})
    near = lab.a.daemon().socket_path
    lab.b.start("dccpcat", "--listen", "--echo", server.listen_url(PORT))
    server.wait_for_listener(PORT)
    attacker = lab.add_host("attacker")
    attacker.ip(f"route add blackhole {attacker.routed_address(4, 0)}/24")
    raw = attacker.socket(4, socket.SOCK_RAW, socket.IPPROTO_RAW)

    def counters():
        return ipc_client.manage(server.socket_path, command="status")["stack"]

    def answered():
        now = counters()
        assert now["half_open"] <= most_half_open
        return now["cookies_sent"] + now["half_open_evicted"] + now["half_open"]

    peaks = []
    with ipc_client.connect(near, server.address(), PORT) as stream:
        # Until the server has heard from it, this connection is half-open too, and would count.
        echo(stream, b"before the flood")
        for burst in range(1, REQUESTS // BURST + 1):
            goal = answered() + BURST
            for port in range(1024, 1024 + BURST):
                raw.sendto(forged_request(attacker.routed_address(4, burst), port,
                                          server.address()), (server.address(), 0))
            # This joins the queue behind the burst; the newcomer meets a full half-open table.
            echo(stream, b"after burst %d" % burst)
            wait_for(lambda: answered() >= goal, "every Request of the burst to be answered")
            with ipc_client.connect(near, server.address(), PORT) as newcomer:
                echo(newcomer, b"hello")
            peaks.append(peak_memory_kib(server.process))

    final = counters()
    assert answered() >= REQUESTS and final["requests_refused"] == 0
    assert (final["cookies_accepted"] > 0) == (final["cookies_sent"] > 0) == cookies_expected
    # The tables are full after a fifth. Fifty bytes kept for each later Request would break this.
    assert peaks[-1] - peaks[len(peaks) // 5] < 3 * 1024
