"""Standard input and output as a relay's ends."""

import json
import os
import pty
import random
import re
import shlex
import time

import pytest

from lab import wait_for
from lab.process import BUILD, unwrapped
from relay_chain import OUT, PORT, drain
from test_relay_file import relay, write

pytestmark = pytest.mark.any_link("direct", "tun")

FILE = random.Random(1).randbytes(3_000_000)
PCR_RANGE = 300 << 33


def transport_stream(seconds, first_pcr=PCR_RANGE - 13_500_000):
    """About 1 Mbit/s, whose PCR wraps after half a second."""
    packets = []
    for step in range(int(seconds * 25) + 1):
        base, extension = divmod((first_pcr + step * 1_080_000) % PCR_RANGE, 300)
        clock = (base << 15 | 0x7e00 | extension).to_bytes(6, "big")
        packets.append(b"\x47\x01\x00\x20\xb7\x10" + clock + b"\xff" * 176)
        packets += [bytes([0x47, 1, 0, 0x10 | (step * 26 + n) % 16]) + FILE[step + n:][:184]
                    for n in range(26)]
    return b"".join(packets)


def shell(host, script):
    """bash with `proxy` as a command. The status is that of the last command to fail."""
    proxy = f"env LD_LIBRARY_PATH={BUILD}/.libs {unwrapped('dccp-proxy')}"
    return host.start("bash", "-o", "pipefail", "-c", script.replace("proxy", proxy))


class Pipes:
    """Senders on host a, and receivers on host b."""

    def __init__(self, lab, daemons):
        self.lab = lab
        self.near, self.far = daemons

    def receiver(self, *flags, then=None, **keys):
        url = self.far.listen_url(PORT, **keys)
        made = (shell(self.lab.b, f"proxy {shlex.quote(url)} - {then}") if then
                else self.lab.b.start("dccp-proxy", *flags, url, "-"))
        made.wait_for_log("listening on")
        return made

    def sender(self, **keys):
        return self.lab.a.start("dccp-proxy", "-", self.far.url(PORT, **keys))

    def send_from(self, path, **keys):
        return shell(self.lab.a, f"exec proxy - {shlex.quote(self.far.url(PORT, **keys))} <{path}")

    def send(self, data, **keys):
        path = self.lab.new_path("input")
        path.write_bytes(data)
        return self.send_from(path, **keys)


@pytest.fixture
def pipes(lab, daemons):
    return Pipes(lab, daemons)


@pytest.mark.each_link("direct", "tun")
@pytest.mark.parametrize("keys", [{"repair": 1}, {"passphrase": "ten-or-more", "latency": 10}],
                         ids=["repair", "passphrase"])
def test_a_file_crosses_a_lossy_path_byte_for_byte(lab, pipes, keys):
    receiver = pipes.receiver(**keys)
    lab.lose_every(20)
    sender = pipes.send(FILE, **keys)
    sender.wait(timeout=90)
    receiver.wait()
    assert receiver.output == FILE and re.search(r"repairs=\d\d", sender.log)


def test_a_slow_path_holds_a_pipe_back(lab, pipes):
    receiver, sender = pipes.receiver(), pipes.sender(repair=0)
    lab.bottleneck(lab.b, 4, queue_ms=2000)
    sender.write(FILE[:1_000_000])
    sender.close_input()
    sender.wait()
    receiver.wait()
    assert receiver.output == FILE[:1_000_000]


def test_a_reader_that_pauses_holds_a_file_back(lab, pipes):
    receiver = pipes.receiver(then="| (until [ -e go ]; do sleep 0.1; done; cat)")
    sender = pipes.send(FILE * 4)

    def position():
        return int(re.search(r"pos:\s*(\d+)", open(f"/proc/{sender.pid}/fdinfo/0").read())[1])
    sender.wait_until(lambda: position() > 4 << 20, "the receiver's queue to fill")
    time.sleep(1)
    assert position() < 6 << 20
    (lab.directory / "go").touch()
    sender.wait()
    receiver.wait()
    assert receiver.output == FILE * 4


@pytest.mark.parametrize("repair, status", [(0, 1), (1, 0)])
def test_a_loss_of_the_very_last_packet(lab, pipes, repair, status):
    receiver, sender = pipes.receiver(), pipes.sender(repair=repair)
    sender.write(b"first")
    receiver.wait_for_output("first")
    lab.drop_first("meta length > 1000", toward=lab.b)
    sender.write(b"x" * 1000)
    sender.close_input()
    for proxy in sender, receiver:
        proxy.wait(status)
        assert ("did not arrive whole" in proxy.log) == bool(status)
    assert len(receiver.output) == (1005 if repair else 5)


def test_an_empty_input_is_a_stream_too(pipes):
    receiver = pipes.receiver()
    pipes.send_from("/dev/null").wait()
    receiver.wait()
    assert receiver.output == b""


def test_a_terminal_is_sent_line_by_line_and_left_blocking(pipes):
    keyboard, terminal = pty.openpty()
    receiver, sender = pipes.receiver(), pipes.send_from(os.ttyname(terminal))
    os.write(keyboard, b"hello\n")
    receiver.wait_for_output("hello")
    flags = re.search(r"flags:\s*(\d+)", open(f"/proc/{sender.pid}/fdinfo/0").read())[1]
    assert not int(flags, 8) & os.O_NONBLOCK
    os.write(keyboard, b"\x04")
    sender.wait()
    receiver.wait()
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.each_link("direct", "tun")
def test_a_recording_is_cut_at_packets_and_paced(lab, pipes):
    """It begins inside a packet, and waits for a receiver that comes late."""
    film = transport_stream(2)[100:]
    server = lab.b.udp_socket("127.0.0.1", 6000)
    sender = pipes.send(film, latency=20000)
    sender.wait_for_log("paced by its PCR")
    began = time.monotonic()
    lab.b.start("dccp-proxy", pipes.far.listen_url(PORT), "udp://127.0.0.1:6000")
    got = []
    while sum(map(len, got)) < len(film):
        got.append(server.recv(2000))
    assert time.monotonic() - began > 1.8
    sender.wait()
    assert b"".join(got) == film and len(got[0]) == 88
    assert {len(datagram) for datagram in got[1:-1]} == {1316}


def test_an_encoder_is_not_blocked_while_nobody_watches(lab, pipes):
    sender = lab.a.start("dccp-proxy", "--json", "-s", 0.1, "-",
                         pipes.near.listen_url(PORT, mode="listen", latency=20000))
    film = transport_stream(1)
    early, late = film[:188 * 54], film[188 * 54:]
    sender.write(early)
    sender.wait_for_output(r'"no_connection":[1-9]')
    viewers = [lab.b.start("dccp-proxy", pipes.near.url(PORT, mode="connect"), "-")
               for _ in range(2)]
    sender.wait_for_output('"open_flows":2')
    sender.write(late)
    sender.close_input()
    for proxy in sender, *viewers:
        proxy.wait()
    assert [viewer.output for viewer in viewers] == [late, late]


def test_a_large_audience_gets_all_of_a_piped_stream(lab, pipes):
    """For so many, the relay lets datagrams gather."""
    sender = lab.a.start("dccp-proxy", "--json", "-s", 0.1, "-",
                         pipes.near.listen_url(PORT, mode="listen", latency=20000))
    screens = [lab.b.udp_socket(port=OUT + index) for index in range(40)]
    write(lab, *(relay(f"v{index}", pipes.near.url(PORT, mode="connect", latency=20000),
                       f"udp://127.0.0.1:{OUT + index}") for index in range(40)))
    lab.b.start("dccp-proxy", "-c", "proxy.conf")
    sender.wait_for_output('"open_flows":40')
    film = transport_stream(0.3)
    sender.write(film)
    for screen in screens:
        got = b""
        while len(got) < len(film):
            got += screen.recv(2000)
        assert got == film
    sender.close_input()
    sender.wait()


def test_a_stream_that_outruns_its_path_ends_with_status_1(lab, pipes):
    receiver = pipes.receiver()
    lab.bottleneck(lab.b, 0.3)
    pipes.send(transport_stream(2), latency=50).wait(1)
    receiver.wait(1)


def test_a_listener_keeps_a_file_for_those_who_pull(lab, pipes):
    sender = lab.a.start("dccp-proxy", "-", pipes.near.listen_url(PORT, mode="listen"))
    sender.write(FILE[:1000])
    sender.wait_for_log("goes as a file")
    url = pipes.near.url(PORT, mode="connect")
    first = lab.b.start("dccp-proxy", url, "-")
    first.wait_until(lambda: first.output, "the start of the file")
    late = lab.b.start("dccp-proxy", url, "-")
    late.wait_for_log("already begun")
    sender.write(FILE[1000:])
    sender.close_input()
    sender.wait()
    first.wait()
    assert (first.output, late.output) == (FILE, b"")


@pytest.mark.each_link("direct", "tun")
def test_standard_output_takes_one_stream_at_a_time(pipes):
    receiver, first = pipes.receiver("--json", "-s", 0.1), pipes.sender()
    first.write(b"one ")
    receiver.wait_for_output("one ")
    second = pipes.send(b"three")
    receiver.wait_for_log("one stream at a time")
    time.sleep(1.5)  # a file that pauses is not idle
    first.write(b"two ")
    first.close_input()
    for proxy in first, second, receiver:
        proxy.wait()
    assert receiver.output == b"one two three"
    assert json.loads(re.search(r"^{.*", receiver.log, re.M)[0])["udp"] == "standard output"


def test_a_reader_that_leaves_ends_the_relay(lab, pipes):
    receiver = pipes.receiver(then="| head -c 5")
    lab.a.start("dccp-proxy", "udp://127.0.0.1:5000",
                pipes.far.url(PORT, latency=20000)).wait_for_log("listening on")
    lab.a.udp_socket().sendto(b"hello", ("127.0.0.1", 5000))
    receiver.wait()
    assert receiver.output == b"hello" and "error" not in receiver.log


@pytest.mark.parametrize("then, sent, received", [
    ("| head -c 5", 1, 0), (f"| head -c {len(FILE)}", 0, 0), (">/dev/full", 1, 1),
    (">/dev/null", 0, 0)])
def test_the_sender_learns_what_the_output_did_with_a_file(pipes, then, sent, received):
    receiver = pipes.receiver(then=then)
    pipes.send(FILE).wait(sent)
    receiver.wait(received)


@pytest.mark.parametrize("stopped", ["sender", "receiver"])
def test_a_file_that_is_cut_short_fails_at_both_ends(pipes, stopped):
    ends = {"receiver": pipes.receiver(), "sender": pipes.sender()}
    ends["sender"].write(b"half")
    ends["receiver"].wait_for_output("half")
    ends.pop(stopped).stop(1)
    ends.popitem()[1].wait(1)


def test_a_file_outlasts_an_outage_that_its_connection_does(lab, pipes):
    receiver, sender = pipes.receiver(), pipes.sender()
    sender.write(b"first half, ")
    receiver.wait_for_output("first half")
    lab.partition()
    sender.write(b"second half")
    sender.close_input()
    wait_for(lambda: lab.dropped() > 3, "the outage to cost some packets")
    lab.heal()
    sender.wait()
    receiver.wait()
    assert receiver.output == b"first half, second half"


@pytest.mark.each_link("direct", "tun")
def test_a_file_whose_connection_is_lost_is_not_resumed_with_a_hole(lab, pipes):
    receiver = pipes.receiver(peer_timeout=2000, keepalive=200)
    sender = pipes.sender(peer_timeout=2000)
    sender.write(b"first half, ")
    receiver.wait_for_output("first half")
    lab.partition()
    sender.write(b"second half")
    sender.wait(1)
    receiver.wait(1)
    assert "a file cannot resume, so send it again" in sender.log
    assert "it must be sent again" in receiver.log and receiver.output == b"first half, "


def test_a_live_stream_may_be_followed_by_another(pipes):
    receiver, film = pipes.receiver(), transport_stream(0.2)
    first = pipes.sender(latency=20000)
    first.write(film)
    receiver.wait_until(lambda: receiver.output == film, "the first stream")
    first.stop()
    pipes.send(film, latency=20000).wait()
    receiver.wait()
    assert receiver.output == film * 2


def test_a_sender_gives_up_on_a_receiver_that_never_comes(pipes):
    sender = pipes.send(FILE)
    sender.wait(1)
    assert "no receiver took it" in sender.log


def test_a_plain_peer_cannot_confirm(lab, pipes):
    server = lab.b.udp_socket("127.0.0.1", 6000)
    lab.b.start("dccp-proxy", pipes.far.listen_url(PORT, framing="plain"),
                "udp://127.0.0.1:6000").wait_for_log("listening on")
    sender = pipes.send(FILE[:5000], framing="plain")
    sender.wait()
    got = []
    wait_for(lambda: got.extend(drain(server)) or b"".join(got) == FILE[:5000], "the file")
    assert "cannot confirm" in sender.log


@pytest.mark.parametrize("script, status, words", [
    ("proxy - -", 2, "must be a DCCP URL"),
    ("proxy - udp://127.0.0.1:6000", 2, "must be a DCCP URL"),
    ("proxy - dccp+direct://127.0.0.1:7000 </", 1, "Is a directory"),
    ("proxy - dccp+direct://127.0.0.1:7000 <&-", 1, "cannot read standard input"),
    ("""echo 'relays = ({name = "a"; from = "-"; to = "dccp://[::1]:7000";});' >c; proxy -c c""",
     1, "for the command line"),
], ids=range(5))
def test_bad_ends_are_named(lab, script, status, words):
    done = shell(lab.a, script)
    done.wait(status)
    assert words in done.log
