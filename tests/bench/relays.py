"""Ways to carry UDP from a port on host a to a port on host b. Each returns once it is ready."""

import argparse
import ctypes
import os
import re
import socket
from pathlib import Path
from typing import Callable, NamedTuple, Optional

from lab import Lab, LabError, Process, endpoint, program, wait_for
from lab.daemon import Carrier
from lab.process import BUILD
from lab.sandbox import libc

SOURCE_PORT = 4000
INPUT_PORT = 5000
WIRE_PORT = 7000
OUTPUT_PORT = 6000
LOOPBACK = "127.0.0.1"
INPUT = f"{LOOPBACK}:{INPUT_PORT}"
OUTPUT = f"{LOOPBACK}:{OUTPUT_PORT}"
PROBE = bytes(188)

BUFFER = 8 << 20  # what dccp-proxy asks for its UDP sockets
SYS_PIDFD_GETFD = 438
SRT_AES = "passphrase=only-a-benchmark&pbkeylen=16"
# By default SRT's buffers hold 8,192 packets, for the whole latency, and it sends 1 Gbit/s at most.
SRT_TUNED = "fc=131072&rcvbuf=190000000&sndbuf=190000000&maxbw=2500000000"


class Setup(NamedTuple):
    """What a relay is told beside its name. Each takes what applies to it."""
    latency_ms: Optional[int] = None  # by default, 120 ms for all
    keys: str = ""  # for both of our relays
    caller_keys: str = ""
    build: Path = BUILD  # of our programs
    # Where host a has several uplinks: the address of b that each leads to, and its weight.
    uplinks: tuple[tuple[str, int], ...] = ()


def query(*keys: str) -> str:
    """Joins strings like "a=1&b=2" into the end of a URL. The last value of a key counts."""
    pairs = {pair.partition("=")[0]: pair for text in keys for pair in text.split("&") if pair}
    return "?" + "&".join(pairs.values()) if pairs else ""


def latency_key(setup: Setup) -> str:
    return f"latency={setup.latency_ms}" if setup.latency_ms else ""


def dccp(lab: Lab, keys: str = "", link: str = "tun", version: int = 4, dtls: bool = False,
         setup: Setup = Setup()) -> None:
    """Both proxies get the URL keys, as in "ccid=3&latency=200". `gather` goes to the UDP URL."""
    _, far = (Carrier(host) if link == "direct" else host.daemon(link=link, build=setup.build)
              for host in (lab.a, lab.b))
    listener_keys = caller_keys = ""
    if dtls:  # A certificate gets AES-GCM; a pre-shared key would get ChaCha20.
        lab.b.configure("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                        "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=far", "-addext",
                        f"subjectAltName=IP:{far.address()}", "-keyout", "far.key",
                        "-out", "far.pem")
        listener_keys, caller_keys = "cert=far.pem&key=far.key", "ca=far.pem"
    keys = "&".join((latency_key(setup), setup.keys, keys))
    if setup.uplinks and setup.build == BUILD:  # an older build may lack the key
        caller_keys += "&multipath=bond"
    gather, keys = re.findall(r"\bgather=\w+", keys), re.sub(r"\bgather=\w+", "", keys)
    lab.b.start("dccp-proxy", far.listen_url(WIRE_PORT) + query(listener_keys, keys),
                f"udp://{OUTPUT}", build=setup.build).wait_for_log("listening on")
    lab.a.start("dccp-proxy", f"udp://{INPUT}{query(*gather)}",
                far.url(WIRE_PORT, version) + query(caller_keys, keys, setup.caller_keys),
                build=setup.build)
    lab.a.wait_for_port(INPUT_PORT)


def socat(lab: Lab) -> None:
    wire = endpoint(lab.b.address(), WIRE_PORT)
    for host, port, to in (lab.b, WIRE_PORT, OUTPUT), (lab.a, INPUT_PORT, wire):
        host.start("socat", "-u", f"UDP4-RECV:{port},rcvbuf={BUFFER}", f"UDP4-SENDTO:{to}")
        host.wait_for_port(port)


def bare(lab: Lab, size: int = 1316) -> None:
    """Forwarders that do no work of their own, and take only datagrams of one size."""
    forward, wire = program("tests/bench/udp-forward"), (lab.b.address(), WIRE_PORT)
    lab.b.start(forward, "-g", *wire, LOOPBACK, OUTPUT_PORT, size)
    lab.b.wait_for_port(WIRE_PORT)
    lab.a.start(forward, LOOPBACK, INPUT_PORT, *wire, size)
    lab.a.wait_for_port(INPUT_PORT)


def srt(lab: Lab, setup: Setup, *keys: str) -> None:
    options = query(latency_key(setup), *keys)
    quiet = ("srt-live-transmit", "-q", "-ll", "fatal")  # or it logs each packet that it drops
    lab.b.start(*quiet, f"srt://:{WIRE_PORT}{options}", f"udp://{OUTPUT}")
    lab.b.wait_for_port(WIRE_PORT)
    lab.a.start(*quiet, f"udp://{INPUT}?rcvbuf={BUFFER}",
                f"srt://{lab.b.address()}:{WIRE_PORT}{options}")
    wait_until_it_relays(lab)


def rist(lab: Lab, setup: Setup) -> None:
    """Its own default buffer is a second, so it is always given one."""
    wires = [f"{address}:{WIRE_PORT}?buffer={setup.latency_ms or 120}&weight={weight}"
             for address, weight in setup.uplinks or [(lab.b.address(), 5)]]
    lab.b.start("ristreceiver", "-v", 3, "-S", 0, "-o", f"udp://{OUTPUT}",
                "-i", ",".join(f"rist://@{wire}" for wire in wires))
    lab.b.wait_for_port(WIRE_PORT)
    sender = lab.a.start("ristsender", "-v", 3, "-S", 0, "-i", f"udp://@{INPUT}",
                         "-o", ",".join(f"rist://{wire}" for wire in wires))
    wait_until_it_relays(lab)
    enlarge_input_buffer(sender)


def enlarge_input_buffer(relay: Process) -> None:
    """ristsender has no option for this, and ffmpeg's first burst overflows the system's default.

    An administrator would raise net.core.rmem_default, but that is not private to a namespace.
    """
    with open(os.pidfd_open(relay.pid)) as process:
        for entry in Path(f"/proc/{relay.pid}/fd").iterdir():
            if not entry.is_socket():
                continue
            copy = libc.syscall(SYS_PIDFD_GETFD, process.fileno(), int(entry.name), 0)
            if copy < 0:
                raise LabError(f"cannot reach the sockets of {relay.name}: "
                               + os.strerror(ctypes.get_errno()))
            with socket.socket(fileno=copy) as shared:
                if shared.getsockname() == (LOOPBACK, INPUT_PORT):
                    shared.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER)


def wait_until_it_relays(lab: Lab) -> None:
    """For relays that discard what comes before their handshake."""
    with (lab.a.udp_socket(LOOPBACK, SOURCE_PORT) as source,
          lab.b.udp_socket(LOOPBACK, OUTPUT_PORT) as sink):
        sink.settimeout(0.2)

        def probe_arrives() -> bool:
            source.sendto(PROBE, (LOOPBACK, INPUT_PORT))
            try:
                return bool(sink.recv(len(PROBE)))
            except TimeoutError:
                return False
        wait_for(probe_arrives, "the relay to connect")


Starter = Callable[[Lab, Setup], None]
PEERS: dict[str, Starter] = {"socat": lambda lab, _: socat(lab), "srt": srt, "rist": rist}
VARIANTS: dict[str, Starter] = {
    "bare": lambda lab, _: bare(lab),
    "srt+aes": lambda lab, setup: srt(lab, setup, SRT_AES),
    "srt+tuned": lambda lab, setup: srt(lab, setup, SRT_TUNED),
    "srt+tuned+aes": lambda lab, setup: srt(lab, setup, SRT_TUNED, SRT_AES),
}
SCHEMES = {"dccp": "tun", "dccp+host": "host", "dccp+udp": "udp", "dccp+direct": "direct"}
HELP = (f"{', '.join([*PEERS, *VARIANTS, *SCHEMES])}; ours take +dtls or +passphrase, and "
        "any URL keys, as in 'dccp+udp+dtls?ccid=3'")


def is_ours(name: str) -> bool:
    return name.startswith("dccp")


def by_name(name: str) -> Starter:
    """A peer or its variant, or one of SCHEMES with any "+dtls" or "+passphrase", and "?KEYS"."""
    scheme, _, keys = name.partition("?")
    if scheme.endswith("+passphrase"):
        scheme, keys = scheme.removesuffix("+passphrase"), f"passphrase=only-a-benchmark&{keys}"
    clear = scheme.removesuffix("+dtls")
    if clear in SCHEMES:
        return lambda lab, setup: dccp(lab, keys, SCHEMES[clear], dtls=clear != scheme, setup=setup)
    if name in PEERS or name in VARIANTS:
        return {**PEERS, **VARIANTS}[name]
    raise argparse.ArgumentTypeError(f"no relay is called {name!r}")


def start(lab: Lab, name: str, setup: Setup = Setup()) -> None:
    by_name(name)(lab, setup)


def name_argument(text: str) -> str:
    by_name(text)
    return text


def build_argument(text: str) -> Path:
    if not Path(text, "dccp-proxy").is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a build directory with dccp-proxy in it")
    return Path(text).resolve()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keys", default="", help="more URL keys for both of our relays")
    parser.add_argument("--caller-keys", metavar="KEYS", default="",
                        help="more URL keys for our relay that calls, and sends")
    parser.add_argument("--build", metavar="DIR", type=build_argument, default=BUILD,
                        help="take dccpd and dccp-proxy from this build directory")
