"""The library and the tools, given a name that has several addresses."""

import json

import pytest

from lab.process import program
from lab.waiting import wait_for

FOREIGN = "203.0.113.9"  # no daemon has it


def start(host, addresses, tool, *arguments):
    """A tool to which the name `far` has these addresses."""
    hosts = host.lab.new_path("hosts")
    hosts.write_text("".join(f"{address} far\n" for address in addresses))
    return host.start("unshare", "--mount", "sh", "-c",
                      'mount --bind "$0" /etc/hosts && exec "$@"', hosts, program(tool), *arguments)


def both(daemon):
    return [daemon.address(4), daemon.address(6)]


@pytest.mark.any_link
def test_a_listener_hears_every_address(lab, daemons):
    far = daemons[1]
    server = start(lab.b, [FOREIGN, *both(far), far.address(4)],
                   "dccpcat", "--listen", "--echo", f"{far.scheme}://far:7000")
    server.wait_until(lambda: len(far.sockets("LISTEN")) == 2, "two listeners")
    for version in 4, 4, 6, 6:
        client = lab.a.start("dccpcat", far.url(7000, version))
        client.write("found\n")
        client.wait_for_output("found")
    server.stop()
    wait_for(lambda: not far.sockets("LISTEN"), "both to close")


def test_a_blocking_accept_hears_either_address(lab, daemons, version):
    far = daemons[1]
    server = start(lab.b, both(far), "dccpcat", "--listen", "dccp://far:7000")
    server.wait_until(lambda: len(far.sockets("LISTEN")) == 2, "two listeners")
    lab.a.run("dccpcat", "--wait", 0, far.url(7000, version), input="found\n")
    server.wait()
    assert server.text == "found\n"


def test_a_port_that_is_taken_at_one_address_fails_the_listener(lab, version):
    far = lab.b.daemon()
    lab.b.start("dccpcat", "--listen", far.url(7000, version))
    far.wait_for_listener(7000)
    second = start(lab.b, both(far), "dccpcat", "--listen", "dccp://far:7000")
    second.wait(1)
    assert "port 7000 is in use" in second.log


@pytest.mark.any_link
@pytest.mark.parametrize("other", ["refuses", "is silent"])
def test_a_caller_finds_the_address_that_works(lab, daemons, version, other):
    far = daemons[1]
    lab.b.start("dccpcat", "--listen", "--echo", far.url(7000, version))
    far.wait_for_listener(7000)
    if other == "is silent":
        lab.drop(f"meta nfproto ipv{4 if version == 6 else 6}")
    url = f"{far.scheme}://far:7000"
    client = start(lab.a, both(far), "dccpcat", url + "?connect_timeout=3600s")
    client.write("found\n")
    client.wait_for_output("found")
    wait_for(lambda: not daemons[0].sockets("REQUEST"), "the other attempt to end")


def test_ping_settles_on_the_address_that_opens(lab, daemons, version):
    far = daemons[1]
    lab.b.start("dccpcat", "--listen", "--echo", far.url(7000, version))
    far.wait_for_listener(7000)
    ping = start(lab.a, both(far), "dccpctl", "ping", "-jc2", "-i.01", "dccp://far:7000")
    ping.wait()
    summary = json.loads(ping.text)
    assert far.address(version) in summary["remote"]
    assert summary["sent"] == summary["opened"] == 2
