"""A DTLS key that is derived from a passphrase."""

import hashlib
import signal
from pathlib import Path

import pytest

from relay_chain import PORT, Chain, drain, summary

PHRASE = "correct-horse-battery"
SECRET = b"nobody on the path may read this"


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


def test_a_passphrase_encrypts_and_shows_nowhere(lab, chain):
    capture = lab.capture(lab.a)
    chain.start_listener(passphrase=PHRASE, latency=20000)
    chain.start_caller(passphrase=PHRASE, repair=1)
    chain.carry(chain.client(), SECRET)
    wire = capture.stop().read_bytes()
    assert SECRET not in wire and b"dccp-proxy:passphrase" in wire
    for proxy in chain.caller, chain.listener:
        shown = Path(f"/proc/{proxy.pid}/cmdline").read_text()
        assert "passphrase=*&" in shown
        proxy.signal(signal.SIGHUP)
        proxy.wait_for_log("reloaded")
        assert "horse" not in shown + proxy.log
    chain.carry(chain.client())
    assert summary(chain.listener)[0]["connections"] == 2


@pytest.mark.parametrize("source", ["file", "env"])
def test_it_can_come_from_a_file_or_the_environment(lab, chain, monkeypatch, source):
    (lab.directory / "phrase").write_text("ten & 100% more\r\nonly the first line counts\n")
    monkeypatch.setenv("phrase", "ten & 100% more")
    chain.start_listener(**{f"passphrase_{source}": "phrase"})
    chain.start_caller(passphrase="ten%20%26%20100%25%20more")
    chain.carry(chain.client())


def test_the_key_is_the_one_that_the_framing_page_gives(lab, chain):
    """OpenSSL's own client sends an identity of its own, and so is tried with the key."""
    key = hashlib.scrypt(PHRASE.encode(), salt=b"dccp-proxy passphrase 1", n=32768, r=8, p=1,
                         maxmem=64 << 20, dklen=32)
    chain.start_listener(passphrase=PHRASE, framing="plain")
    chain.start_caller(framing="plain")
    client = lab.a.start("openssl", "s_client", "-dtls1_2", "-connect", "127.0.0.1:5000",
                         "-psk", key.hex(), "-mtu", 1200)
    client.write(SECRET)
    assert chain.server.recv(100) == SECRET
    client.stop(None)


@pytest.mark.parametrize("other, words", [({"passphrase": PHRASE + "!"}, "different passphrases"),
                                          ({"psk_file": "key"}, "different keys")])
def test_a_wrong_one_is_named_at_both_ends(lab, chain, other, words):
    (lab.directory / "key").write_text("ab" * 32)
    chain.start_listener(passphrase=PHRASE)
    chain.start_caller(**other)
    chain.client().send(SECRET)
    for proxy in chain.caller, chain.listener:
        proxy.wait_for_log(words, timeout=8)  # before a handshake would time out
        assert "horse" not in proxy.log
    assert drain(chain.server) == []


@pytest.mark.parametrize("url, status, words", [
    ("dccp://:7000?passphrase=horse-äöü", 2, "at least 10 characters"),
    ("dccp://:7000?passphrase=" + "horse" * 205, 2, "at most 1024 bytes"),
    (f"dccp://:70000?passphrase={PHRASE}&latency=5", 2, "the port '70000'"),
    (f"dccp://:7000?passphrase={PHRASE}%", 2, "%25"),
    (f"dccp://:7000?passphrase={PHRASE}&horse", 2, "%26"),
    (f"dccp://:7000?passphrase={PHRASE}&horse=horse", 2, "put the passphrase last"),
    (f"dccp://:7000?passphrase={PHRASE}&latency=horse", 2, "put the passphrase last"),
    (f"dccp://:7000?passphrase={PHRASE}&mode=%68orse", 2, "put the passphrase last"),
    (f"dccp://:7000?passphrase={PHRASE}&horse=1&horse=2", 2, "%26"),
    (f"dccp://:70000?passphrase={PHRASE}&horse=1", 2, "the port '70000'"),
    (f"dccp://:7000?latency=soon&passphrase={PHRASE}&repair=1", 2, "not 'soon'"),
    (f"dccp://:7000?passphrase={PHRASE}&pbkeylen=16", 2, "is SRT's"),
    (f"dccp://:7000?latency=100?passphrase=*{PHRASE}", 2, "latency must be"),
    (f"dccp://:70000?pasphrase={PHRASE}", 2, "the port '70000'"),
    (f"dccp://:7000?pasphrase={PHRASE}", 2, "did you mean 'passphrase'"),
    (f"dccp://:7000?latency=100?passphrase={PHRASE}", 2, "latency must be"),
    (f"dccp://:7000?passphrase={PHRASE}&psk_file=key", 2, "only one of"),
    (f"dccp://:7000?passphrase_file={PHRASE}", 1, "cannot read passphrase_file"),
    (f"dccp://:7000?passphrase_env={PHRASE}", 1, "environment variable"),
    ("dccp://:7000?passphrase_file=/dev/null", 1, "at least 10 characters"),
], ids=lambda value: str(value).replace(PHRASE, "")[:60])
def test_an_error_does_not_quote_it(lab, url, status, words):
    log = lab.a.run("dccp-proxy", "--check", url, "udp://127.0.0.1:6000", expect=status).log
    assert words in log and "horse" not in log


@pytest.mark.parametrize("arguments, status", [
    ("-s {} -", 2), ("--metrics {} -", 2), ("--to={} -", 2), ("-c {}", 1)])
def test_nor_does_an_error_about_a_flag(lab, arguments, status):
    arguments = arguments.format(f"dccp+direct://:7000?passphrase={PHRASE}").split()
    log = lab.a.run("dccp-proxy", *arguments, expect=status).log
    assert "passphrase=*" in log and "horse" not in log


def test_silent_callers_push_out_their_own_handshakes(lab, chain):
    chain.start_listener(passphrase=PHRASE, max_flows=2)
    callers = []
    for version in 6, 4, 4:
        callers.append(lab.a.start("dccpcat", chain.far.url(PORT, version, service="SC:?dtl")))
        chain.listener.wait_until(lambda: len(chain.far.sockets("OPEN")) == len(callers) or
                                  "took the place" in chain.listener.log, "a silent caller")
    chain.listener.wait_for_log(rf"{chain.near.address(4)}:\d+: refused: .*took the place")
    for caller in callers:
        caller.stop(None)
