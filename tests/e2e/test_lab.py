"""The lab itself: other tests prove nothing unless its faults happen and its checks can fail."""

import errno
import signal
import socket
import sys
from pathlib import Path

import pytest

from lab import Lab, LabError, wait_for
from lab.process import SOURCE


def udp_pair(lab, version=4):
    sender = lab.a.udp_socket(lab.a.address(version))
    receiver = lab.b.udp_socket(lab.b.address(version), 9000)
    sender.connect(receiver.getsockname())
    return sender, receiver


def test_first_packet_crosses_and_is_captured(lab, version):
    sender, receiver = udp_pair(lab, version)
    capture = lab.capture(lab.b)
    sender.send(b"first")
    assert receiver.recv(100) == b"first"
    assert capture.packets("udp", "udp.length") == [{"udp.length": "13"}]


def test_loss_partition_and_healing(lab):
    sender, receiver = udp_pair(lab)
    lab.lose_every(2, toward=lab.b)
    for number in range(5):
        sender.send(bytes([number]))
    assert [receiver.recv(1)[0] for _ in range(3)] == [0, 2, 4]
    for fault in (lab.partition, lambda: lab.loss(99.9999)):
        lab.heal()
        fault()
        sender.send(b"lost")
    wait_for(lambda: lab.dropped() == 4, "the drops")
    lab.heal()
    sender.send(b"healed")
    assert receiver.recv(100) == b"healed"


def test_bottleneck_drops_a_burst(lab):
    sender, _ = udp_pair(lab)
    lab.bottleneck(lab.b, mbit=0.1)
    for _ in range(100):
        sender.send(bytes(1000))
    assert lab.bottleneck_drops(lab.b) > 0


def test_small_mtu_is_reported_by_icmp(lab, version):
    sender, _ = udp_pair(lab, version)
    lab.set_mtu(lab.b, 1300)
    sender.send(bytes(1400))
    assert wait_for(lambda: sender.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR),
                    "the ICMP error") == errno.EMSGSIZE


def test_masquerade_hides_the_sender(lab, version):
    sender, receiver = udp_pair(lab, version)
    lab.masquerade(toward=lab.b)
    sender.send(b"")
    assert receiver.recvfrom(1)[1][0] == lab.b.gateway(version)


def test_programs_run_as_other_users(lab):
    assert lab.a.run("id", "-G", user=60001, groups=[60002]).text == "60001 60002\n"


@pytest.mark.parametrize("script, complaint", [
    ("exit 3", "ended with 3"),
    ("kill -s SEGV $$", "ended with -11"),
    ("echo '==1==ERROR: LeakSanitizer: detected memory leaks' >&2", "LeakSanitizer"),
    ("echo 'a.c:1:2: runtime error: shift' >&2", "runtime error"),
], ids=["status", "crash", "leak", "undefined"])
def test_misbehaviour_fails_the_test(script, complaint):
    with Lab() as inner:
        process = inner.router.start("sh", "-c", script)
        wait_for(lambda: not process.running, "its end")
        with pytest.raises(LabError, match=complaint):
            inner.finish()


def test_killed_owner_leaves_nothing(lab):
    owner = lab.router.start(sys.executable, "-Bc", """if True:
        import lab, time
        inner = lab.Lab()
        print(inner.a.start("sleep", 60).pid, inner.directory, flush=True)
        time.sleep(60)""", env={"PYTHONPATH": str(SOURCE / "tests")})
    pid, directory = owner.wait_for_output(r"(\d+) (.+)\n").groups()
    traces = [Path(f"/proc/{pid}/ns/net"), Path(directory)]
    assert all(trace.exists() for trace in traces)
    owner.signal(signal.SIGKILL)
    owner.wait(-signal.SIGKILL)
    wait_for(lambda: not any(trace.exists() for trace in traces), "the lab to vanish")
