"""Behind a router that masquerades, and knows nothing of DCCP."""

import pytest

import ipc_client as ipc
from lab import wait_for

USER = 61000
NAT_TIMEOUT_S, KEEPALIVE_MS = 3, 250
OPT_UDP_PORT = 28


def unprivileged(host, keepalive):
    settings = host.lab.new_path("dccpd.conf")
    settings.write_text(f"udp = {{ keepalive = {keepalive}; }};")
    settings.chmod(0o644)
    return host.daemon("-c", settings, link="udp", user=USER)


def connect_from_port_5000(daemon, address):
    client = ipc.opened(daemon.socket_path,
                        ipc.head(ipc.CONNECT) + ipc.endpoint(ipc.LOCAL, "::", 5000)
                        + ipc.endpoint(ipc.REMOTE, address, 7000) + ipc.option(OPT_UDP_PORT, 6511))
    daemon.host.lab.before_finish.enter_context(client)
    client.wait_for(ipc.OPENED)
    return client


def test_two_clients_with_the_same_ports_stream_and_outlast_the_nats_timeout(lab, version):
    lab.masquerade(toward=lab.b)
    for timeout in "udp_timeout", "udp_timeout_stream":
        lab.router.sysctl(f"net.netfilter.nf_conntrack_{timeout}", NAT_TIMEOUT_S)
    server = unprivileged(lab.b, keepalive=0)
    daemons = [unprivileged(host, KEEPALIVE_MS) for host in (lab.a, lab.add_host("c"))]
    with ipc.listen(server.socket_path, 7000) as listener:
        pairs = [(connect_from_port_5000(daemon, server.address(version)),
                  lab.before_finish.enter_context(listener.accept())) for daemon in daemons]
    rows = server.sockets("OPEN")
    assert rows[0]["remote"] == rows[1]["remote"] and lab.b.gateway(version) in rows[0]["remote"]
    assert rows[0]["remote_udp_port"] != rows[1]["remote_udp_port"]

    for number in range(100):
        for name, (client, _) in enumerate(pairs):
            client.send(b"%d %d" % (name, number))
    for name, (_, accepted) in enumerate(pairs):
        assert all(accepted.receive() == [b"%d %d" % (name, number)] for number in range(100))

    # Plain UDP, to show that the NAT forgets what is not kept alive.
    outside = lab.b.udp_socket(lab.b.address(version))
    lab.a.udp_socket(lab.a.address(version)).sendto(b"", outside.getsockname())
    outside.connect(outside.recvfrom(1)[1])

    def probes():
        return [daemon.manage(command="status")["stack"]["packets_sent"] for daemon in daemons]
    enough = [count + 2 * NAT_TIMEOUT_S * 1000 // KEEPALIVE_MS for count in probes()]
    wait_for(lambda: all(map(int.__ge__, probes(), enough)), "twice the NAT's timeout to pass")

    outside.send(b"")
    with pytest.raises(ConnectionRefusedError):
        outside.recv(1)
    for client, accepted in pairs:
        accepted.send(b"still there?")
        assert client.receive() == [b"still there?"]


def test_native_dccp_counts_bad_checksums_and_both_ends_say_why(lab, version):
    # Stateless, since a kernel that can track DCCP would mend the checksum.
    family, outside = ("ip", "198.18.0.9") if version == 4 else ("ip6", "2001:db8::9")
    lab.router.nft("table inet rewrite { chain out { type filter hook postrouting priority 0; "
                   f"meta l4proto dccp {family} saddr {lab.a.address(version)} "
                   f"{family} saddr set {outside}; }}; }}")
    lab.a.daemon(link="host")
    server = lab.b.daemon(link="host")
    failed = lab.a.run("dccpcat", server.url(7000, version, connect_timeout=300), expect=1)
    for hint in "no route there or back", "firewall", "NAT", "dccp+udp://":
        assert hint in failed.log
    server.process.wait_for_log(rf"bad DCCP checksum from {outside}; .*NAT.*dccp\+udp://")
    assert server.manage(command="status")["stack"]["dropped_bad_checksum"] >= 1
