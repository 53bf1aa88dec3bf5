"""Relays with DCCP at both ends. The source is on host a, and the rest on b unless it says so."""

import json
import random
import signal

import pytest

from lab import wait_for
from relay_chain import IN, OUT, PORT, Chain, drain, summary

pytestmark = pytest.mark.any_link("direct", "tun")

SECOND_PORT = 7001
PATIENT = {"latency": 20000}


class Tree(Chain):
    """UDP clients on a -> caller -> the middle on b -> listener on a -> the `server` socket."""

    def start_middle(self, first=None, second=None):
        self.middle = self.lab.b.start(
            "dccp-proxy", "--json", "-s", 0.2, self.far.listen_url(PORT, **first or {}),
            self.near.url(SECOND_PORT, **second or PATIENT))
        self.middle.wait_for_log("listening on")

    def start_last(self, to=f"udp://127.0.0.1:{OUT}", **keys):
        self.server = self.lab.a.udp_socket("127.0.0.1", OUT)
        self.listener = self.lab.a.start("dccp-proxy", self.near.listen_url(SECOND_PORT, **keys),
                                         to)
        self.listener.wait_for_log("listening on")


@pytest.fixture
def tree(lab, daemons):
    return Tree(lab, daemons)


@pytest.mark.each_link("direct", "tun")
def test_each_hop_has_its_own_keys_and_each_source_its_own_flow(tree):
    first, second = {"passphrase": "the-first-hop"}, {"passphrase": "the-second-hop"}
    tree.start_last(**second)
    tree.start_middle(first, {**second, "latency": 15000, "repair": 1})
    tree.start_caller(**first)
    clients = [tree.client(), tree.client()]
    origins = [tree.carry(client, bytes(size)) for client, size in zip(clients, (0, 60000))]
    for client, origin in zip(clients, origins):
        tree.server.sendto(str(origin).encode(), origin)
        assert client.recv(100) == str(origin).encode()
    assert origins[0] != origins[1]

    tree.middle.signal(signal.SIGHUP)
    tree.middle.wait_for_log("reloaded")
    assert tree.carry(clients[0]) == origins[0]

    def hops():
        lines = [json.loads(line) for line in tree.middle.text.split("\n")[:-1]]
        return {line["dccp"] for line in lines if line["open_flows"] == 2}
    tree.middle.wait_until(lambda: len(hops()) == 2, "statistics of both hops")
    assert summary(tree.listener)[0]["connections"] == 2


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_flow_keeps_its_port_when_the_middle_restarts(tree, how):
    tree.start_last()
    tree.start_middle()
    tree.start_caller()
    client = tree.client()
    origin = tree.carry(client)
    getattr(tree.middle, how)()
    tree.start_middle()
    tree.send_until_carried(client, b"again")
    client.send(b"last")
    while (got := tree.server.recvfrom(100))[0] != b"last":
        pass
    assert got[1] == origin


@pytest.mark.each_link("direct", "tun")
def test_a_tree_of_relays_that_pull_heals_when_its_middle_restarts(lab, tree):
    lab.a.start("dccp-proxy", f"udp://127.0.0.1:{IN}", tree.near.listen_url(PORT, mode="listen"))

    def start_middle():
        return lab.b.start("dccp-proxy", tree.near.url(PORT, mode="connect", **PATIENT),
                           tree.far.listen_url(SECOND_PORT, mode="listen"))
    middle, source = start_middle(), lab.a.udp_socket()
    players = [lab.a.udp_socket("127.0.0.1", OUT + n) for n in range(3)]
    for n in range(3):
        lab.a.start("dccp-proxy", tree.far.url(SECOND_PORT, mode="connect", **PATIENT),
                    f"udp://127.0.0.1:{OUT + n}")

    def reach_all(data):
        waiting = list(players)

        def probe():
            source.sendto(data, ("127.0.0.1", IN))
            waiting[:] = [player for player in waiting if data not in drain(player)]
            return not waiting
        wait_for(probe, "every viewer")
    reach_all(b"before")
    middle.stop()
    start_middle()
    reach_all(b"after")


@pytest.mark.each_link("direct", "tun")
@pytest.mark.parametrize("size", [0, 8_000_000])
def test_a_file_is_confirmed_from_end_to_end(lab, tree, size):
    data = random.Random(2).randbytes(size)
    tree.start_last("-")
    tree.start_middle(second={"latency": 10})
    lab.lose_every(200, toward=lab.a)
    lab.a.run("dccp-proxy", "-", tree.far.url(PORT), input=data, timeout=90)
    assert tree.listener.output == data
    tree.listener.wait()
    assert tree.middle.running


def test_the_source_learns_that_the_last_hop_failed(lab, tree):
    tree.start_last("-")
    tree.start_middle()
    sender = lab.a.start("dccp-proxy", "-", tree.far.url(PORT))
    sender.write(b"half")
    tree.listener.wait_for_output("half")
    tree.listener.stop(1)
    sender.wait(1)
    assert "could not pass the stream on" in sender.log


def test_a_port_that_either_side_cannot_have_ends_the_start(lab, tree):
    tree.start_last()
    taken, free = SECOND_PORT, PORT
    for ports in (taken, free), (free, taken):
        done = lab.a.run("dccp-proxy", tree.near.listen_url(ports[0]),
                         tree.near.listen_url(ports[1], mode="listen"), expect=1)
        assert f"cannot listen on {tree.near.listen_url(taken)}" in done.log
