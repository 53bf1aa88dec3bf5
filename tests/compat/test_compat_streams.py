"""Daemons, libraries and relays of a release and of today carry streams in every mix."""

import secrets

import pytest

from bench.video import make_video
from lab import wait_for
from lab.process import BUILD
from relay_chain import datagram, drain, number_of, open_connections

IN, PORT, OUT = 5000, 7000, 6000
SIZES = (100, 1316, 1472, 5000)  # packed together, alone, just too large, and in several parts
COUNT = 120

# The ages of the relay, its libdccp and the daemon: at the stream's source, and at its sink.
MIXES = {
    "old-to-new": ("old old old", "new new new"),
    "new-to-old": ("new new new", "old old old"),
    "old-relay-on-new-daemon": ("old old new", "old new new"),
    "new-relay-on-old-daemon": ("new new old", "new new old"),
    "old-relay-to-new-relay": ("old new old", "new new new"),
    "new-relay-to-old-relay": ("new new new", "old old new"),
}


class End:
    """A host with a daemon, and the means to start a relay on it."""

    def __init__(self, host, link, release, ages):
        builds = {"old": release.folder, "new": BUILD}
        self._relay, self._library, daemon = (builds[age] for age in ages.split())
        self.host = host
        self.daemon = host.daemon(link=link, build=daemon)

    def relay(self, source, sink):
        self.process = self.host.start("dccp-proxy", source, sink, build=self._relay,
                                       env={"LD_LIBRARY_PATH": str(self._library / ".libs")})


class Stream:
    """From the `encoder` socket on host a to the `player` socket on host b."""

    def __init__(self, lab, link, release, mix):
        self.source, self.sink = (End(host, link, release, ages)
                                  for host, ages in zip((lab.a, lab.b), MIXES[mix]))
        self.encoder, self.player = lab.a.udp_socket(), lab.b.udp_socket(port=OUT)
        self.encoder.connect(("127.0.0.1", IN))
        self._input, self._output = (f"udp://127.0.0.1:{port}" for port in (IN, OUT))

    def push(self, shared=(), **keys):
        """The listener has only the shared keys, and must learn the rest from its caller."""
        shared, listening = dict(shared), self.sink.daemon
        self.sink.relay(listening.listen_url(PORT, **shared), self._output)
        listening.wait_for_listener(PORT)
        self.source.relay(self._input, listening.url(PORT, latency=20000, **shared, **keys))
        self._greet()

    def pull(self, shared=(), **keys):
        shared, listening = dict(shared), self.source.daemon
        self.source.relay(self._input, listening.listen_url(PORT, mode="listen", **shared))
        listening.wait_for_listener(PORT)
        self.sink.relay(listening.url(PORT, mode="connect", latency=20000, **shared, **keys),
                        self._output)
        self._greet()

    def _greet(self):
        """One datagram each way, after which both ends know each other's settings."""
        def heard():
            self.encoder.send(b"hello")
            return drain(self.player)
        self.source.host.wait_for_port(IN)
        wait_for(heard, "the stream to start")
        self.encoder.send(b"ping")
        origin = next(origin for data, origin in iter(lambda: self.player.recvfrom(100), None)
                      if data == b"ping")
        self.player.connect(origin)
        self.player.send(b"pong")
        assert self.encoder.recv(100) == b"pong"

    def assert_whole_both_ways(self, sizes=SIZES):
        for sender, receiver in (self.encoder, self.player), (self.player, self.encoder):
            for number in range(COUNT):
                sender.send(datagram(number, sizes[number % len(sizes)]))
            got = [receiver.recv(65536) for _ in range(COUNT)]
            assert [(number_of(data), len(data)) for data in got] == [
                (number, sizes[number % len(sizes)]) for number in range(COUNT)]


@pytest.fixture(params=MIXES)
def stream(request, lab, link, release):
    return Stream(lab, link, release, request.param)


def assert_repaired(lab, stream):
    lab.lose_every(23, toward=lab.b)
    lab.lose_every(29, toward=lab.a)

    def enough_was_lost():
        """The router counts a batch of UDP packets as one, so one round may lose too few."""
        stream.assert_whole_both_ways()
        return lab.dropped() >= 10
    wait_for(enough_was_lost, "ten losses")
    lab.heal()


def shared_key(lab):
    (lab.directory / "link.key").write_text(secrets.token_hex(32) + "\n")
    return {"psk_file": "link.key"}


pytestmark = pytest.mark.any_link


@pytest.mark.parametrize("start", [Stream.push, Stream.pull], ids=["push", "pull"])
def test_the_defaults(stream, start):
    start(stream)
    stream.assert_whole_both_ways()
    for end in stream.source, stream.sink:
        row, = open_connections(end.daemon)
        assert (row["tx_ccid"], row["rx_ccid"]) == (2, 2)
        assert "ccid" not in (end.process.log + end.daemon.process.log).lower()


def test_plain_framing(stream):
    stream.push({"framing": "plain"})
    stream.assert_whole_both_ways(sizes=(100, 1316))


@pytest.mark.parametrize("ccid", [2, 3])
def test_repair(lab, stream, ccid):
    stream.push(repair=1, ccid=ccid)
    assert_repaired(lab, stream)


def test_dtls_with_repair(lab, stream):
    stream.push(shared_key(lab), repair=1)
    assert_repaired(lab, stream)


@pytest.mark.parametrize("encrypted", [False, True], ids=["clear", "dtls"])
def test_pulling_with_repair(lab, stream, encrypted):
    stream.pull(shared_key(lab) if encrypted else {}, repair=1)
    assert_repaired(lab, stream)


@pytest.mark.parametrize("start", [Stream.push, Stream.pull], ids=["push", "pull"])
def test_video_crosses_unchanged_and_a_new_sender_repairs_it(request, lab, stream, start):
    video = make_video(lab, mbit=1, seconds=1).read_bytes()
    pieces = [video[at:at + 1472] for at in range(0, len(video), 1472)]
    start(stream)
    drain(stream.player)
    for part in pieces[:10], pieces[10:]:
        for piece in part:
            stream.encoder.send(piece)
        assert [stream.player.recv(65536) for _ in part] == part
        if MIXES[request.node.callspec.params["stream"]][0].startswith("new"):
            lab.lose_every(5, toward=lab.b)


@pytest.mark.parametrize("old_one", ["calls", "listens"])
def test_the_direct_carrier_talks_to_an_old_daemon(lab, release, old_one):
    old = End(lab.a, "udp", release, "old old old")
    encoder, player = lab.a.udp_socket(), lab.b.udp_socket(port=OUT)
    if old_one == "calls":
        ours = f"dccp+direct://:{PORT}"
        theirs = f"dccp+udp://{lab.b.address()}:{PORT}?udp_port={PORT}&latency=20000&repair=1"
    else:
        ours = f"dccp+direct://{lab.a.address()}:{PORT}?udp_port=6511&mode=connect&repair=1"
        theirs = old.daemon.listen_url(PORT, mode="listen", latency=20000)
    lab.b.start("dccp-proxy", ours, f"udp://127.0.0.1:{OUT}")
    old.relay(f"udp://127.0.0.1:{IN}", theirs)
    wait_for(lambda: encoder.sendto(b"hello", ("127.0.0.1", IN)) and drain(player), "the start")
    lab.lose_every(7, toward=lab.b)
    got = (data for data in iter(lambda: player.recv(65536), None) if data != b"hello")
    for number in range(COUNT):
        encoder.sendto(datagram(number, SIZES[number % len(SIZES)]), ("127.0.0.1", IN))
        assert number_of(next(got)) == number
    assert lab.dropped() >= 10
