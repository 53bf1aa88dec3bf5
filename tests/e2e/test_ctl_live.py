"""dccpctl capture and dccpctl top, which run until they are stopped."""

import errno
import fcntl
import json
import os
import signal
import struct
import termios
from contextlib import suppress

import pytest

import ipc_client as ipc
from ctl_rig import V4, V6, Rig, carry, id_of
from lab.capture import tshark
from lab.process import program
from lab.waiting import wait_for

SENT, RECEIVED = "4", "0"  # in the cooked header
ENVELOPE = 16 + 20  # that header, and IPv4's


@pytest.fixture
def rig(lab):
    return Rig(lab)


def running(daemon):
    return ipc.manage(daemon.socket_path, command="status")["captures"]["running"]


def start_capture(daemon, *arguments):
    before = running(daemon)
    capture = daemon.host.start("dccpctl", "capture", *arguments)
    capture.wait_for_log("capturing")
    assert running(daemon) == before + 1
    return capture


def records(content):
    """The bytes and the original length of each packet of a pcap file, which must be whole."""
    found, at = [], 24
    while at < len(content):
        kept, length = struct.unpack_from("=8xII", content, at)
        found.append((content[at + 16:at + 16 + kept], length))
        at += 16 + kept
    assert at == len(content)
    return found


def ports(capture):
    return {struct.unpack_from("!HH", packet, ENVELOPE) for packet, _ in records(capture.output)}


def test_tshark_reads_both_directions_of_every_link(lab):
    near, far = (host.daemon("--host", "--udp", 6511) for host in (lab.a, lab.b))
    path = lab.directory / "all.pcap"
    capture = start_capture(far, "-w", path)
    server = lab.b.start("dccpcat", "--listen", "--echo", "dccp://:7000")
    far.wait_for_listener(7000)
    ways = {"tun": ("dccp", lab.b.routed_address(4)), "host": ("dccp", lab.b.address(6)),
            "udp": ("dccp+udp", lab.b.address(4))}
    for name, (scheme, address) in ways.items():
        host = f"[{address}]" if ":" in address else address
        client = lab.a.start("dccpcat", "--wait", 0, f"{scheme}://{host}:7000")
        client.write(f"{name}\n")
        client.wait_for_output(name)
        client.close_input()
        client.wait()
    server.stop()
    status = far.ctl("status")
    assert all(link["counters"]["packets_received"] for link in status["links"])
    far.process.stop()
    capture.wait()

    packets = tshark(path, "dccp && !_ws.malformed", "sll.pkttype", "_ws.col.Source",
                     "_ws.col.Destination", "dccp.checksum.status", "data.data")
    total = status["stack"]["packets_sent"] + status["stack"]["packets_received"]
    assert len(packets) == len(records(path.read_bytes())) >= total
    assert f"{len(packets)} packets captured, 0 dropped" in capture.log
    assert {packet["dccp.checksum.status"] for packet in packets} == {"1"}
    assert [(bytes.fromhex(packet["data.data"]).decode(), packet["sll.pkttype"],
             packet["_ws.col.Source" if packet["sll.pkttype"] == SENT else "_ws.col.Destination"])
            for packet in packets if packet["data.data"]] == [
        (f"{name}\n", way, address) for name, (_, address) in ways.items()
        for way in (RECEIVED, SENT)]
    assert path.stat().st_mode & 0o777 == 0o600


def test_captures_filter_count_and_cut(rig):
    listener = rig.listen(7000)
    first, second, other = rig.connect(listener, 7000), rig.connect(listener, 7000), rig.pair(7001)
    a, b, c = (int(rig.manage("show", id=id_of(near))["local"].split(":")[1])
               for near, _ in (first, second, other))
    by_connection, by_listener, by_port, counted = (
        start_capture(rig.daemon, *arguments) for arguments in
        [[id_of(first[0])], [id_of(listener)], ["--port", 7001], ["-c", 3, "-s", 12]])
    assert "limit of 4 captures" in rig.run("capture", expect=1).log
    for near, far in (first, second, other):
        carry(near, far, b"x" * 100)
        carry(far, near)
    counted.wait()
    for capture in (by_connection, by_listener, by_port):
        capture.stop()
    assert ports(by_connection) == {(a, 7000), (7000, a)}
    assert ports(by_listener) == {(a, 7000), (7000, a), (b, 7000), (7000, b)}
    assert ports(by_port) == {(c, 7001), (7001, c)}
    assert [(len(packet), length > len(packet)) for packet, length in records(counted.output)] == [
        (ENVELOPE + 12, True)] * 3
    assert running(rig.daemon) == 0


def test_a_stalled_reader_loses_packets_and_holds_up_nothing(rig):
    near, far = rig.pair(7000)
    capture = start_capture(rig.daemon)
    capture.signal(signal.SIGSTOP)
    for _ in range(60):  # 8 MB, since each packet is seen leaving and arriving
        near.send(*[b"x" * 1300] * 50)
        arrived = 0
        while arrived < 50:
            arrived += len(far.receive())
    capture.stop()
    counts = rig.manage("status")["captures"]
    assert f"{counts['packets']} packets captured, {counts['dropped']} dropped" in capture.log
    assert counts["dropped"] > 0 and len(records(capture.output)) == counts["packets"]
    assert 3 << 20 < len(capture.output) < 5 << 20


def test_a_capture_ends_with_its_reader_its_disk_or_its_daemon(rig):
    pipe = rig.lab.directory / "pipe"
    os.mkfifo(pipe)
    capture = rig.host.start("dccpctl", "capture", "--json", "-w", pipe)
    with pipe.open("rb") as reader:
        assert len(reader.read(24)) == 24
    capture.wait()
    assert json.loads(capture.output) == {"packets": 0, "dropped": 0}
    assert os.strerror(errno.ENOSPC) in rig.run("capture", "-w", "/dev/full", expect=1).log
    closed = rig.host.run("sh", "-c", 'exec "$0" capture >&-', program("dccpctl"), expect=1)
    assert "cannot write to standard output" in closed.log
    start_capture(rig.daemon).kill()
    wait_for(lambda: running(rig.daemon) == 0, "the daemon to notice")

    capture = start_capture(rig.daemon)
    rig.daemon.process.kill()
    capture.wait(1)
    assert "went away" in capture.log


def test_top_in_a_pipe_gives_rates_and_graphs(rig):
    rig.pair(7001)
    near, far = rig.pair(7000, address=V6)
    as_json = rig.host.start("dccpctl", "top", "-i.05", "--json")
    as_text = {locale: rig.host.start("dccpctl", "top", "-i.05", "--dport", 7000,
                                      env={"LC_ALL": locale}) for locale in ("C", "C.UTF-8")}
    for top in (as_json, *as_text.values()):
        top.wait_for_output(r"\n")
    carry(near, far, b"x" * 1000)
    as_json.wait_for_output('"send_rate_bps":[1-9].*\n')
    as_text["C"].wait_for_output(r"7000 .*bit/s .* #")
    as_text["C.UTF-8"].wait_for_output("7000 .*bit/s .* \u2588")
    for top in (as_json, *as_text.values()):
        top.stop()
        assert "\033" not in top.text
    assert as_text["C"].output.isascii() and V4 not in as_text["C"].text

    [busy] = [sample for sample in map(json.loads, as_json.text.splitlines())
              if sample["send_rate_bps"]]
    sender = busy["connections"][0]
    assert sender["id"] == id_of(near) and len(busy["connections"]) == 4
    # The interval is at least what was asked for, so this holds on a machine of any speed.
    assert 0 < sender["send_rate_bps"] == sender["history_bps"][-1] <= 8000 / 0.05


class Terminal:
    def __init__(self, rig, *arguments, term="xterm"):
        self.master, self.slave = os.openpty()
        for fd in (self.master, self.slave):
            rig.lab.cleanup.callback(os.close, fd)
        os.set_blocking(self.master, False)
        self.modes = termios.tcgetattr(self.slave)
        self.resize(160)
        self.shown = b""
        self.process = rig.host.start(
            "sh", "-c", 'unset LINES COLUMNS; exec "$@" <"$0" >"$0"', os.ttyname(self.slave),
            program("dccpctl"), *arguments, env={"TERM": term})

    def resize(self, columns, lines=24):
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("HHHH", lines, columns, 0, 0))

    def expect(self, wanted):
        """Returns what was written up to there."""
        def seen():
            with suppress(BlockingIOError):
                self.shown += os.read(self.master, 65536)
            return wanted in self.shown
        wait_for(seen, f"{wanted!r} on the terminal")
        before, self.shown = self.shown.split(wanted, 1)
        return before

    def expect_restored(self):
        self.expect(b"\033[?1049l")  # leaves the alternate screen
        self.process.wait()
        assert termios.tcgetattr(self.slave) == self.modes


def test_top_follows_its_terminal_and_restores_it(rig):
    rig.pair(7000)
    terminal = Terminal(rig, "top", "-i", 1000)
    assert b"LOCAL" in terminal.expect(b"PROCESS")
    assert termios.tcgetattr(terminal.slave) != terminal.modes
    os.write(terminal.master, b"s")
    terminal.expect(b"tt")  # "by rate" becomes "by rtt"

    terminal.resize(30)
    terminal.process.signal(signal.SIGWINCH)
    terminal.expect(b"\033[2J")
    assert b"REMOTE" not in terminal.expect(b"RECEIVE")
    terminal.resize(1, 1)
    terminal.process.signal(signal.SIGWINCH)
    terminal.expect(b"\033[2J")
    os.write(terminal.master, b"q")
    terminal.expect_restored()

    dumb = Terminal(rig, "top", "-c1", "-i.01", term="dumb")
    assert b"\033" not in dumb.expect(b"PROCESS")
    dumb.process.wait()
    refused = Terminal(rig, "capture").process
    refused.wait(2)
    assert "not for a terminal" in refused.log


def test_top_outlasts_the_daemon_and_ends_well_on_a_signal(rig):
    terminal = Terminal(rig, "top", "-i.05")
    terminal.expect(b"PROCESS")
    rig.daemon.process.stop()
    terminal.expect(b"Trying again")
    rig.daemon.start()
    terminal.expect(b"PROCESS")
    terminal.process.signal(signal.SIGTERM)
    terminal.expect_restored()
