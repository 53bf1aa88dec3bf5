"""One connection for each UDP source, its replies, and the limits on flows."""

import time

import pytest

from lab import wait_for
from relay_chain import IN, Chain, open_connections, summary


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


@pytest.mark.any_link
def test_interleaved_clients_get_only_their_own_replies(chain, version):
    chain.start(version)
    clients = [chain.client() for _ in range(3)]
    for turn in range(30):
        for index, client in enumerate(clients):
            client.send(bytes([index, turn]))

    origins, owed = set(), [[], [], []]
    for _ in range(90):
        data, origin = chain.server.recvfrom(100)
        origins.add((data[0], origin))
        for copy in range((0, 1, 3)[sum(data) % 3]):
            owed[data[0]].append(data + bytes([copy]))
            chain.server.sendto(owed[data[0]][-1], origin)

    assert len(origins) == len({origin for _, origin in origins}) == 3
    assert len(open_connections(chain.far)) == 3
    for client, replies in zip(clients, owed):
        assert [client.recv(100) for _ in replies] == replies
    assert summary(chain.caller)[0]["udp_out"] == sum(map(len, owed))


@pytest.mark.parametrize("source", ["udp://:5000", "udp://0.0.0.0:5000"])
@pytest.mark.both_carriers
def test_a_reply_comes_from_the_address_that_was_written_to(lab, chain, source):
    lab.a.ip("address add 2001:db8:ff::1/128 dev lo nodad")
    chain.start_listener()
    chain.start_caller(source=source)
    cases = [("127.0.0.1", "127.0.0.9"), ("127.0.0.1", lab.a.address(4))]
    if source == "udp://:5000":
        cases += [("::1", "2001:db8:ff::1"), ("::1", lab.a.address(6))]
    for own, target in cases:
        client = lab.a.udp_socket(own)
        client.sendto(b"ping", (target, IN))
        chain.server.sendto(b"pong", chain.server.recvfrom(100)[1])
        data, origin = client.recvfrom(100)
        assert (data, origin[:2]) == (b"pong", (target, IN))


@pytest.mark.parametrize("end", ["caller", "listener"])
@pytest.mark.any_link
def test_an_idle_flow_expires_and_can_begin_again(chain, end):
    keys = {"idle_timeout": 500, "latency": 500}
    chain.start_listener(**(keys if end == "listener" else {}))
    chain.start_caller(**(keys if end == "caller" else {}))
    client = chain.client()
    chain.send_until_carried(client, b"first")
    getattr(chain, end).wait_for_log("closed, idle")
    wait_for(lambda: not open_connections(chain.near) + open_connections(chain.far), "the close")
    chain.send_until_carried(client, b"again")
    assert summary(getattr(chain, end))[0]["flows"] >= 2


def test_replies_alone_keep_a_flow_alive(chain):
    chain.start(idle_timeout=1500, latency=1500)
    client = chain.client()
    origin = chain.carry(client)
    until = time.monotonic() + 3
    while time.monotonic() < until:
        chain.server.sendto(b"more", origin)
        assert client.recv(100) == b"more"
        time.sleep(0.05)
    assert chain.carry(client) == origin


def test_sources_past_max_flows_are_counted(chain):
    chain.start(max_flows=2)
    first, second, third = (chain.client() for _ in range(3))
    chain.carry(first)
    chain.carry(second)
    for _ in range(50):
        third.send(b"no room")
    chain.carry(first)
    assert summary(chain.caller)[1] == {"no_flow": 50}
    assert chain.caller.log.count("max_flows") == 1


@pytest.mark.any_link
@pytest.mark.both_carriers
def test_callers_past_max_flows_are_told_why(chain):
    chain.start_listener(max_flows=1)
    chain.start_caller()
    first = chain.client()
    chain.carry(first)
    chain.client().send(b"no room")
    chain.caller.wait_for_log("has reached max_flows")
    chain.carry(first)
    assert summary(chain.listener)[0]["connections_refused"] >= 1
