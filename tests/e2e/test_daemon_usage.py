"""dccpd's flags and configuration file."""

import json
import re
from pathlib import Path

import pytest

SAMPLE = Path(__file__).resolve().parents[2] / "conf" / "dccpd.conf"


@pytest.fixture
def host(lab):
    return lab.isolated_host("alone")


def write(lab, text, encoding="utf-8"):
    path = lab.new_path("dccpd.conf")
    path.write_text(text, encoding=encoding)
    return path


def test_help_and_version_go_to_standard_output(host):
    shown = host.run("dccpd", "--help")
    assert "Examples:" in shown.text and shown.log == ""
    assert re.fullmatch(r"dccpd \d+\.\d+\.\d+\n", host.run("dccpd", "--version").text)


@pytest.mark.parametrize("flags, message", [
    (["--adress", "192.0.2.1"], "unknown flag '--adress'"),
    (["-x"], "unknown flag '-x'"),
    (["--address"], "--address needs a value"),
    (["start"], "unexpected argument 'start'"),
    (["--address", "192.0.2"], "'192.0.2': expected an IPv4 or IPv6 address"),
    (["--address", "192.0.2.1/24"], "without a prefix length"),
    (["--address", "127.0.0.2"], "'127.0.0.2': expected a unicast address"),
    (["--address", "ff02::1"], "'ff02::1': expected a unicast address"),
    (["--address", "\x1b[2J\n"], r"'\x1b[2J\x0a'"),
    ([f"--address=192.0.2.{n}" for n in range(1, 18)], "at most 16 addresses"),
    (["--socket", "s" * 108], "--socket: expected a path of 1 to 107 bytes"),
])
def test_a_bad_flag_is_named(host, flags, message):
    refused = host.run("dccpd", *flags, expect=2)
    assert message in refused.log
    assert refused.log.count("\n") == 1 and refused.output == b""


@pytest.mark.parametrize("text, message", [
    ("tun = {\n  mut = 1400;\n};", ":2: tun.mut: unknown key; did you mean 'tun.mtu'?"),
    ("\n\ntun = { mtu = 4294968796; };", ":3: tun.mtu: expected a whole number from 576 to 65535"),
    ('tun = { addresses = [\n"192.0.2.1",\n"x",\n"192.0.2.2" ]; };', ":3: tun.addresses: 'x'"),
    ('tun = { addresses = [\n"192.0.2.1",\n"x"\n\n]; };', ":3: tun.addresses: 'x'"),
    ('tun = { name = "a/b"; };', ":1: tun.name: expected letters"),
    ('tun = { mtu = 1000; addresses = "2001:db8::1"; };', ":1: tun: mtu: an IPv6 address needs"),
    ("defaults = { dscp = 64; };", ":1: defaults.dscp: expected a number from 0 to 63"),
    ("defaults = { ccid = 9; };", ":1: defaults.ccid: this daemon has no CCID 9"),
])
def test_a_bad_setting_is_named(lab, host, text, message):
    path = write(lab, text)
    for check in (["--check"], []):
        assert f"{path}{message}" in host.run("dccpd", "-c", path, *check, expect=1).log
    assert not host.socket_path.exists()


def test_an_unusable_file_is_named(lab, host):
    assert "cannot read absent: No such file" in host.run("dccpd", "-c", "absent", expect=1).log
    wide = write(lab, SAMPLE.read_text(), "utf-16")
    assert "UTF-16" in host.run("dccpd", "-c", wide, expect=1).log


def test_check_opens_nothing(host):
    assert f"{SAMPLE} is valid" in host.run("dccpd", "-c", SAMPLE, "--check").log
    assert not host.socket_path.exists()


def test_the_file_shapes_the_device(lab, host):
    path = write(lab, 'tun = { name = "video"; mtu = 1400; queue_length = 77;'
                      '        addresses = [ "192.0.2.1", "2001:db8::1" ]; };')
    daemon = host.daemon("-c", path, link=None)
    [device] = json.loads(host.configure("ip", "-j", "link", "show", "video"))
    assert (device["mtu"], device["txqlen"]) == (1400, 77)
    [link] = daemon.ctl("status")["links"]
    assert (link["kind"], link["name"], link["mtu"]) == ("tun", "video", 1400)
    assert link["addresses"] == ["192.0.2.1", "2001:db8::1"]


def test_flags_override_the_environment_which_overrides_the_file(lab, host):
    path = write(lab, 'socket = "file.sock"; tun = { addresses = "192.0.2.1"; };')
    for flags, variable, socket, address in [
        ([], "", "file.sock", "192.0.2.1"),
        ([], "env.sock", "env.sock", "192.0.2.1"),
        (["--socket", "flag.sock", "--address", "192.0.2.2"], "env.sock", "flag.sock", "192.0.2.2"),
    ]:
        daemon = host.start("dccpd", "-c", path, *flags, env={"DCCPD_SOCKET": variable})
        daemon.wait_for_log("ready at")
        assert [found.name for found in lab.directory.glob("*.sock")] == [socket]
        assert re.findall(r"(\S+) is on dccp0", daemon.log) == [address]
        daemon.stop()


def test_with_no_link_named_it_takes_a_private_address(host):
    assert host.daemon(link=None).ctl("status")["links"][0]["addresses"] == ["10.33.33.33"]


def test_defaults_reach_sockets(lab):
    lab.a.daemon("-c", write(lab, "defaults = { dscp = 34; connect_timeout = 200; };"))
    lab.partition()
    capture = lab.capture(lab.a)
    lab.a.run("dccpcat", f"dccp://{lab.b.routed_address()}:7000", expect=1, timeout=20)
    assert capture.packets("dccp", "ip.dsfield.dscp")[0] == {"ip.dsfield.dscp": "34"}
