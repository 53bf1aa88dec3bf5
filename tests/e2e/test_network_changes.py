"""dccpd follows the host's interfaces, addresses and routes."""

import os
import re
import signal
from pathlib import Path

import pytest

import ipc_client as ipc
from lab import program, wait_for
from relay_chain import Chain

CAP_NET_ADMIN = 1 << 12
USER = 60001
HOUR = 3600_000  # as peer_timeout, so that only the daemon's watch can end a connection
on_host_addresses = pytest.mark.each_link("host", "udp")


def serve(daemon, **keys):
    daemon.host.start("dccpcat", "--listen", "--echo", daemon.listen_url(7000, **keys))
    daemon.wait_for_listener(7000)


def echo(client, line):
    """Repeats it, since DCCP does not."""
    client.wait_until(lambda: line in client.text or client.write(line + "\n"), f"{line!r} back")


def wait_for_restoring(daemon, times):
    for version in 4, 6:
        line = f"restored the route to {daemon.address(version)}\n"
        wait_for(lambda: daemon.process.log.count(line) == times, repr(line))


def keeper_of(pid):
    child, = (int(path.parent.name) for path in Path("/proc").glob("[0-9]*/status")
              if f"\nPPid:\t{pid}\n" in read_if_there(path))
    return child


def read_if_there(path):
    try:
        return path.read_text()
    except OSError:
        return ""


# ---- The TUN device ----

def test_a_connection_outlives_its_device_going_down_and_up(lab, daemons, version):
    near, far = daemons
    serve(far, peer_timeout=HOUR)
    client = lab.a.start("dccpcat", far.url(7000, version, peer_timeout=HOUR))
    echo(client, "before")
    lab.a.ip("link set dccp0 down")
    near.process.wait_for_log("warning: dccp0 is down")
    lab.a.ip("link set dccp0 up")
    near.process.wait_for_log("dccp0 is up again")
    wait_for_restoring(near, 1)
    echo(client, "after")
    assert "cannot restore" not in near.process.log


def test_routes_return_after_a_quick_bounce_a_flush_and_a_new_name(lab):
    daemon = lab.a.daemon()
    lab.a.ip("link set dccp0 down", "link set dccp0 up")
    wait_for_restoring(daemon, 1)
    lab.a.ip(*(f"route delete {daemon.address(version)}" for version in (4, 6)))
    wait_for_restoring(daemon, 2)
    lab.a.ip("link set dccp0 down", "link set dccp0 name other", "link set other up")
    wait_for_restoring(daemon, 3)
    assert "dev other" in lab.a.ip(f"route get {daemon.address()}")
    assert daemon.manage(command="status")["links"][0]["name"] == "other"


def test_a_route_that_the_administrator_replaced_stays(lab):
    daemon = lab.a.daemon()
    lab.a.ip(f"route replace {daemon.address(4)} dev eth0", f"route delete {daemon.address(6)}")
    daemon.process.wait_for_log(f"restored the route to {daemon.address(6)}")
    assert "dev eth0" in lab.a.ip(f"route get {daemon.address(4)}")


@pytest.mark.parametrize("started_as", ["root", "user"])
def test_the_keeper_has_one_capability_and_ends_with_the_daemon(lab, started_as):
    host = lab.isolated_host("alone")
    granted = "+net_admin,+net_raw,+dac_override"  # /dev/net/tun may be closed to other users
    as_user = ["setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups",
               f"--inh-caps={granted}", f"--ambient-caps={granted}"] * (started_as == "user")
    daemon = host.start(*as_user, program("dccpd"), "--user", USER)
    daemon.wait_for_log("ready at")
    keeper = Path(f"/proc/{keeper_of(daemon.pid)}")
    status = {key.rstrip(":"): values for key, *values in
              map(str.split, (keeper / "status").read_text().splitlines())}
    assert status["Uid"] == [str(USER)] * 4 and status["NoNewPrivs"] == ["1"]
    assert [int(status[name][0], 16) for name in ("CapPrm", "CapEff", "CapInh", "CapAmb")] \
        == [CAP_NET_ADMIN, CAP_NET_ADMIN, 0, 0]
    wait_for(lambda: os.listdir(keeper / "fd") == ["0"], "it to have a single descriptor")
    assert "Permission denied" in host.run("cat", keeper / "mem", user=USER, expect=1).log

    os.kill(int(keeper.name), signal.SIGHUP)  # as `killall -HUP dccpd` might
    host.ip("link set dccp0 down", "link set dccp0 up")
    daemon.wait_for_log("restored the route")
    daemon.kill()
    wait_for(lambda: not re.search(r"State:\s+[^Z\s]", read_if_there(keeper / "status")),
             "it to end")


def test_the_daemon_outlives_the_keeper(lab):
    daemon = lab.a.daemon()
    os.kill(keeper_of(daemon.process.pid), signal.SIGKILL)
    daemon.process.wait_for_log("lost routes will not be restored")
    lab.a.ip("link set dccp0 down")
    daemon.process.wait_for_log("dccp0 is down")
    assert ipc.manage(daemon.socket_path, command="status")


# ---- This host's addresses ----

def add_uplink(lab, version):
    """Gives host a an eth1, with a default route that is second best. Returns its address."""
    address, gateway, bits = (("198.18.9.2", "198.18.9.1", 24) if version == 4 else
                              ("2001:db8:9::2", "2001:db8:9::1", 64))
    lab.router.ip(f"link add second index 109 type veth peer eth1 netns {lab.a.namespace.path}",
                  "link set second up", f"address add {gateway}/{bits} dev second")
    lab.a.ip("link set eth1 up", f"address add {address}/{bits} dev eth1",
             f"route add default via {gateway} metric 2000")
    return address


@on_host_addresses
@pytest.mark.parametrize("version, change, reason", [
    (4, "address flush dev eth0", "no longer has the address"),
    (4, "link set eth0 down", "has taken down the interface of"),
    (6, "link delete eth0", "no longer has the address"),
], ids=["flushed", "down", "deleted"])
def test_a_relayed_stream_moves_to_another_interface(lab, daemons, version, change, reason):
    new = add_uplink(lab, version)
    lab.a.sysctl(f"net.ipv{version}.ip_nonlocal_bind", 1)  # so any address can be bound
    chain = Chain(lab, daemons).start(version, peer_timeout=HOUR)
    client = chain.client()
    chain.carry(client)
    lab.a.ip(change)
    for process in chain.near.process, chain.caller:
        process.wait_for_log(f"this host {reason} {lab.a.address(version)}")
    chain.send_until_carried(client, b"moved")
    assert new in chain.near.sockets()[-1]["local"]
    chain.caller.stop()
    for process in chain.listener, chain.far.process:  # which would wait for the old connection
        process.kill()


@on_host_addresses
def test_a_connection_waits_for_its_address_while_the_host_has_no_other(lab, link):
    near, far = lab.a.daemon("--address", "192.0.2.1", link=link), lab.b.daemon(link=link)
    serve(far, peer_timeout=HOUR)
    client = lab.a.start("dccpcat", far.url(7000, 4, peer_timeout=HOUR))
    echo(client, "before")
    lab.a.ip(f"address delete {lab.a.address()}/24 dev eth0", "link set dccp0 down")
    near.process.wait_for_log("dccp0 is down")  # so it has seen the first change too
    lab.a.ip(f"address add {lab.a.address()}/24 dev eth0",
             f"route add default via {lab.a.gateway()}")
    echo(client, "after")


def test_a_server_keeps_connections_to_an_address_on_an_interface_that_is_down(lab):
    far, address = lab.b.daemon("--host"), lab.b.routed_address(4, 9)
    lab.a.daemon(link="host")
    lab.b.ip("link add spare type veth", f"address add {address}/32 dev spare")
    serve(far)
    client = lab.a.start("dccpcat", f"dccp://{address}:7000")
    echo(client, "before")
    lab.b.ip("link set dccp0 down")
    far.process.wait_for_log("dccp0 is down")
    echo(client, "after")
