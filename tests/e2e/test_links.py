"""The host link, what it shares with the UDP link, and several links together."""

import re
import socket
import struct
from pathlib import Path

import pytest

from lab import endpoint, wait_for
from lab.marking import ECT0, marking, traffic_class

USER = 61000
DCCP = 33
on_host_addresses = pytest.mark.each_link("host", "udp")


def serve(daemon, **options):
    daemon.host.start("dccpcat", "--listen", "--echo", daemon.listen_url(7000), **options)
    daemon.wait_for_listener(7000)


def echo(host, url, line="hello", **options):
    client = host.start("dccpcat", url, **options)
    client.write(line + "\n")
    client.wait_for_output(line)
    return client


def counters(daemon):
    return daemon.manage(command="status")["links"][0]["counters"]


def test_one_listener_hears_all_three_links_from_near_and_far(lab, version):
    server = lab.b.daemon("--host", "--udp", 6511)
    lab.a.daemon("--udp", 0)
    serve(server)
    behind_tun, on_host = (endpoint(address, 7000) for address in
                           (server.address(version), lab.b.address(version)))
    loopback = endpoint("127.0.0.1" if version == 4 else "::1", 7000)
    urls = [f"dccp://{behind_tun}", f"dccp://{on_host}", f"dccp+udp://{on_host}"]
    for url in urls:  # the second is from TUN to the host link
        echo(lab.a, url)
    assert all(link["counters"]["packets_received"] for link in server.ctl("status")["links"])
    for url in [*urls, f"dccp://{loopback}", f"dccp+udp://{loopback}"]:
        echo(lab.b, url)


def test_the_host_link_calls_tun_and_is_preferred_to_it(lab, version):
    client, server = lab.a.daemon("--host"), lab.b.daemon()
    serve(server)
    echo(lab.a, server.url(7000, version))
    assert lab.a.address(version) in client.sockets()[0]["local"]


@pytest.mark.any_link("host", "udp")
def test_the_source_address_follows_the_routing_table(lab, daemons, version):
    serve(daemons[1])
    echo(lab.a, daemons[1].url(7000, version))
    new = lab.a.routed_address(version, 9)
    lab.a.ip(f"address add {new} dev eth0" + " nodad" * (version == 6),
             f"route replace default via {lab.a.gateway(version)} src {new}")
    echo(lab.a, daemons[1].url(7000, version))
    assert [row["remote"].rpartition(":")[0].strip("[]") for row in daemons[1].sockets("OPEN")] \
        == [lab.a.address(version), new]


@on_host_addresses
def test_ecn_marks_and_the_path_mtu_reach_the_sender(lab, daemons, link, version):
    def is_the_datagram(packet):
        return len(packet) > 500 and traffic_class(packet) == 34 << 2 | ECT0

    def figure(name):
        return daemons[0].sockets()[0][name]
    serve(daemons[1])
    with marking(lab.a, lab.b, is_the_datagram):
        client = echo(lab.a, daemons[1].url(7000, version, dscp=34, mtu_probing=0), "x" * 600)
        wait_for(lambda: figure("ecn_marked"), "the mark to be reported")

    headers = (20 if version == 4 else 40) + 8 * (link == "udp") + 44
    assert figure("max_packet_size") == 1500 - headers
    for narrow, mtu in (lab.b, 1400), (lab.a, 1300):  # a router's ICMP, then our own device
        lab.set_mtu(narrow, mtu)
        client.write("y" * mtu + "\n")
        wait_for(lambda: figure("max_packet_size") == mtu - headers, f"an MTU of {mtu}")
    client.write("z" * (1300 - headers - 1) + "\n")
    client.wait_for_output("z{1000}")
    counted = counters(daemons[0])
    assert counted["icmp_errors_received"] >= 1 and counted["dropped_too_big"] >= 1


@on_host_addresses
def test_connect_says_at_once_what_is_in_the_way(lab, link, version):
    daemon = lab.a.daemon(link=link)
    address = lab.b.address(version)
    scheme = "dccp+udp" if link == "udp" else "dccp"

    def failure():
        url = f"{scheme}://{endpoint(address, 7000)}?connect_timeout=3600s"
        return lab.a.run("dccpcat", url, expect=1).log
    assert ("UDP port 6511 is closed" if link == "udp" else "has no native DCCP") in failure()
    lab.router.ip(f"route add prohibit {address}")
    assert "Permission denied" in failure()
    assert counters(daemon)["icmp_errors_received"] >= 2
    lab.a.nft("table inet own { chain out { type filter hook output priority 0; policy drop; }; }")
    assert "Permission denied" in failure()
    assert "this host's firewall" in daemon.process.log
    lab.a.ip(f"route delete default via {lab.a.gateway(version)}")
    assert "there is no route" in failure()


@pytest.mark.parametrize("link, url, advice", [
    ("host", "dccp+udp://{}:7000", "start it with --udp"),
    ("udp", "dccp://{}:7000", "use dccp+udp://"),
])
def test_a_url_that_needs_another_link_is_told_so(lab, link, url, advice):
    lab.a.daemon(link=link)
    assert advice in lab.a.run("dccpcat", url.format(lab.b.address()), expect=1).log
    listening = lab.a.run("dccpcat", "--listen", url.format(lab.b.address()), expect=1)
    assert ("--udp" if link == "host" else "which has this host's IPv4 addresses") in listening.log


def test_a_broadcast_gets_no_answer(lab):
    daemon = lab.a.daemon(link="host")
    raw = lab.router.socket(4, socket.SOCK_RAW, DCCP)
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    raw.sendto(struct.pack("!HHB15x", 5000, 7000, 5), (f"198.18.{lab.a.number}.255", 0))
    wait_for(lambda: counters(daemon)["dropped_multicast"] == 1, "it to be counted")
    assert daemon.ctl("status")["stack"]["packets_received"] == 0


@pytest.mark.parametrize("link, flags, reason", [
    ("host", ["--host"], "another dccpd holds this host's addresses"),
    ("udp", ["--udp", 6511], "udp:6511: Address already in use"),
])
def test_a_second_daemon_is_refused_until_the_first_is_gone(lab, link, flags, reason):
    first = lab.a.daemon(link=link)
    assert reason in lab.a.run("dccpd", "--socket", "second.sock", *flags, expect=1).log
    first.process.kill()
    first.start()


def test_a_stranger_cannot_keep_the_host_link_from_opening(lab):
    with lab.a.namespace.entered(), socket.socket(socket.AF_UNIX) as squatter:
        squatter.bind("\0dccpd --host")
        lab.a.daemon(link="host")


def test_the_host_link_names_the_capability_that_it_lacks(lab):
    assert "CAP_NET_RAW" in lab.a.run("dccpd", "--host", user=USER, expect=1).log


def test_an_ordinary_users_programs_find_its_daemon(lab):
    runtime = lab.directory / "runtime"
    runtime.mkdir(mode=0o700)
    lab.a.run("chown", USER, runtime)
    as_user = dict(user=USER, env={"XDG_RUNTIME_DIR": str(runtime), "DCCPD_SOCKET": ""})
    daemon = lab.a.start("dccpd", "--udp", "127.0.0.1:0", **as_user)
    daemon.wait_for_log(f"ready at {runtime}/dccpd/dccpd.sock")
    port = daemon.wait_for_log(r"is on udp:127.0.0.1:(\d+)")[1]
    assert re.search(r"CapPrm:\s+0+$", Path(f"/proc/{daemon.pid}/status").read_text(), re.M)

    lab.a.start("dccpcat", "--listen", "--echo", "dccp+udp://:7000", **as_user)
    wait_for(lambda: "LISTEN" in lab.a.run("dccpctl", "list", **as_user).text, "the listener")
    echo(lab.a, f"dccp+udp://127.0.0.1:7000?udp_port={port}", **as_user)


def test_flags_replace_the_links_of_the_file(lab):
    settings = lab.directory / "dccpd.conf"
    settings.write_text('host = { enabled = true; }; udp = { listen = ["1111", "[::1]:2222"]; };')
    for flags, names in [([], ["host", "udp:1111", "udp:[::1]:2222"]),
                         (["--udp", "0.0.0.0:3333"], ["udp:0.0.0.0:3333"])]:
        daemon = lab.a.daemon("-c", settings, *flags, link=None)
        assert [link["name"] for link in daemon.ctl("status")["links"]] == names
        daemon.process.stop()
