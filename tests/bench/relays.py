"""Ways to carry UDP from a port on host a to a port on host b. Each returns once it is ready."""

from typing import Callable

from lab import Lab, endpoint, wait_for

INPUT_PORT = 5000
WIRE_PORT = 7000
OUTPUT_PORT = 6000
LOOPBACK = "127.0.0.1"
INPUT = f"{LOOPBACK}:{INPUT_PORT}"
OUTPUT = f"{LOOPBACK}:{OUTPUT_PORT}"


def dccp(lab: Lab, keys: str = "", link: str = "tun", version: int = 4) -> None:
    """Both proxies get the URL keys, as in "ccid=3&latency=200"."""
    lab.a.daemon(link=link)
    far = lab.b.daemon(link=link)
    query = f"?{keys}" if keys else ""
    lab.b.start("dccp-proxy", far.listen_url(WIRE_PORT) + query, f"udp://{OUTPUT}")
    far.wait_for_listener(WIRE_PORT)
    lab.a.start("dccp-proxy", f"udp://{INPUT}", far.url(WIRE_PORT, version) + query)
    lab.a.wait_for_port(INPUT_PORT)


def socat(lab: Lab) -> None:
    wire = endpoint(lab.b.address(), WIRE_PORT)
    lab.b.start("socat", "-u", f"UDP4-RECV:{WIRE_PORT}", f"UDP4-SENDTO:{OUTPUT}")
    lab.a.start("socat", "-u", f"UDP4-RECV:{INPUT_PORT}", f"UDP4-SENDTO:{wire}")
    lab.b.wait_for_port(WIRE_PORT)
    lab.a.wait_for_port(INPUT_PORT)


def srt(lab: Lab) -> None:
    lab.b.start("srt-live-transmit", "-q", f"srt://:{WIRE_PORT}", f"udp://{OUTPUT}")
    lab.b.wait_for_port(WIRE_PORT)
    lab.a.start("srt-live-transmit", "-q", f"udp://{INPUT}", f"srt://{lab.b.address()}:{WIRE_PORT}")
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
    with lab.a.udp_socket() as source, lab.b.udp_socket(LOOPBACK, OUTPUT_PORT) as sink:
        sink.settimeout(0.5)

        def probe_arrives() -> bool:
            source.sendto(bytes(188), (LOOPBACK, INPUT_PORT))
            try:
                return bool(sink.recv(188))
            except TimeoutError:
                return False
        wait_for(probe_arrives, "the relay to connect")


PEERS: dict[str, Callable[[Lab], None]] = {"socat": socat, "srt": srt, "rist": rist}
SCHEMES = {"dccp": "tun", "dccp+host": "host", "dccp+udp": "udp"}


def by_name(name: str) -> Callable[[Lab], None]:
    """A peer, or one of SCHEMES with any "?KEYS". Raises ValueError for anything else."""
    scheme, _, keys = name.partition("?")
    if scheme in SCHEMES:
        return lambda lab: dccp(lab, keys, SCHEMES[scheme])
    if name in PEERS:
        return PEERS[name]
    raise ValueError(f"no relay is called {name!r}")
