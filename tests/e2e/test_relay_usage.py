"""dccp-proxy's command line."""

import re

import pytest

UDP, DCCP = "udp://127.0.0.1:5000", "dccp://198.19.2.1:7000"


def test_help_has_examples_and_version_a_number(lab):
    assert "dccp-proxy dccp+direct://:7000 udp://" in lab.a.run("dccp-proxy", "--help").text
    assert re.fullmatch(r"dccp-proxy \d+\.\d+\.\d+\n", lab.a.run("dccp-proxy", "--version").text)


def test_bad_usage_is_named(lab):
    for arguments, words in [
        ([], "two URLs"),
        ([UDP, DCCP, UDP], "two URLs"),
        (["--frob", UDP, DCCP], "--frob"),
        (["srt://:5000", DCCP], "'srt'"),
        ([UDP, "dccp://198.19.2.1"], "no port"),
        ([UDP, "dccp://:7000"], "needs a host"),
        ([UDP, UDP], "must be a DCCP URL"),
        ([DCCP, DCCP], "the same URL"),
        ([UDP, DCCP + "?frob=1"], "frob"),
        ([UDP + "?frob=1", DCCP], "frob"),
        ([UDP + "?latency=50", DCCP], "belongs on the DCCP URL"),
        ([UDP, DCCP + "?ttl=5"], "belongs on the UDP URL"),
        ([UDP, DCCP + "?mode=both"], "mode must be connect or listen"),
        (["dccp://:7000?mode=connect", UDP], "needs a host to call"),
        (["--passphrase=ten-characters", UDP, DCCP], "a key of the DCCP URL"),
        ([UDP, DCCP + "?media=on"], "media must be auto or off"),
        ([UDP, DCCP + "?repair=2"], "repair must be 0 or 1"),
        ([UDP, DCCP + "?repair=1&framing=plain"], "repair needs the relay's framing"),
        ([UDP, DCCP + "?psk_file=a&ca=b"], "not both"),
        ([UDP, DCCP + "?cert=a&key=b"], "needs ca"),
        ([DCCP + "?cert=a", UDP], "go together"),
        ([DCCP + "?ca=a", UDP], "its own cert"),
        ([UDP, DCCP + "?allow=192.0.2.0/24"], "for a listener"),
        ([DCCP + "?allow=", UDP], "allow must be"),
        ([UDP + "?source=192.0.2.1", DCCP], "needs a multicast group"),
        (["udp://232.1.1.1:5000?source=2001:db8::1", DCCP], "family"),
        ([DCCP, UDP + "?ttl=256"], "ttl must be"),
        ([DCCP, UDP + "?dscp=64"], "dscp must be a whole number from 0 to 63"),
        *(([DCCP, f"{UDP}?source={value}"], "source must be ADDRESS,")
          for value in ("", ":", ":0", ":65536", "[:1", "]:1", "host:1", "[::1]:x",
                        "1" * 99 + ":1")),
        ([DCCP, UDP + "?source=:1&localport=2"], "not both"),
        ([DCCP, UDP + "?source=127.0.0.1&localaddr=127.0.0.1"], "give only one"),
        (["udp://232.1.1.1:5000?source=192.0.2.1:4000", DCCP], "with no port"),
        (["udp://192.0.2.1@232.1.1.1:5000?source=192.0.2.2", DCCP], "given twice"),
        ([UDP + "?adapter=eth0", DCCP], "name goes in iface"),
        ([UDP + "?localport=1", DCCP], "is for TO"),
        ([DCCP, UDP + "?relayed=1"], "is for FROM"),
        ([DCCP, "udp://@:1234"], "needs a host"),
        (["rtp://@:5004", DCCP], "write udp://"),
        ([UDP, DCCP + "?streamid=#!::r=live"], "service=NUMBER"),
        ([UDP, DCCP + "?pkt_size=1316"], "leave it out"),
        ([UDP, DCCP + "?adapter=192.0.2.1"], "write it as the host"),
        ([UDP, DCCP + "?latncy=50"], "did you mean 'latency'?"),
        ([UDP, DCCP + "?keepalve=50"], "did you mean 'keepalive'?"),
        ([UDP + "?ifce=lo", DCCP], "did you mean 'iface'?"),
        ([UDP, DCCP + "?streamd=1"], "unknown key\n"),
        ([UDP, "dccp://239.1.1.1:7000"], "unicast"),
        (["--stats", "nan", UDP, DCCP], "--stats must be"),
        (["-c", "file", UDP, DCCP], "or -c FILE"),
        ([UDP, DCCP + "?ccid=x"], "ccid"),
        ([UDP, DCCP + "?max_flows=0"], "max_flows must be"),
        *(([UDP, f"{DCCP}?latency={value}"], "latency must be")
          for value in ("", "0", "-1", "60001", "1.5", "soon", "9" * 30)),
    ]:
        done = lab.a.run("dccp-proxy", *arguments, expect=2)
        assert words in done.log and done.text == "", arguments


@pytest.mark.parametrize("pasted, meaning", [
    ("udp://@:1234", "udp://:1234"),
    ("udp://@239.1.1.1:1234?pkt_size=1316&overrun_nonfatal=1", "udp://239.1.1.1:1234"),
    ("udp://[2001:db8::1]@[ff35::1]:1234", "udp://[ff35::1]:1234"),
    ("udp://:1234?adapter=0.0.0.0", "udp://:1234"),
])
def test_a_pasted_url_is_understood(lab, pasted, meaning):
    assert lab.a.run("dccp-proxy", "--check", pasted, DCCP).text == f"{meaning} -> {DCCP}\n"


@pytest.mark.parametrize("arguments, words", [
    (["udp://127.0.0.1:5001", DCCP], "stop the program that has the port"),
    (["udp://198.18.2.2:5000", DCCP], "an address of this host"),
    (["udp://239.1.1.1:5000?iface=absent0", DCCP], "no such interface"),
])
def test_a_failure_to_listen_is_explained(lab, arguments, words):
    lab.a.udp_socket("127.0.0.1", 5001)
    assert words in lab.a.run("dccp-proxy", *arguments, expect=1).log


def test_a_caller_outlasts_a_missing_daemon(lab):
    caller = lab.a.start("dccp-proxy", "--quiet", UDP, DCCP)
    lab.a.wait_for_port(5000)
    lab.a.udp_socket().sendto(b"hello", ("127.0.0.1", 5000))
    caller.wait_for_log("will keep trying.*dccpd")
    caller.stop()
    assert len(caller.log.splitlines()) == 1
