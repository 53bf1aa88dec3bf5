"""The tools and dccp-run while their daemon is stopped."""

import os
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from ctl_rig import Rig
from lab.waiting import wait_for
from test_ctl_live import Terminal
from test_dccp_run import python, start_echo

SILENT = "gave no answer"


@contextmanager
def paused(daemon):
    daemon.process.signal(signal.SIGSTOP)
    wait_for(lambda: Path(f"/proc/{daemon.process.pid}/stat").read_text().split()[2] == "T",
             "the daemon to stop")
    try:
        yield
    finally:
        daemon.process.signal(signal.SIGCONT)


def await_question(daemon):
    """A connection that waits in the daemon's backlog is listed in the state CONNECTING."""
    def is_waiting():
        rows = Path(f"/proc/{daemon.process.pid}/net/unix").read_text().splitlines()
        return any(row.split()[5] == "02" and row.endswith(str(daemon.socket_path)) for row in rows)
    wait_for(is_waiting, "a question to the daemon")


def test_top_and_ping_heed_a_signal(lab):
    rig = Rig(lab)
    rig.host.start("dccpcat", "--listen", "--echo", "dccp://:7000")
    rig.daemon.wait_for_listener(7000)
    for command in ["top"], ["ping", "dccp://192.0.2.1:7000"]:
        tool = rig.host.start("dccpctl", *command, "-i.2")
        tool.wait_for_output(r"\n")
        with paused(rig.daemon):
            await_question(rig.daemon)
            tool.stop()
        assert tool.log == ""
        rig.manage("status")  # so the backlog is empty again


def test_top_heeds_its_keys(lab):
    rig = Rig(lab)
    terminal = Terminal(rig, "top", "-i.2")
    terminal.expect(b"PROCESS")
    with paused(rig.daemon):
        await_question(rig.daemon)
        os.write(terminal.master, b"s")
        assert SILENT.encode() not in terminal.expect(b"tt")  # "by rate" becomes "by rtt"
        os.write(terminal.master, b"q")
        terminal.expect_restored()


def test_the_tools_give_up_and_say_why(lab):
    rig = Rig(lab)
    rig.listen(7000)
    cat = rig.host.start("dccpcat", "--wait", 0, "dccp://192.0.2.1:7000")
    capture = rig.host.start("dccpctl", "capture", "-w", "packets")
    capture.wait_for_log("capturing")
    wait_for(lambda: len(rig.daemon.sockets("OPEN")) == 2, "the connection")
    with paused(rig.daemon):
        capture.signal(signal.SIGTERM)
        cat.write("unsent\n")
        cat.close_input()
        for tool in [cat, capture, rig.host.start("dccpctl", "metrics"),
                     rig.host.start("dccpctl", "ping", "-W.1", "dccp://192.0.2.1:7000")]:
            tool.wait(1)
            assert SILENT in tool.log, tool.command


def start_test(lab, *flags):
    server = lab.b.start("dccpperf", "--listen", "dccp://:5001")
    server.wait_for_log("listening")
    client = lab.a.start("dccpperf", "--rate", "1M", "--time", 600, *flags,
                         "dccp://198.19.2.1:5001")
    client.wait_for_log("open after")
    return server, client


def test_dccpperf_heeds_a_second_signal_while_it_drains(lab, daemons):
    _, client = start_test(lab, "--interval", ".1")
    client.wait_for_output(r"\d\n")
    with paused(daemons[0]):
        client.signal(signal.SIGINT)
        await_question(daemons[0])
        client.stop(1)
    assert "interrupted" in client.log and SILENT not in client.log


def test_dccpperf_stops_without_a_wait_for_each_connection(lab, daemons):
    server, client = start_test(lab, "--interval", ".1", "--reverse", "-P", 50)
    wait_for(lambda: all(row["datagrams_sent"] > 2 for row in daemons[1].sockets("OPEN")), "data")
    with paused(daemons[1]):
        server.stop()
    client.wait(1)


@pytest.mark.parametrize("how", ["client.setblocking(False)", "pass"],
                         ids=["nonblocking", "blocking"])
def test_dccp_run_sends_on(lab, daemons, how):
    ours, server = daemons
    start_echo(server)
    client = lab.a.start("dccp-run", *python(f"""
import time
client = dccp()
attempt(client.connect, ("{server.address()}", 7000))
{how}
sys.stdin.readline()
began = time.monotonic()
attempt(client.send, bytes(1000))
if not client.getblocking():
    attempt(client.send, bytes(60000))
print(time.monotonic() - began < 4, flush=True)  # a wait for the daemon takes 5 s
sys.stdin.readline()
client.setblocking(True)
print(len(client.recv(2000)))
"""))
    client.wait_for_output("None")
    with paused(ours):
        client.write("\n")
        assert client.wait_for_output("True|False")[0] == "True"
    client.write("\n")
    client.wait()
    assert [word for word in client.text.split() if word != "EMSGSIZE"] == [
        "None", "1000", "True", "1000"]
