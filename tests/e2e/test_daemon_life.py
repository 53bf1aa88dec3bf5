"""dccpd starting and stopping, and what that does to its host."""

import signal

import pytest

from lab import wait_for
from lab.process import program

CLOSEREQ, CLOSE, RESET = "5", "6", "7"


def network_state(host):
    """Devices, routes, and every setting that is not about one device."""
    settings = host.configure("sysctl", "-a", "-r", r"^net\.ipv[46]\.(conf\.(all|default)|ip_)")
    return (host.configure("ip", "-br", "link"), settings,
            *(host.configure("ip", family, "route", "show", "table", "main")
              for family in ("-4", "-6")))


def open_connection(lab, daemons):
    """A client on a that has had an echo from a server on b, and stays connected."""
    server = lab.b.start("dccpcat", "--listen", "--echo", daemons[1].listen_url(7000))
    daemons[1].wait_for_listener(7000)
    client = lab.a.start("dccpcat", daemons[1].url(7000))
    client.write("hello\n")
    client.wait_for_output("hello")
    return client, server


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL],
                         ids=lambda number: number.name)
def test_nothing_is_left_behind(lab, ending):
    before = network_state(lab.a)
    daemon = lab.a.daemon()
    during = network_state(lab.a)
    assert "dccp0" in during[0] and during[1] == before[1]
    assert f"{daemon.address(4)} dev dccp0" in during[2]
    assert f"{daemon.address(6)} dev dccp0" in during[3]
    daemon.process.signal(ending)
    daemon.process.wait(-ending if ending == signal.SIGKILL else 0)
    assert network_state(lab.a) == before
    if ending != signal.SIGKILL:
        assert not list(lab.directory.glob("a.sock*"))


def test_it_starts_again_over_a_stale_socket(lab):
    daemon = lab.a.daemon()
    daemon.process.kill()
    assert daemon.socket_path.is_socket()
    daemon.start()
    assert daemon.ctl("status")["links"][0]["name"] == "dccp0"


def test_a_second_daemon_on_a_live_socket_is_refused(lab):
    first = lab.a.daemon()
    before = network_state(lab.a)
    second = lab.a.run("dccpd", "--address", lab.a.routed_address(4, 2), expect=1)
    assert str(first.socket_path) in second.log and "another dccpd" in second.log
    assert network_state(lab.a) == before
    assert first.ctl("list") == []


def test_an_address_in_use_is_refused(lab, version):
    first = lab.a.daemon()
    before = network_state(lab.a)
    for address, message in [(first.address(version), "is already routed to dccp0"),
                             (lab.a.address(version), "belongs to this host")]:
        second = lab.a.run("dccpd", "--socket", "second.sock", "--address", address, expect=1)
        assert f"{address} {message}" in second.log
    assert network_state(lab.a) == before
    assert not (lab.directory / "second.sock").exists()


def test_a_device_name_in_use_is_refused(lab):
    lab.a.ip("tuntap add kept mode tun")
    (lab.directory / "kept.conf").write_text('tun = { name = "kept"; };')
    assert "set tun.name to another" in lab.a.run("dccpd", "-c", "kept.conf", expect=1).log


def test_missing_privilege_is_explained(lab):
    refused = lab.a.run("setpriv", "--bounding-set=-net_admin", program("dccpd"), expect=1)
    assert "CAP_NET_ADMIN" in refused.log


def test_a_missing_tun_driver_is_explained(lab):
    refused = lab.a.run("unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /dev/net && "$0"',
                        program("dccpd"), expect=1)
    assert "modprobe tun" in refused.log


def test_disabled_ipv6_is_explained(lab):
    lab.a.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
    refused = lab.a.run("dccpd", "--address", lab.a.routed_address(6), expect=1)
    assert "IPv6 is disabled" in refused.log


def test_forwarding_that_is_off_is_reported_with_a_command_that_mends_it(lab, version):
    key = "net.ipv4.ip_forward" if version == 4 else "net.ipv6.conf.all.forwarding"
    lab.a.sysctl(key, 0)
    daemon = lab.a.daemon()
    command = daemon.process.wait_for_log(f"IPv{version} forwarding is off.*: (sysctl .*)")[1]
    assert daemon.process.log.count("warning") == 1
    assert lab.a.configure("sysctl", "-n", key) == "0\n"
    lab.a.configure(*command.split())
    lab.b.run("ping", "-c1", "-w20", daemon.address(version))


def test_a_rule_that_hides_the_route_is_reported(lab):
    lab.a.ip(f"route add default via {lab.a.gateway()} table 7", "rule add lookup 7")
    assert f"{lab.a.routed_address()} to eth0, not dccp0" in lab.a.daemon().process.log


def test_it_exits_if_the_device_is_deleted(lab):
    daemon = lab.a.daemon()
    lab.a.ip("link delete dccp0")
    daemon.process.wait(1)
    assert "the device was deleted" in daemon.process.log


@pytest.mark.parametrize("side", [0, 1], ids=["client", "server"])
@pytest.mark.any_link("tun", "host")
def test_sigterm_closes_connections(lab, daemons, side):
    client, server = open_connection(lab, daemons)
    capture = lab.capture(lab.a)
    daemons[side].process.stop()
    assert "warning" not in daemons[side].process.log
    wait_for(lambda: not daemons[1 - side].sockets("OPEN"), "the peer to close too")
    client.wait(0)
    server.stop(None)
    endings = capture.packets("dccp.type in {5, 6, 7}", "dccp.type", "dccp.reset_code")
    assert endings[0]["dccp.type"] == (CLOSE, CLOSEREQ)[side]
    assert {"dccp.type": RESET, "dccp.reset_code": "1"} in endings


@pytest.mark.parametrize("timeout, signals, orphan",
                         [(300, 1, False), (3600000, 2, False), (300, 1, True)],
                         ids=["timeout", "second signal", "program gone"])
def test_a_silent_peer_cannot_hold_it_up(lab, timeout, signals, orphan):
    (lab.directory / "a.conf").write_text(f"shutdown_timeout = {timeout};")
    daemons = lab.a.daemon("-c", "a.conf"), lab.b.daemon()
    client, server = open_connection(lab, daemons)
    lab.drop(toward=lab.b)
    capture = lab.capture(lab.a)
    if orphan:
        client.kill()
        wait_for(lambda: daemons[0].sockets("CLOSING"), "the daemon to close for it")
    for _ in range(signals):
        daemons[0].process.signal(signal.SIGTERM)
        daemons[0].process.wait_for_log("connections to close: 1")
    daemons[0].process.wait(0)
    assert "connections to reset: 1" in daemons[0].process.log
    client.wait(None)
    assert capture.packets("dccp.type == 7", "dccp.reset_code") == [{"dccp.reset_code": "2"}]
    daemons[1].process.kill()
    server.wait(1)
