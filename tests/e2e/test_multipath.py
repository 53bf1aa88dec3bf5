"""Multipath on real interfaces. Host a has two, as a laptop with Wi-Fi and a modem has."""

import json
import resource

import pytest

from lab import wait_for
from relay_chain import Chain, drain
from test_ctl import parse_metrics
from test_relay_metrics import METRICS, series

MODEM = {4: "198.18.100.2", 6: "2001:db8:100::2"}
MODEM_UP = (f"address replace {MODEM[4]}/24 dev eth1",
            f"address replace {MODEM[6]}/64 dev eth1 nodad", "link set eth1 up",
            "route add default via 198.18.100.1 metric 2000",
            "route add default via 2001:db8:100::1 metric 2000")
on_host_addresses = pytest.mark.each_link("host", "udp")


def add_modem(lab):
    """It has a second default route, and no routing rule."""
    lab.router.ip(f"link add to-a1 index 200 type veth peer name eth1 netns {lab.a.namespace.path}",
                  "address add 198.18.100.1/24 dev to-a1",
                  "address add 2001:db8:100::1/64 dev to-a1 nodad", "link set to-a1 up")
    lab.a.ip(*MODEM_UP)


def call(near, far, version=4, server=None, **keys):
    far.host.start("dccpcat", "--listen", "--echo", far.listen_url(7000, **server or {}))
    far.wait_for_listener(7000)
    client = near.host.start("dccpcat", far.url(7000, version, **{"multipath": "bond", **keys}))
    echo(client, "hello")
    return client


def echo(client, line):
    client.wait_until(lambda: line in client.text or client.write(line + "\n"), f"{line!r} back")


def paths(daemon):
    row, = daemon.sockets("OPEN")
    return daemon.manage(command="show", id=row["id"])["paths"]


def wait_for_paths(daemon, *wanted, by="interface"):
    def states():
        return [f"{path[by].rpartition(':')[0] or path[by]} {path['state']}"
                for path in paths(daemon)]
    wait_for(lambda: daemon.sockets("OPEN") and states() == list(wanted), f"the paths {wanted}")


@on_host_addresses
def test_each_subflow_leaves_by_its_own_interface(lab, daemons, version):
    near, far = daemons
    add_modem(lab)
    family = "ip" if version == 4 else "ip6"
    lab.drop(f"iifname != to-a1 {family} saddr {MODEM[version]}")
    client = call(near, far, version)
    wait_for_paths(near, "eth0 active", "eth1 active")
    assert lab.dropped() == 0
    lab.drop("iifname to-a")
    client.wait_until(lambda: "on eth0 to" in near.process.log or client.write("more\n"), "a loss")
    echo(client, "by the modem")
    wait_for_paths(near, "eth0 lost", "eth1 active")
    lab.heal()
    near.process.wait_for_log("on eth0 to .* is back")
    assert "subflow 2" in near.host.run(
        "dccpctl", "show", near.sockets("OPEN")[0]["id"]).text


@on_host_addresses
def test_subflows_come_and_go_with_interfaces(lab, daemons):
    near, far = daemons
    client = call(near, far)
    wait_for_paths(near, "eth0 active")
    add_modem(lab)
    wait_for_paths(near, "eth0 active", "eth1 active")
    lab.a.ip("link set eth1 down")
    wait_for_paths(far, f"{lab.a.address()} active", f"{MODEM[4]} lost", by="remote")
    lab.a.ip("link set eth0 down")  # now there is no uplink at all
    wait_for_paths(near, "eth0 lost", "eth1 lost")
    lab.a.ip(*MODEM_UP)
    echo(client, "the same connection")
    wait_for_paths(near, "eth0 lost", "eth1 active")


@pytest.mark.each_link("udp")
def test_via_chooses_and_orders_the_uplinks(lab, daemons):
    near, far = daemons
    add_modem(lab)
    client = call(near, far, multipath="backup", via="wwan9,eth1,eth0")
    wait_for_paths(near, "eth1 active", "eth0 standby")
    wait_for_paths(far, f"{MODEM[4]} active", f"{lab.a.address()} standby", by="remote")
    client.stop(expect=None)
    for keys, complaint in (({"multipath": "bond", "via": "wwan9"}, "no uplink is running"),
                            ({"multipath": "bond", "via": "eth0,"}, "expected interfaces"),
                            ({"via": "eth0"}, "it needs multipath=")):
        failed = lab.a.run("dccpcat", far.url(7000, **keys), expect=None)
        assert failed.status != 0 and complaint in failed.log


@pytest.mark.each_link("udp")
def test_a_connection_survives_a_nat_that_changes_its_port(lab, daemons):
    near, far = daemons
    lab.masquerade(toward=lab.b)
    client = call(near, far)
    before = paths(far)[0]["remote"]
    lab.router.nft("table inet renumber {\n chain out {\n type nat hook postrouting priority 50\n"
                   " udp dport 6511 masquerade to :20000-20100\n }\n"
                   " chain forget {\n type filter hook prerouting priority -300\n"
                   " ct zone set 1\n }\n}")
    echo(client, "from another port")
    assert paths(far)[-1]["remote"] != before and len(far.sockets("OPEN")) == 1


@pytest.mark.each_link("udp")
def test_dccpperf_shows_each_path(lab, daemons):
    _, far = daemons
    add_modem(lab)
    lab.b.start("dccpperf", "--listen", far.listen_url(7000))
    far.wait_for_listener(7000)
    report = json.loads(lab.a.run("dccpperf", "--json", "-t", 1, "-b", "1M",
                                  far.url(7000, multipath="copy")).text)
    assert [path["bytes_sent"] > 0 for path in report["paths"]] == [True, True]


def test_a_daemon_with_several_tun_addresses_uses_each(lab):
    own = [lab.a.routed_address(4, index) for index in (1, 2)]
    near, far = lab.a.daemon(*(f"--address={each}" for each in own), link=None), lab.b.daemon()
    call(near, far)
    wait_for_paths(far, *(f"{each} active" for each in own), by="remote")


def test_a_peer_without_multipath_gets_a_plain_connection(daemons):
    near, far = daemons
    call(near, far, server={"multipath": "off"})
    assert paths(near) == paths(far) == []
    assert near.process.log.count("the peer has no multipath") == 1


def start_relays(lab, daemons, shared_keys, *flags, **keys):
    chain = Chain(lab, daemons)
    chain.start_listener(**shared_keys)
    caller = lab.a.start("dccp-proxy", "--stats=0.2", "--json", *flags, "udp://127.0.0.1:5000",
                         chain.far.url(7000, **keys, **shared_keys))
    caller.wait_for_log("listening on")
    client = lab.a.udp_socket()
    client.connect(("127.0.0.1", 5000))
    chain.carry(client)
    return chain, caller, client


@pytest.mark.each_link("udp", "direct")
@pytest.mark.parametrize("keys", [{}, {"passphrase": "ten-characters"}], ids=["clear", "dtls"])
def test_a_relay_loses_nothing_when_an_uplink_goes_silent(lab, daemons, keys):
    add_modem(lab)
    chain, caller, client = start_relays(lab, daemons, keys, multipath="backup", latency=20000,
                                         repair=1)
    caller.wait_for_log("on eth1 to .* is open")
    lab.drop("iifname to-a")
    sent, got = [b"datagram %d" % number for number in range(50)], []
    for data in sent:
        client.send(data)
    wait_for(lambda: got.extend(drain(chain.server)) or got == sent, "every datagram, in order")
    caller.wait_for_log("on eth0 to .* is lost")
    caller.wait_for_output('"state":"lost".*\n')
    last = json.loads(caller.text.splitlines()[-1])["paths"]
    assert [(path["interface"], path["outages"]) for path in last] == [("eth0", 1), ("eth1", 0)]
    lab.heal()
    caller.wait_for_log("on eth0 to .* is back")


@pytest.mark.each_link("direct")
def test_a_caller_that_is_out_of_descriptors_keeps_its_paths(lab, daemons):
    chain, caller, client = start_relays(lab, daemons, {}, multipath="bond")
    limit = resource.prlimit(caller.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(caller.pid, resource.RLIMIT_NOFILE, (3, limit[1]))
    add_modem(lab)
    caller.wait_for_log("cannot list the uplinks")
    chain.carry(client)
    resource.prlimit(caller.pid, resource.RLIMIT_NOFILE, limit)
    caller.wait_for_log("on eth1 to .* is open")
    assert "is lost" not in caller.log


@pytest.mark.each_link("udp")
def test_the_metrics_of_the_relay_and_the_daemon_follow_each_path(lab, daemons):
    def by_path(figures, name):
        return {key[key.index("path="):]: value for key, value in figures.items()
                if key.startswith(name + "{")}

    add_modem(lab)
    _, caller, _ = start_relays(lab, daemons, {}, f"--metrics={METRICS}", multipath="bond")
    caller.wait_for_log("on eth1 to .* is open")
    lab.a.ip("link set eth1 down")
    wifi, modem = 'path="1",interface="eth0"}', 'path="2",interface="eth1"}'
    wait_for(lambda: by_path(series(lab.a), "dccp_proxy_path_up") == {wifi: 1, modem: 0}, "a loss")
    of_daemon = parse_metrics(lab.a.run("dccpctl", "metrics", "--connections=5").text)
    for prefix, figures in ("dccp_proxy", series(lab.a)), ("dccpd", of_daemon):
        assert by_path(figures, f"{prefix}_path_outages_total") == {wifi: 0, modem: 1}
        assert by_path(figures, f"{prefix}_path_sent_bytes_total")[wifi] > 0
    assert by_path(of_daemon, "dccpd_path_up") == {wifi: 1, modem: 0}
