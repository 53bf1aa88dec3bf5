"""Several relays behind one port or one address, as docs/networking.md sets them up."""

import itertools
import shlex

from lab import wait_for
from relay_chain import IN, OUT, PORT, drain
from test_recipes import RECIPES, USER
from test_relay_file import relay, write

SOURCES = 48  # so many that no member of three goes without


def run_recipe(title, hosts, addresses=()):
    """Returns the relays. `hosts` has a list for each prompt."""
    relays = []
    for name, prompt, command in RECIPES[title]:
        for example, actual in addresses:
            command = command.replace(example, actual)
        argv = shlex.split(command.removesuffix("&"))
        for host in hosts[name]:
            if prompt == "#":
                host.configure(*argv)
            else:
                relays.append(host.start(*argv, user=USER))
                relays[-1].wait_for_log("listening on")
    return relays


class Callers:
    """One relay on host a, with a connection for each of many sources."""

    def __init__(self, lab, url, sinks, source=f"udp://127.0.0.1:{IN}"):
        self.relay = lab.a.start("dccp-proxy", source, url)
        self.relay.wait_for_log("listening on")
        self.sources = [lab.a.udp_socket() for _ in range(SOURCES)]
        self.sinks = sinks
        self.rounds = itertools.count()

    def assert_all_arrive(self):
        """Returns how many came to each sink."""
        tag = next(self.rounds)
        wanted = {b"%d %d" % (tag, number): source for number, source in enumerate(self.sources)}
        got = [set() for _ in self.sinks]

        def all_arrived():
            for data in wanted.keys() - set().union(*got):
                wanted[data].sendto(data, ("127.0.0.1", IN))
            for each, sink in zip(got, self.sinks):
                each.update(wanted.keys() & drain(sink))
            return set().union(*got) == wanted.keys()
        wait_for(all_arrived, "every source to get through")
        return [len(each) for each in got]


def assert_each_has_callers(lab, members):
    for member in members:
        member.wait_for_log(rf"{lab.a.address()}:\d+: ")


def test_processes_share_a_port_and_outlive_one_of_them(lab):
    members = run_recipe("Several processes on one port", {"server": [lab.b]})
    assert len(members) == 3
    callers = Callers(lab, f"dccp+direct://{lab.b.address()}:{PORT}", [lab.b.udp_socket(port=OUT)])
    callers.assert_all_arrive()
    assert_each_has_callers(lab, members)
    members[0].kill()
    callers.assert_all_arrive()
    members[1].stop()
    callers.assert_all_arrive()
    callers.relay.kill()  # which would wait for the connections of the killed one
    members[2].kill()


def test_processes_that_share_a_port_each_pull_the_stream_for_their_viewers(lab):
    origin, shared = (f"dccp+direct://{host.address()}:{PORT}" for host in (lab.a, lab.b))
    lab.a.start("dccp-proxy", f"udp://127.0.0.1:{IN}", f"dccp+direct://:{PORT}?mode=listen")
    members = [lab.b.start("dccp-proxy", f"{origin}?mode=connect",
                           f"dccp+direct://:{PORT}?mode=listen&reuse_port=1") for _ in range(2)]
    for member in members:
        member.wait_for_log("whoever calls")
    screens = [lab.a.udp_socket(port=OUT + index) for index in range(SOURCES)]
    write(lab, *(relay(f"v{index}", f"{shared}?mode=connect", f"udp://127.0.0.1:{OUT + index}")
                 for index in range(SOURCES)))
    lab.a.start("dccp-proxy", "-c", "proxy.conf")
    source = lab.a.udp_socket()

    def assert_all_watch(data):
        waiting = set(screens)

        def all_watch():
            source.sendto(data, ("127.0.0.1", IN))
            waiting.difference_update([screen for screen in waiting if data in drain(screen)])
            return not waiting
        wait_for(all_watch, "every viewer to get the stream")

    assert_all_watch(b"before")
    assert all("accepted" in member.log for member in members)
    members[0].kill()
    assert_all_watch(b"after")


def test_only_those_who_ask_share_a_port_and_only_with_their_own_user(lab):
    def start(keys, user):
        return lab.b.start("dccp-proxy", f"dccp+direct://:{PORT}{keys}", f"udp://127.0.0.1:{OUT}",
                           user=user)
    start("?reuse_port=1", USER).wait_for_log("listening on")
    for refused in start("", USER), start("?reuse_port=1", USER + 1):
        refused.wait(expect=1)
        assert "in use" in refused.log


def test_processes_share_a_udp_input(lab):
    lab.b.start("dccp-proxy", f"dccp+direct://:{PORT}", f"udp://127.0.0.1:{OUT}")
    url, source = f"dccp+direct://{lab.b.address()}:{PORT}", f"udp://127.0.0.1:{IN}?reuse_port=1"
    other = lab.a.start("dccp-proxy", source, url)
    other.wait_for_log("listening on")
    callers = Callers(lab, url, [lab.b.udp_socket(port=OUT)], source)
    callers.assert_all_arrive()
    for member in other, callers.relay:
        member.wait_for_log(r"127\.0\.0\.1:\d+: ")
    other.kill()
    callers.assert_all_arrive()


def test_hosts_share_an_address_and_outlive_one_of_them(lab):
    hosts = [lab.b, lab.add_host("c"), lab.add_host("d")]
    addresses = [(f"192.168.1.{21 + index}", host.address()) for index, host in enumerate(hosts)]
    members = run_recipe("Several hosts on one address", {"member": hosts, "router": [lab.router]},
                         addresses)
    callers = Callers(lab, f"dccp+direct://203.0.113.7:{PORT}",
                      [host.udp_socket(port=OUT) for host in hosts])
    assert all(callers.assert_all_arrive())

    members[0].kill()  # its host refuses each caller, who tries again from another port
    assert callers.assert_all_arrive()[0] == 0

    hosts[1].ip("link set eth0 down")
    lab.router.ip(f"route replace 203.0.113.7 via {hosts[2].address()}")
    assert callers.assert_all_arrive() == [0, 0, SOURCES]
    members[1].kill()
