"""dccp-proxy -c FILE, and SIGHUP."""

import re
import signal
from pathlib import Path

import pytest

from relay_chain import PORT, Chain, open_connections

SOURCE = Path(__file__).resolve().parents[2]


def relay(name, source, target):
    return f'{{ name = "{name}"; from = "{source}"; to = "{target}"; }}'


def write(lab, *relays):
    (lab.directory / "proxy.conf").write_text("relays = (\n" + ",\n".join(relays) + "\n);\n")


def reload(proxy, words=": reloaded$"):
    def count():
        return len(re.findall(words, proxy.log, re.MULTILINE))
    before = count()
    proxy.signal(signal.SIGHUP)
    proxy.wait_until(lambda: count() > before, f"{words!r} in the log")


class Senders:
    """A file of relays on host a, which all call one listener."""

    def __init__(self, lab, daemons):
        self.lab, self.chain = lab, Chain(lab, daemons)
        self.chain.start_listener()
        self.source = lab.a.udp_socket()
        write(lab, self.relay("kept", 5001), self.relay("changed", 5002), self.relay("gone", 5003))
        self.proxy = lab.a.start("dccp-proxy", "-c", "proxy.conf")
        self.proxy.wait_for_log("gone: listening")

    def relay(self, name, port, latency=20000):
        return relay(name, f"udp://127.0.0.1:{port}", self.chain.far.url(PORT, latency=latency))

    def carry(self, port):
        """Returns the source that the far program sees, which a new connection changes."""
        self.source.sendto(b"hello", ("127.0.0.1", port))
        return self.chain.server.recvfrom(100)[1]


@pytest.mark.both_carriers
def test_a_reload_disturbs_only_what_changed(lab, daemons):
    senders = Senders(lab, daemons)
    before = {port: senders.carry(port) for port in (5001, 5002, 5003)}
    write(lab, senders.relay("new", 5004), senders.relay("changed", 5002, latency=30000),
          senders.relay("kept", 5001))
    reload(senders.proxy)
    senders.proxy.wait_for_log(r"changed: traffic[\s\S]*changed: listening")
    senders.proxy.wait_for_log("gone: traffic")
    assert senders.carry(5001) == before[5001]
    senders.carry(5002), senders.carry(5004)
    lab.a.udp_socket("127.0.0.1", 5003)
    assert senders.proxy.log.count("kept: 127.0.0.1") == 1


@pytest.mark.both_carriers
def test_a_bad_file_changes_nothing(lab, daemons):
    senders = Senders(lab, daemons)
    before = {port: senders.carry(port) for port in (5001, 5002, 5003)}
    lab.a.udp_socket("127.0.0.1", 5009)
    for relays in (["{ name = "], [], [senders.relay("kept", 5001, latency="soon")],
                   [senders.relay("fine", 5004), senders.relay("taken", 5009)]):
        write(lab, *relays)
        reload(senders.proxy, "not reloaded")
    (lab.directory / "proxy.conf").unlink()
    reload(senders.proxy, "not reloaded")
    assert {port: senders.carry(port) for port in before} == before
    lab.a.udp_socket("127.0.0.1", 5004)


def test_a_new_key_ends_the_connections_of_the_old(lab, daemons):
    chain, key = Chain(lab, daemons), lab.directory / "key"
    key.write_text("5a" * 32)
    chain.start_listener(psk_file="key")
    chain.start_caller(psk_file="key")
    client = chain.client()
    origin = chain.carry(client)
    reload(chain.listener)
    assert chain.carry(client) == origin

    key.write_text("a5" * 32)
    reload(chain.listener)
    chain.caller.wait_until(lambda: client.send(b"old") and "different keys" in chain.caller.log,
                            "the old key to be refused")
    reload(chain.caller)
    chain.caller.wait_for_log(r"traffic[\s\S]*listening on")
    chain.send_until_carried(client, b"new")
    assert len(open_connections(chain.near)) == 1


GOOD = relay("one", "udp://127.0.0.1:5000", "dccp://198.19.2.1:7000")


@pytest.mark.parametrize("relays, words", [
    ([GOOD, GOOD.replace("5000", "5001")], "proxy.conf:3: relays: the name 'one' is used twice"),
    ([GOOD, GOOD.replace("one", "two")], "proxy.conf:3: relays: 'two' listens where 'one' does"),
    ([GOOD.replace("from", "form")], "proxy.conf:2: relays.form: unknown key; did you mean"),
    ([GOOD.replace("7000", "7000?repiar=1")], "proxy.conf:2: relays: .*repiar"),
    ([GOOD.replace("7000", "7000?psk_file=absent")], "proxy.conf:2: .*No such file"),
    ([GOOD.replace("one", "o ne")], "proxy.conf:2: relays.name: expected letters"),
    (['{ name = "one"; }'], "proxy.conf:2: relays: each needs"),
    ([GOOD] * 257, "at most 256"),
], ids=range(8))
def test_check_names_the_line(lab, relays, words):
    write(lab, *relays)
    assert re.search(words, lab.a.run("dccp-proxy", "--check", "-c", "proxy.conf", expect=1).log)


def test_a_file_from_another_editor_reads_alike(lab):
    file = lab.directory / "proxy.conf"
    text = f'STATS = 1;\r\nLog_Level = "INFO";\r\nJSON = TRUE;\r\nRELAYS = ({GOOD})'
    file.write_bytes(text.encode("utf-8-sig"))
    proxy = lab.a.start("dccp-proxy", "-c", file)
    proxy.wait_for_output(r'^\{.*"one"')
    file.write_bytes(text.encode("utf-16"))
    reload(proxy, "proxy.conf:1: the file is in UTF-16")


def test_the_sample_and_the_manuals_are_in_step_with_the_code(lab):
    sample = (SOURCE / "conf/dccp-proxy.conf").read_text()
    opened = re.sub(r"^(\s*)#(?=\S)", r"\1", sample, flags=re.MULTILINE)
    (lab.directory / "key").write_text("5a" * 32)
    for text in sample, re.sub(r"psk_file=[^&\"]*", "psk_file=key", opened):
        (lab.directory / "proxy.conf").write_text(text)
        listed = lab.a.run("dccp-proxy", "--check", "-c", "proxy.conf").text
        assert re.findall(r"^(\S+): ", listed, re.M) == re.findall(r'^\s*name = "(.*)"', text, re.M)

    keys = set(re.findall(r'SETTING\("(\w+)"', (SOURCE / "proxy/process_config.c").read_text()))
    assert set(re.findall(r"^\s*(\w+) = ", opened, re.MULTILINE)) == keys
    manual = (SOURCE / "man/dccp-proxy.conf.5").read_text()
    assert all(re.search(rf"^\.BI? {key}\b", manual, re.MULTILINE) for key in keys)

    manual = (SOURCE / "man/dccp-proxy.1").read_text()
    code = "".join((SOURCE / "proxy" / name).read_text()
                   for name in ("relay_config.c", "ends/udp_keys.c"))
    calls = re.findall(r"(?:_take|take_choice|take_switch|take_either)\((.*?)\)", code, re.DOTALL)
    needless = re.findall(r"_keys\[\] = {(.*?)}", code, re.DOTALL)
    url_keys = (re.findall(r'"(\w+)"', "".join(calls + needless)) +
                re.findall(r'_key = {\s*"(\w+)"', code))
    counters = re.findall(r"\tX\((\w+)\)", (SOURCE / "proxy/engine/counters.h").read_text())
    assert "ttl" in url_keys and "latency" in url_keys and "repairs" in counters
    assert [name for name in url_keys + counters if not re.search(rf"\b{name}\b", manual)] == []
