"""mode=: the receiver calls, and one source serves many."""

import time

import pytest

from lab import wait_for
from relay_chain import (IN, OUT, PORT, Pull, datagram, drain, frozen, number_of, open_connections,
                         summary)


@pytest.mark.both_carriers
def test_a_viewer_pulls_and_its_replies_flow_back(lab, daemons, version):
    chain = Pull(lab, daemons)
    chain.start_listener(idle_timeout=100, latency=1000)
    chain.start_caller(version, idle_timeout=100, latency=1000)
    chain.listener.wait_for_log("accepted")
    time.sleep(1.2)  # a silent source does not end it
    client = chain.client()
    chain.send_until_carried(client, b"hello")
    client.send(b"ping")
    origin = next(origin for data, origin in iter(lambda: chain.server.recvfrom(100), None)
                  if data == b"ping")
    chain.server.sendto(b"pong", origin)
    assert client.recv(100) == b"pong"
    assert summary(chain.listener)[0]["connections"] == 1


def test_a_viewer_asks_for_repair_even_if_its_first_question_is_lost(lab, daemons):
    chain = Pull(lab, daemons)
    lab.drop_first("dccp type { data, dataack }", toward=lab.a)
    chain.start_listener()
    chain.start_caller(repair=1)
    client = chain.client()
    chain.send_until_carried(client, b"hello")
    assert lab.dropped() == 1
    lab.lose_every(11, toward=lab.b)
    for number in range(100):
        client.send(datagram(number, 1316))
    got = (data for data in iter(lambda: chain.server.recv(65536), None) if data != b"hello")
    assert [number_of(next(got)) for _ in range(100)] == list(range(100))


def test_fifty_viewers_with_one_stalled(lab, daemons):
    near, far = daemons
    sender = lab.a.start("dccp-proxy", f"udp://127.0.0.1:{IN}",
                         near.listen_url(PORT, mode="listen", latency=60000, peer_timeout=0))
    near.wait_for_listener(PORT)
    url = near.url(PORT, mode="connect", repair=1, peer_timeout=0)
    screens = [lab.b.udp_socket("127.0.0.1", OUT + index) for index in range(49)]
    (lab.directory / "viewers.conf").write_text("relays = (" + ",".join(
        f'{{ name = "v{index}"; from = "{url}"; to = "udp://127.0.0.1:{OUT + index}"; }}'
        for index in range(49)) + ");")
    lab.b.start("dccp-proxy", "-c", "viewers.conf")
    slow = lab.add_host("slow")
    slow_daemon = slow.daemon()
    slow_screen = slow.udp_socket("127.0.0.1", OUT)
    slow.start("dccp-proxy", url, f"udp://127.0.0.1:{OUT}")
    wait_for(lambda: len(open_connections(far)) == 49, "the viewers")
    source, waiting = lab.a.udp_socket(), {*screens, slow_screen}

    def all_are_watching():
        source.sendto(b"hello", ("127.0.0.1", IN))
        waiting.difference_update([screen for screen in waiting if drain(screen)])
        return not waiting
    wait_for(all_are_watching, "every viewer to get the stream")

    with frozen(slow_daemon.process):
        for number in range(100):
            source.sendto(datagram(number, 1316), ("127.0.0.1", IN))
        for screen in screens:
            got = (data for data in iter(lambda: screen.recv(65536), None) if data != b"hello")
            assert [number_of(next(got)) for _ in range(100)] == list(range(100))
        assert set(drain(slow_screen)) <= {b"hello"}
    assert summary(sender)[0]["flows"] >= 50


@pytest.mark.both_carriers
def test_a_viewer_gets_nothing_from_before_it_called(lab, daemons):
    chain = Pull(lab, daemons)
    chain.start_listener(latency=60000)
    client = chain.client()
    client.send(b"unwatched")
    chain.start_caller()
    assert chain.send_until_carried(client, b"live") == []
    assert summary(chain.listener)[1]["no_connection"] >= 1
