"""dccp-proxy --metrics."""

import re
import signal
import socket
import subprocess

import pytest

from lab import wait_for
from lab.process import SOURCE
from relay_chain import IN, PORT, Chain, frozen

pytestmark = pytest.mark.any_link("direct", "tun")

METRICS = 9400


def connect(host, address="127.0.0.1"):
    made = host.socket(6 if ":" in address else 4, kind=socket.SOCK_STREAM)
    made.connect((address, METRICS))
    return made


def ask(host, request=b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n", address="127.0.0.1"):
    with connect(host, address) as client:
        client.sendall(request)
        return client.makefile("rb").read().decode().split("\r\n\r\n", 1)


def series(host):
    lines = [line.split(" ") for line in ask(host)[1].splitlines() if line[0] != "#"]
    assert len(dict(lines)) == len(lines)
    return {name: float(value) for name, value in lines}


def start(lab, daemons, endpoint=METRICS):
    chain = Chain(lab, daemons)
    chain.start_listener(passphrase="correct-horse")
    chain.version = 4
    chain.caller = lab.a.start("dccp-proxy", "--metrics", endpoint, f"udp://127.0.0.1:{IN}",
                               chain.far.url(PORT, latency=20000, passphrase="correct-horse"))
    chain.caller.wait_for_log("listening on")
    return chain


@pytest.mark.each_link("direct", "tun")
def test_the_figures_follow_the_traffic_and_pass_promtool(lab, daemons):
    chain = start(lab, daemons)
    labels = f'{{relay="",side="to",dccp="{chain.far.url(PORT)}"}}'
    assert series(lab.a)[f"dccp_proxy_open_flows{labels}"] == 0
    chain.carry(chain.client(), bytes(500))
    wait_for(lambda: series(lab.a)[f"dccp_proxy_open_flows{labels}"] == 1, "an open flow")
    figures = series(lab.a)
    assert figures[f"dccp_proxy_udp_in_bytes_total{labels}"] == 500
    assert 0 < figures[f"dccp_proxy_rtt_seconds{labels}"] < 10
    head, text = ask(lab.a)
    assert "text/plain; version=0.0.4" in head and "horse" not in text
    checked = subprocess.run([SOURCE / "scripts/promtool", "check", "metrics"], input=text,
                             text=True, capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_a_file_gives_series_for_each_relay_and_side_and_follows_a_reload(lab, daemons):
    near, path = daemons[0], lab.directory / "relays.conf"

    def write(name):
        path.write_text(f'metrics = "{METRICS}"; relays = ({{ name = "{name}"; '
                        f'from = "{near.listen_url(PORT)}"; '
                        f'to = "{near.listen_url(PORT + 1, mode="listen")}"; }});')

    def ready():
        return set(re.findall(r'ready{relay="(\w+)",side="(\w+)".* 1', ask(lab.a)[1]))
    write("old")
    proxy = lab.a.start("dccp-proxy", "-c", path)
    proxy.wait_for_log("listening on")
    wait_for(lambda: ready() == {("old", "from"), ("old", "to")}, "the first relay")
    write("new")
    proxy.signal(signal.SIGHUP)
    wait_for(lambda: ready() == {("new", "from"), ("new", "to")}, "the second relay")


@pytest.mark.parametrize("endpoint, served, refused", [
    (METRICS, "127.0.0.1", "own"), (f"[::1]:{METRICS}", "::1", "127.0.0.1"),
    (f":{METRICS}", "own", None)])
def test_it_is_on_loopback_unless_told_otherwise(lab, daemons, endpoint, served, refused):
    start(lab, daemons, endpoint)
    own = {"own": lab.a.address()}
    assert " 200 " in ask(lab.a, address=own.get(served, served))[0]
    if refused:
        with pytest.raises(ConnectionRefusedError):
            connect(lab.a, own.get(refused, refused))


def test_slow_and_bad_requests_stop_neither_the_stream_nor_a_scrape(lab, daemons):
    chain = start(lab, daemons)
    slow = [connect(lab.a) for _ in range(400)]
    for client in slow[-100:]:
        client.sendall(b"GET /metrics HTTP/1.1\r\nHo")
    assert slow[0].recv(1) == b""  # there were too many
    for request, status in [(b"GET /other HTTP/1.0\r\n\r\n", 404), (b"\0\1\2\r\n\r\n", 400),
                            (b"GET / HTTP/1.1\r\nX: " + b"x" * 9000, 400),
                            (b"POST /metrics HTTP/1.0\r\n\r\n", 501),
                            (b"GET / HTTP/1.1\r\nContent-Length: 999999999\r\n\r\n", 413),
                            (b"HEAD /metrics HTTP/1.1\r\n\r\n", 200)]:
        with connect(lab.a) as client:
            client.sendall(request)
            assert f" {status} ".encode() in client.recv(100)
        chain.carry(chain.client())
    assert series(lab.a)


@pytest.mark.each_link("tun")
def test_a_paused_daemon_does_not_stop_a_scrape(lab, daemons):
    chain = start(lab, daemons)
    chain.carry(chain.client())
    with frozen(chain.near.process):
        assert series(lab.a)


def test_a_bad_or_taken_endpoint_is_named(lab, daemons):
    urls = "udp://127.0.0.1:5002", daemons[1].url(PORT)
    for bad in "0", "65536", "::1:9400", "example.org:9400", "9400?a=b", "":
        assert "[ADDRESS:]PORT" in lab.a.run("dccp-proxy", "--metrics", bad, *urls, expect=2).log
    start(lab, daemons)
    assert "in use" in lab.a.run("dccp-proxy", "--metrics", METRICS, *urls, expect=1).log
