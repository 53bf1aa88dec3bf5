"""What a `ca` file means: intermediates, CRLs, and a reload."""

import signal
import subprocess

import pytest

from relay_chain import IN, PORT, Chain, summary
from relay_ends import Names

CONFIGURATION = """
[ca]
default_ca = lab
[lab]
database = index
default_md = sha256
default_crl_days = 30
"""


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """root signs issuer, which signs far, near and other. NAME.crl revokes NAME."""
    folder = tmp_path_factory.mktemp("pki")

    def openssl(*arguments):
        subprocess.run(["openssl", *arguments], cwd=folder, check=True, capture_output=True)

    def issue(name, by, *extensions):
        openssl("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                "-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}",
                *(["-CA", f"{by}.pem", "-CAkey", f"{by}.key"] if by else []),
                *(word for extension in extensions for word in ("-addext", extension)))

    def revoke(name, by, crl, *flags):
        (folder / "index").write_text("")
        signer = "ca", "-config", "ca.conf", "-cert", f"{by}.pem", "-keyfile", f"{by}.key"
        openssl(*signer, "-revoke", f"{name}.pem")
        openssl(*signer, "-gencrl", "-out", crl, *flags)

    (folder / "ca.conf").write_text(CONFIGURATION)
    issue("root", None)
    issue("issuer", "root")
    issue("sibling", "root")
    revoke("issuer", "root", "issuer.crl")
    revoke("sibling", "root", "sibling.crl")
    for name in "far", "near", "other":
        issue(name, "issuer", "basicConstraints=CA:FALSE",
              f"subjectAltName=IP:198.19.2.1,DNS:{name}.test")
        revoke(name, "issuer", f"{name}.crl")
    revoke("other", "issuer", "stale.crl", "-crl_lastupdate", "20000101000000Z",
           "-crl_nextupdate", "20010101000000Z")
    return folder


def write_ca(lab, pki, end, files):
    (lab.directory / f"{end}.ca").write_text("".join((pki / name).read_text()
                                                     for name in files.split()))


def keys(pki, name, end):
    return {"cert": pki / f"{name}.pem", "key": pki / f"{name}.key", "ca": f"{end}.ca"}


def start(lab, chain, pki, listener="issuer.pem", caller="issuer.pem"):
    write_ca(lab, pki, "listener", listener)
    write_ca(lab, pki, "caller", caller)
    chain.start_listener(**keys(pki, "far", "listener"))
    chain.start_caller(**keys(pki, "near", "caller"))
    return chain.client()


@pytest.mark.parametrize("files", [
    "issuer.pem", "issuer.pem other.crl",
    "root.pem issuer.pem sibling.crl",  # the issuer has no CRL here
])
def test_a_certificate_that_nobody_has_revoked_is_accepted(lab, chain, pki, files):
    chain.carry(start(lab, chain, pki, files, files))


@pytest.mark.parametrize("end, files, words", [
    ("listener", "issuer.pem near.crl", "certificate revoked"),
    ("caller", "root.pem issuer.pem far.crl", "certificate revoked"),
    ("listener", "root.pem issuer.pem issuer.crl", "certificate revoked"),
    ("listener", "issuer.pem stale.crl", "CRL has expired"),
    ("listener", "sibling.pem", "unable to get local issuer"),
])
def test_other_certificates_are_refused(lab, chain, pki, end, files, words):
    start(lab, chain, pki, **{end: files}).send(b"secret")
    getattr(chain, end).wait_for_log(words)
    assert summary(chain.listener)[0]["udp_out"] == 0


@pytest.mark.parametrize("end, revoked", [("listener", "near"), ("caller", "far")])
def test_a_reload_ends_only_the_sessions_that_no_longer_verify(lab, chain, pki, end, revoked):
    client = start(lab, chain, pki)
    proxy = getattr(chain, end)
    chain.carry(client)
    write_ca(lab, pki, end, "issuer.pem other.crl")
    proxy.signal(signal.SIGHUP)
    proxy.wait_for_log("reloaded")
    chain.carry(client)
    assert chain.caller.log.count("connected to") == 1

    write_ca(lab, pki, end, f"issuer.pem {revoked}.crl")
    proxy.signal(signal.SIGHUP)
    proxy.wait_for_log("certificate revoked")
    (chain.caller if end == "listener" else chain.listener).wait_for_log("no longer trusted")
    client.send(b"secret")
    assert summary(chain.listener)[0]["udp_out"] == 2


def test_a_host_with_a_final_dot_matches_its_certificate(lab, chain, pki):
    names = Names(lab, lab.a)
    names.write("hosts", f"{chain.far.address()} far.test far.test.")
    write_ca(lab, pki, "listener", "root.pem issuer.pem")
    chain.start_listener(**keys(pki, "far", "listener"))
    query = "&".join(f"{key}={value}" for key, value in keys(pki, "near", "listener").items())
    names.start_proxy(f"udp://127.0.0.1:{IN}",
                      f"dccp://far.test.:{PORT}?latency=20000&{query}").wait_for_log("listening on")
    chain.version = 4
    chain.carry(chain.client())
