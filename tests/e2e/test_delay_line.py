"""The benchmarks' delay line does to packets what it is told. A busy machine can only make packets
later, so times are held to lower bounds."""

import signal
import time
from contextlib import suppress

import pytest

from bench.delay_line import SILENT, DelayLine, Link
from lab import Lab, program, wait_for

HEADERS = 28


class Ends:
    def __init__(self, lab, link, seed=0):
        self.lab = lab
        self.line = DelayLine(lab, link, seed)
        self.a, self.b = (host.udp_socket(host.address()) for host in (lab.a, lab.b))
        self.a.connect(self.b.getsockname())
        self.b.connect(self.a.getsockname())

    def start(self):
        self.started = time.monotonic()
        self.line.start()

    def elapsed(self):
        return time.monotonic() - self.started


def send(end, count, size=100):
    for number in range(count):
        end.send(number.to_bytes(4, "big").ljust(size - HEADERS))


def numbers_until_mark(sender, receiver):
    """What has got through so far. The mark is sent again and again, since it may be dropped."""
    numbers = []
    receiver.settimeout(0.05)

    def mark_arrives():
        sender.send(b"")
        try:
            while datagram := receiver.recv(2000):
                numbers.append(int.from_bytes(datagram[:4], "big"))
        except TimeoutError:
            return False
        return True
    wait_for(mark_arrives, "the mark")
    return numbers


def losses(link, seed, count, back=False):
    with Lab() as lab:
        ends = Ends(lab, link, seed)
        ends.start()
        sender, receiver = (ends.b, ends.a) if back else (ends.a, ends.b)
        send(sender, count)
        return set(range(count)) - set(numbers_until_mark(sender, receiver))


def test_it_only_delays_before_the_start(lab):
    ends = Ends(lab, Link(rtt_ms=100, mbit=SILENT, loss_percent=50))
    for sender, receiver in (ends.a, ends.b), (ends.b, ends.a):
        began = time.monotonic()
        send(sender, 20)
        receiver.recv(2000)
        assert time.monotonic() - began >= 0.05
        assert numbers_until_mark(sender, receiver) == list(range(1, 20))


def test_a_seed_decides_which_packets_are_lost():
    link = Link(loss_percent=10)
    lost = losses(link, 1, 2000)
    assert lost == losses(link, 1, 2000)
    for other in losses(link, 2, 2000), losses(link, 1, 2000, back=True):
        assert 160 < len(other) < 240
        assert len(lost & other) < 40


def test_losses_come_in_runs():
    lost = losses(Link(loss_percent=10, loss_run=3), 1, 8000)
    runs = sum(number - 1 not in lost for number in lost)
    assert len(lost) == pytest.approx(800, rel=0.2)
    assert len(lost) / runs == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("link, fit", [
    (Link(mbit=0.04, queue_ms=500), 3),  # 200 ms for a packet
    (Link(mbit=0.04, queue_bytes=2500), 2),
    (Link(mbit=1000, changes=((0, 0.04),), queue_bytes=2500), 2),
], ids=["time", "bytes", "changed"])
def test_the_rate_holds_packets_back_and_the_queue_drops_the_rest(lab, link, fit):
    ends = Ends(lab, link)
    ends.start()
    send(ends.a, 10, size=1000)
    for number in range(fit):
        assert int.from_bytes(ends.b.recv(2000)[:4], "big") == number
        assert ends.elapsed() >= 0.2 * (number + 1)
    counts = ends.line.finish().forward
    assert counts.sent + counts.queue_drops == 10
    assert counts.sent in (fit, fit + 1)  # one more if the sender was held up


def test_a_policer_passes_its_bucket_and_then_its_rate(lab):
    ends = Ends(lab, Link(policer=(0.008, 5500)))  # a packet a second
    ends.start()
    send(ends.a, 20, size=1000)
    numbers = numbers_until_mark(ends.a, ends.b)
    assert numbers[:5] == list(range(5))
    assert len(numbers) <= 5.5 + ends.elapsed()
    ends.b.settimeout(0.1)

    def refilled():
        ends.a.send(b"x" * 972)
        with suppress(TimeoutError):
            return ends.b.recv(2000)
    wait_for(refilled, "the bucket to refill")
    assert ends.elapsed() >= 0.5
    assert ends.line.finish().forward.policed >= 20 - len(numbers)


def test_it_reports_the_median_time_in_the_queue(lab):
    ends = Ends(lab, Link(mbit=0.04, queue_ms=30000))
    ends.start()
    send(ends.a, 5, size=1000)  # they wait 0, 200, 400, 600 and 800 ms, less the time to offer them
    for _ in range(5):
        ends.b.recv(2000)
    counts = ends.line.finish().forward
    assert counts.sent_bytes == 5000
    assert 400 - 1000 * (ends.elapsed() - 1) - 1 <= counts.median_queue_ms <= 400


def test_silence_ends_on_time_in_both_directions(lab):
    ends = Ends(lab, Link(mbit=SILENT, changes=((0.5, 10),)))
    ends.start()
    ends.b.send(b"lost")
    assert numbers_until_mark(ends.a, ends.b) == []
    assert ends.elapsed() >= 0.5
    assert all(counts.silenced for counts in ends.line.finish())


def test_a_trace_gives_1500_bytes_for_each_line_and_repeats(lab):
    trace = lab.directory / "trace"
    trace.write_text("100\n100\n300\n")
    ends = Ends(lab, Link(trace=trace, queue_bytes=10000))
    ends.start()
    send(ends.a, 6, size=1000)
    for earliest in 0.1, 0.1, 0.1, 0.3, 0.4, 0.4:
        ends.b.recv(2000)
        assert ends.elapsed() >= earliest


def test_it_reports_that_it_was_held_up(lab):
    ends = Ends(lab, Link(mbit=0.04, queue_ms=30000))
    ends.start()
    send(ends.a, 100, size=1000)
    ends.b.recv(2000)
    forward = next(process for process in lab.processes if "delay-line" in process.name)
    forward.signal(signal.SIGSTOP)
    time.sleep(0.3)
    forward.signal(signal.SIGCONT)
    ends.b.recv(2000)
    report = ends.line.finish()
    assert report.forward.worst_late_ms >= 100
    assert report.disturbed and not report.back.disturbed


@pytest.mark.parametrize("trace, complaint", [
    ("", "must end with a time above 0"),
    ("5\n4\n", "must not go back"),
    ("5\nsoon\n", "each line of the trace must be"),
])
def test_a_bad_trace_is_refused(lab, trace, complaint):
    (lab.directory / "trace").write_text(trace)
    done = lab.router.run(program("tests/bench/delay-line"), "-t", "trace", "delay0", expect=2)
    assert complaint in done.log
