"""What a flow keeps when its connection is made again, and a daemon that does not answer."""

import json
import signal

import pytest

from lab import wait_for
from relay_chain import IN, OUT, PORT, Chain, drain, frozen, open_connections, summary
from relay_ends import Names, arrival


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


def origin_of(chain, client, data):
    return arrival(client, ("127.0.0.1", IN), chain.server, data)


@pytest.mark.parametrize("fault", ["near daemon", "far daemon", "caller stops", "caller dies"])
def test_a_stream_leaves_from_the_same_port_after_a_reconnect(chain, fault):
    chain.start()
    client, other = chain.client(), chain.client()
    origins = chain.carry(client), chain.carry(other)
    if fault.endswith("daemon"):
        daemon = getattr(chain, fault.split()[0])
        daemon.process.kill()
        daemon.start()
    else:
        chain.caller.stop() if fault == "caller stops" else chain.caller.kill()
        chain.start_caller()
    assert origin_of(chain, other, b"other") == origins[1]
    assert origin_of(chain, client, b"again") == origins[0] != origins[1]
    chain.server.sendto(b"reply", origins[0])
    assert client.recv(100) == b"reply"
    for relay in chain.caller, chain.listener:  # while both daemons can still answer a close
        relay.stop()


@pytest.mark.both_carriers
def test_one_source_keeps_a_port_for_each_address_that_it_writes_to(lab, chain):
    chain.start(source=f"udp://0.0.0.0:{IN}")
    client = lab.a.udp_socket("127.0.0.1")
    targets = ("127.0.0.1", IN), ("127.0.0.2", IN)
    origins = [arrival(client, target, chain.server, target[0].encode()) for target in targets]
    assert origins[0] != origins[1]
    for target, origin in zip(targets, origins):
        chain.server.sendto(b"reply", origin)
        assert client.recvfrom(100) == (b"reply", target)


def test_a_kept_port_is_closed_at_the_callers_idle_timeout(lab, chain):
    def has_port(port):
        return lab.b.configure("ss", "-Huan", f"sport = :{port}")

    def port_in_use():  # on a slow machine, a flow may be idle before it is seen
        _, port = origin_of(chain, client, b"hello")
        return has_port(port) and port

    chain.start(idle_timeout=2000, latency=1000)
    client = chain.client()
    port = wait_for(port_in_use, "the flow's port")
    chain.caller.kill()
    wait_for(lambda: not has_port(port), "the port to close")


def test_a_paused_daemon_stops_neither_statistics_nor_a_signal(lab, chain):
    chain.start_listener()
    chain.version = 4
    caller = lab.a.start("dccp-proxy", "--json", "--stats", 0.05, f"udp://127.0.0.1:{IN}",
                         chain.far.url(PORT, latency=20000, repair=1))
    caller.wait_for_log("listening on")
    for _ in range(6):
        chain.carry(chain.client())

    def flows_reported():
        return [json.loads(line)["flows"] for line in caller.text.split("\n")[:-1]]
    with frozen(chain.near.process):
        for _ in range(6):
            chain.client().send(b"a new flow calls the paused daemon")
        wait_for(lambda: flows_reported().count(12) >= 20, "statistics to go on")
        caller.signal(signal.SIGTERM)
        caller.wait()
    assert "did not answer" not in caller.log


def test_a_listener_starts_reloads_and_stops_beside_a_paused_daemon(lab, chain):
    def start(port):
        return lab.b.start("dccp-proxy", "--json", "--stats", 0.05, chain.far.listen_url(port),
                           f"udp://127.0.0.1:{OUT}")
    with frozen(chain.far.process):
        listener, other = start(PORT), start(PORT + 1)
        for proxy in listener, other:
            proxy.wait_for_log("will keep waiting.*dccpd does not answer")
            proxy.signal(signal.SIGHUP)
            proxy.wait_for_log("reloaded")
        other.stop()
    listener.wait_for_log("listening on")


def test_the_last_figures_of_a_closed_flow_are_counted(chain):
    chain.start(idle_timeout=200, latency=200)
    chain.send_until_carried(chain.client(), b"hello")
    chain.caller.wait_for_log("closed, idle|closed by")
    wait_for(lambda: not open_connections(chain.near), "the close")
    assert summary(chain.caller)[0]["packets_sent"] >= 1


def test_a_dccp_listener_takes_every_address_of_its_name_and_follows_it(lab, chain):
    names = Names(lab, lab.b)
    names.write("hosts", *(f"{chain.far.address(version)} far.test" for version in (4, 6)))
    chain.server = lab.b.udp_socket("127.0.0.1", OUT)
    listener = names.start_proxy(f"dccp://far.test:{PORT}", f"udp://127.0.0.1:{OUT}")
    wait_for(lambda: len(chain.far.sockets("LISTEN")) == 2, "both listeners")
    for version in 4, 6:
        lab.a.run("dccpcat", chain.far.url(PORT, version, service="SC:?udp"))
    wait_for(lambda: listener.log.count("accepted") == 2, "both callers")
    names.write("hosts", f"{chain.far.address(6)} far.test")
    listener.signal(signal.SIGHUP)
    wait_for(lambda: len(chain.far.sockets("LISTEN")) == 1, "one listener")
    assert drain(chain.server) == []
