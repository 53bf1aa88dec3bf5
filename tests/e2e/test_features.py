"""RFC 4340's optional parts on real daemons, from libdccp, URLs and the configuration."""

from types import SimpleNamespace

import pytest

from lab import wait_for
from lab.wire import DCCP, TYPES, assert_well_formed
from test_library import run_scenario

SLOW_RECEIVER, CHANGE_L, CONFIRM_R, INIT_COOKIE = 2, 32, 35, 36
ACK_VECTOR_NONCE_1, DATA_DROPPED, DATA_CHECKSUM, RECEIVE_RATE = 39, 40, 44, 194
FEATURE_CCID = 1
NOT_ECT, ECT1, ECT0 = range(3)
NUMBERS = {"stream": "dccp.stream", "size": "ip.len", "header_words": "dccp.data_offset",
           "ecn": "ip.dsfield.ecn", "dscp": "ip.dsfield.dscp", "long": "dccp.x",
           "cscov": "dccp.cscov", "type": "dccp.type"}
LISTS = {"options": "dccp.option_type", "features": "dccp.feature_number"}

FIREWALL = """table ip firewall {
    counter blocked { }
    set flows { type ipv4_addr . inet_service . inet_service; flags dynamic; size 64; }
    chain forward {
        type filter hook forward priority 0;
        iifname "to-b" meta l4proto dccp add @flows { ip daddr . th dport . th sport } accept
        meta l4proto dccp ip saddr . th sport . th dport @flows accept
        meta l4proto dccp th dport 7001 counter name blocked drop
    }
}"""


class Rig:
    """Two daemons with these settings, and a capture at the near one, where the clients are."""

    def __init__(self, lab, near="", far=""):
        self.lab = lab
        (lab.directory / "near.conf").write_text(near)
        (lab.directory / "far.conf").write_text(far)
        self.near, self.far = lab.a.daemon("-c", "near.conf"), lab.b.daemon("-c", "far.conf")
        self.capture = lab.capture(lab.a)

    def rewrite(self, rule):
        self.lab.router.nft("table ip rewrite { chain forward { type filter hook forward "
                            f'priority 0; oifname "to-b" {rule}; }}; }}')

    def shrink_in_silence(self):
        self.lab.router.nft("table ip silence { chain output { type filter hook output "
                            "priority 0; ip protocol icmp drop; }; }")
        self.lab.set_mtu(self.lab.b, 1300)

    def run(self, *scenarios):
        router = self.lab.router
        actions = {
            "mark some packets": lambda: self.rewrite(
                "ip length > 1000 ip ecn != not-ect numgen inc mod 20 == 19 ip ecn set ce"),
            "erase nonces": lambda: self.rewrite("ip ecn ect1 ip ecn set ect0"),
            "damage large packets": lambda: self.rewrite("ip length > 1000 @th,4000,8 set 0xff"),
            "shrink the path in silence": self.shrink_in_silence,
            "guard far": lambda: router.nft(FIREWALL),
            "await a blocked request": lambda: wait_for(
                lambda: "packets 0 " not in router.nft("list counter ip firewall blocked"),
                "the firewall to block a Request"),
        }
        for name in scenarios:
            run_scenario(self.lab, (self.near, self.far), name, actions)

    def listen(self, port, *flags, **keys):
        count = len(self.far.sockets("LISTEN"))
        server = self.lab.b.start("dccpcat", "--listen", *flags, self.far.listen_url(port, **keys))
        server.wait_until(lambda: len(self.far.sockets("LISTEN")) > count, "a listener")
        return server

    def connect(self, port, **keys):
        return self.lab.a.start("dccpcat", self.far.url(port, **keys))

    def connections(self):
        """Each connection's packets, in order. tshark must find no fault with any."""
        assert_well_formed(self.capture, self.near.address(), self.far.address())
        found = {}
        for row in self.capture.packets(DCCP, "ip.src", *NUMBERS.values(), *LISTS.values()):
            packet = SimpleNamespace(
                from_client=row["ip.src"] == self.near.address(),
                **{name: int(row[field]) for name, field in NUMBERS.items()},
                **{name: [int(item) for item in row[field].split(",") if item]
                   for name, field in LISTS.items()})
            packet.type = TYPES[packet.type]
            packet.length = packet.size - 20 - 4 * packet.header_words
            found.setdefault(packet.stream, []).append(packet)
        return list(found.values())


def datagrams(packets):
    """The client's."""
    return [p for p in packets if p.from_client and p.type in ("Data", "DataAck")]


def options(packets, from_client):
    return {option for p in packets if p.from_client == from_client for option in p.options}


def exchange(client, line):
    client.write(f"{line}\n")
    client.wait_for_output(f"^{line}$")


def test_ccids_handshake_data_and_empty_datagrams(lab):
    rig = Rig(lab)
    rig.run("each_direction_has_its_ccid_and_can_change_it",
            "further_services_and_handshake_data_reach_the_daemon",
            "datagrams_keep_their_bounds_from_empty_to_largest")
    changing, greeting, sizes = rig.connections()

    assert RECEIVE_RATE in options(changing, True) & options(changing, False)
    once_open = changing[changing.index(datagrams(changing)[0]):]
    renegotiation = [p for p in once_open if FEATURE_CCID in p.features]
    assert CHANGE_L in options(renegotiation, True) and CONFIRM_R in options(renegotiation, False)
    assert [(p.type, p.length) for p in greeting[:2]] == [("Request", len("knock")),
                                                          ("Response", len("welcome"))]
    assert 0 in [p.length for p in datagrams(sizes)]


def test_ecn_marks_and_nonces(lab):
    rig = Rig(lab)
    rig.run("marks_are_congestion_and_no_loss", "nonces_pass_an_honest_path_and_expose_a_cheat",
            "a_peer_without_ecn_gets_none")
    ccid2, ccid3, nonces, _, incapable = rig.connections()

    assert {p.ecn for p in datagrams(ccid2 + ccid3)} == {ECT0}
    assert {p.ecn for p in datagrams(nonces)} == {ECT0, ECT1}
    assert ACK_VECTOR_NONCE_1 in options(nonces, False)
    assert {p.ecn for p in datagrams(incapable)} == {NOT_ECT}


def test_a_slow_reader_and_the_send_queue(lab):
    rig = Rig(lab)
    rig.run("a_slow_reader_slows_its_sender_and_is_no_loss",
            "each_queue_policy_keeps_what_it_should",
            "linger_ends_the_wait_for_a_queue_that_cannot_leave")
    assert {SLOW_RECEIVER, DATA_DROPPED} <= options(rig.connections()[0], False)


def test_partial_checksums_and_data_checksum(lab):
    rig = Rig(lab)
    rig.run("damage_is_dropped_or_delivered_as_agreed")
    connections = rig.connections()

    damaged = [datagrams(packets)[0] for packets in connections]
    assert [(p.cscov, DATA_CHECKSUM in p.options) for p in damaged] == [
        (0, False), (2, False), (2, True), (2, True)]
    assert DATA_DROPPED in options(connections[2], False)
    assert rig.far.manage(command="status")["stack"]["dropped_bad_checksum"] == 1


def test_a_firewall_and_a_path_without_icmp(lab):
    rig = Rig(lab)
    rig.run("an_invitation_opens_a_stateful_firewall", "probes_find_the_path_mtu_without_icmp")
    _, invited, narrowed = rig.connections()

    types = [p.type for p in invited]
    assert types.index("Request") < types.index("Listen") < types.index("Response")
    assert {1300, 1301} <= {p.size for p in narrowed if p.type == "Sync"}
    assert rig.near.manage(command="status")["stack"]["path_errors_accepted"] == 0


@pytest.mark.parametrize("policy", ["always", "never"])
def test_cookies_by_configuration(lab, policy):
    """The threshold is such that "under_load" would do the opposite."""
    threshold = 256 if policy == "always" else 0
    rig = Rig(lab, far=f'limits = {{ cookies = "{policy}"; cookie_threshold = {threshold}; }};')
    rig.listen(7000, "--echo")
    exchange(rig.connect(7000), "hello")

    (packets,) = rig.connections()
    offered, echoed = (INIT_COOKIE in options(packets, side) for side in (False, True))
    assert offered == echoed == (policy == "always")


def test_service_codes_share_a_port_and_configured_options_apply(lab):
    rig = Rig(lab, near="defaults = { short_seqnos = true; dscp = 46; };",
              far="defaults = { short_seqnos = true; server_timewait = true; };")
    rig.listen(7000, "--echo", service="SC:echo")
    talker = rig.listen(7000, service="SC=42", dscp=10)
    refused = lab.a.run("dccpcat", rig.far.url(7000, service=43), expect=1)
    assert "Bad Service Code" in refused.log

    echoed = rig.connect(7000, service="SC=x6563686F")
    exchange(echoed, "first")
    exchange(echoed, "second")
    listener = rig.connect(7000, service=42, short_seqnos=0)
    talker.write("goodbye\n")
    talker.close_input()
    listener.wait()
    assert listener.text == "goodbye\n"
    wait_for(lambda: rig.far.sockets("TIMEWAIT"), "the server to hold TIMEWAIT")

    _, short, closed = rig.connections()
    assert not datagrams(short)[-1].long and all(p.long for p in closed)
    assert {(p.from_client, p.dscp) for p in closed} == {(True, 46), (False, 10)}
    assert [(p.type, p.from_client) for p in closed[-2:]] == [("Close", False), ("Reset", True)]


def test_keepalive_finds_a_dead_peer(lab):
    rig = Rig(lab, near="defaults = { keepalive = 100; peer_timeout = 3000; };")
    rig.listen(7000, "--echo")
    client = rig.connect(7000)
    exchange(client, "hello")

    def received():
        return rig.near.manage(command="status")["stack"]["packets_received"]
    goal = received() + 5
    wait_for(lambda: received() >= goal, "answers to the probes of an idle connection")
    lab.partition()
    client.wait(expect=1)
    lab.heal()
    assert "stopped answering" in client.log
    assert {"Sync", "SyncAck"} <= {p.type for p in rig.connections()[0]}
