"""Ways to carry UDP from a port on host a to a port on host b. Each returns once it is ready."""

import re
from typing import Callable

from lab import Daemon, Lab, endpoint, wait_for

SOURCE_PORT = 4000
INPUT_PORT = 5000
WIRE_PORT = 7000
OUTPUT_PORT = 6000
LOOPBACK = "127.0.0.1"
INPUT = f"{LOOPBACK}:{INPUT_PORT}"
OUTPUT = f"{LOOPBACK}:{OUTPUT_PORT}"

BUFFER = 8 << 20  # what dccp-proxy asks for its UDP sockets
SRT_AES = "passphrase=only-a-benchmark&pbkeylen=16"
# By default SRT's buffers hold 8,192 packets, for the whole latency, and it sends 1 Gbit/s at most.
SRT_TUNED = "fc=131072&rcvbuf=190000000&sndbuf=190000000&maxbw=2500000000"


def dccp(lab: Lab, keys: str = "", link: str = "tun", version: int = 4) -> None:
    """Both proxies get the URL keys, as in "ccid=3&latency=200"."""
    lab.a.daemon(link=link)
    far = lab.b.daemon(link=link)
    query = f"?{keys}" if keys else ""
    start_proxies(lab, far, far.listen_url(WIRE_PORT) + query, far.url(WIRE_PORT, version) + query)


def dccp_with_dtls(lab: Lab, keys: str = "", link: str = "tun") -> None:
    """With a certificate, which gets AES-GCM; a pre-shared key would get ChaCha20."""
    lab.a.daemon(link=link)
    far = lab.b.daemon(link=link)
    lab.b.configure("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=far", "-addext",
                    f"subjectAltName=IP:{far.address()}", "-keyout", "far.key", "-out", "far.pem")
    more = f"&{keys}" if keys else ""
    start_proxies(lab, far, far.listen_url(WIRE_PORT, cert="far.pem", key="far.key") + more,
                  far.url(WIRE_PORT, ca="far.pem") + more)


def start_proxies(lab: Lab, far: Daemon, listen_url: str, connect_url: str) -> None:
    """Moves a last key `gather` to the UDP URL, where it belongs."""
    gather = "".join(re.findall(r"(?<=[?&])gather=\d+$", connect_url))
    listen_url, connect_url = (url.removesuffix(gather).rstrip("?&")
                               for url in (listen_url, connect_url))
    lab.b.start("dccp-proxy", listen_url, f"udp://{OUTPUT}")
    far.wait_for_listener(WIRE_PORT)
    lab.a.start("dccp-proxy", f"udp://{INPUT}?{gather}".rstrip("?"), connect_url)
    lab.a.wait_for_port(INPUT_PORT)


def socat(lab: Lab) -> None:
    wire = endpoint(lab.b.address(), WIRE_PORT)
    for host, port, to in (lab.b, WIRE_PORT, OUTPUT), (lab.a, INPUT_PORT, wire):
        host.start("socat", "-u", f"UDP4-RECV:{port},rcvbuf={BUFFER}", f"UDP4-SENDTO:{to}")
        host.wait_for_port(port)


def srt(lab: Lab, *keys: str) -> None:
    query = "?" + "&".join(keys) if keys else ""
    quiet = ("srt-live-transmit", "-q", "-ll", "fatal")  # or it logs each packet that it drops
    lab.b.start(*quiet, f"srt://:{WIRE_PORT}{query}", f"udp://{OUTPUT}")
    lab.b.wait_for_port(WIRE_PORT)
    lab.a.start(*quiet, f"udp://{INPUT}?rcvbuf={BUFFER}",
                f"srt://{lab.b.address()}:{WIRE_PORT}{query}")
    wait_until_it_relays(lab)


def rist(lab: Lab) -> None:
    """With SRT's default buffer of 120 ms, which is ours too; RIST's own is a second."""
    wire = f"{lab.b.address()}:{WIRE_PORT}?buffer=120"
    lab.b.start("ristreceiver", "-v", 3, "-S", 0, "-i", f"rist://@{wire}", "-o", f"udp://{OUTPUT}")
    lab.b.wait_for_port(WIRE_PORT)
    lab.a.start("ristsender", "-v", 3, "-S", 0, "-i", f"udp://@{INPUT}", "-o", f"rist://{wire}")
    wait_until_it_relays(lab)


def wait_until_it_relays(lab: Lab) -> None:
    """For relays that discard what comes before their handshake."""
    with (lab.a.udp_socket(LOOPBACK, SOURCE_PORT) as source,
          lab.b.udp_socket(LOOPBACK, OUTPUT_PORT) as sink):
        sink.settimeout(0.2)

        def probe_arrives() -> bool:
            source.sendto(bytes(188), (LOOPBACK, INPUT_PORT))
            try:
                return bool(sink.recv(188))
            except TimeoutError:
                return False
        wait_for(probe_arrives, "the relay to connect")


PEERS: dict[str, Callable[[Lab], None]] = {"socat": socat, "srt": srt, "rist": rist}
VARIANTS: dict[str, Callable[[Lab], None]] = {
    "srt+aes": lambda lab: srt(lab, SRT_AES),
    "srt+tuned": lambda lab: srt(lab, SRT_TUNED),
    "srt+tuned+aes": lambda lab: srt(lab, SRT_TUNED, SRT_AES),
}
SCHEMES = {"dccp": "tun", "dccp+host": "host", "dccp+udp": "udp"}


def is_ours(name: str) -> bool:
    return name.startswith("dccp")


def by_name(name: str) -> Callable[[Lab], None]:
    """A peer or its variant, or one of SCHEMES with any "+dtls" and "?KEYS"; else ValueError."""
    scheme, _, keys = name.partition("?")
    if scheme in SCHEMES:
        return lambda lab: dccp(lab, keys, SCHEMES[scheme])
    clear = scheme.removesuffix("+dtls")
    if clear in SCHEMES:
        return lambda lab: dccp_with_dtls(lab, keys, SCHEMES[clear])
    if name in PEERS or name in VARIANTS:
        return {**PEERS, **VARIANTS}[name]
    raise ValueError(f"no relay is called {name!r}")
