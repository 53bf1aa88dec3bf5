"""What does one relay spend to serve a stream to many viewers?"""

import argparse
import json
import os
import re
import socket
import statistics
import sys
import time
from pathlib import Path

from lab import TIMEOUT, Lab, LabError, Process, program
from lab.daemon import Carrier

from . import results
from .relays import INPUT, INPUT_PORT, LOOPBACK, OUTPUT, OUTPUT_PORT, WIRE_PORT
from .results import Target, cell, progress, ratio
from .traffic import DATAGRAM_SIZE
from .usage import processor_seconds, resident_bytes
from .video import FFMPEG, make_video

SOURCES = ("ffmpeg", "pipe", "even")
RELAYS_IN_A_FILE = 250
PIPE = "stream.fifo"
UDP_GRO = 104
SETTLING = 1.0  # seconds, for slow starts to end

Figures = dict[str, float]
Medians = dict[str, dict[int, Figures]]  # by source, and by the number of viewers


def start_viewers(lab: Lab, url: str, count: int) -> list[Process]:
    """Each is a relay that pulls. They all write to one socket, which keeps nothing."""
    sink = lab.b.udp_socket(LOOPBACK, OUTPUT_PORT)
    sink.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    sink.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)  # to leave the cores to the server
    started = []
    for first in range(0, count, RELAYS_IN_A_FILE):
        settings = lab.new_path("viewers.conf")
        settings.write_text("relays = (" + ",".join(
            f'{{ name = "v{number}"; from = "{url}"; to = "udp://{OUTPUT}"; }}'
            for number in range(first, min(count, first + RELAYS_IN_A_FILE))) + ");")
        started.append(lab.b.start("dccp-proxy", "-c", settings))
    return started


def start_server(lab: Lab, source: str, url: str) -> Process:
    if source != "pipe":
        return lab.a.start("dccp-proxy", "--json", f"udp://{INPUT}", url)
    os.mkfifo(lab.directory / PIPE)
    return lab.a.start("sh", "-c", f'exec "$0" --json - "$1" <>{PIPE}', program("dccp-proxy"), url)


def start_source(lab: Lab, source: str, video: Path, options: argparse.Namespace) -> Process:
    if source != "even":
        output = PIPE if source == "pipe" else f"udp://{INPUT}?pkt_size={DATAGRAM_SIZE}"
        return lab.a.start(*FFMPEG, "-re", "-i", video, "-c", "copy", "-f", "mpegts",
                           *("-flush_packets", 1, "-y") * (source == "pipe"), output)
    count = options.mbit * 1e6 / 8 / DATAGRAM_SIZE * stream_seconds(options)
    return lab.a.start(program("tests/bench/udp-source"), LOOPBACK, INPUT_PORT, options.mbit,
                       DATAGRAM_SIZE, round(count))


def stream_seconds(options: argparse.Namespace) -> int:
    return int(SETTLING + options.seconds + 1)


def open_flows(server: Process) -> int:
    reports = server.text.split("\n")[:-1]
    return int(json.loads(reports[-1])["open_flows"]) if reports else 0


def measure(source: str, count: int, video: Path, options: argparse.Namespace) -> Figures:
    """Processor time is read within the steady stream, and memory at its end."""
    progress(f"{source}, {count} viewers")
    with Lab() as lab:
        near = Carrier(lab.a)
        server = start_server(lab, source,
                              near.listen_url(WIRE_PORT, mode="listen", max_flows=count))
        lab.a.wait_for_port(WIRE_PORT)
        viewers = start_viewers(lab, near.url(WIRE_PORT, mode="connect"), count)
        server.wait_until(lambda: open_flows(server) == count, "the viewers")
        sender = start_source(lab, source, video, options)
        time.sleep(SETTLING)
        began, used = time.monotonic(), processor_seconds([server.pid])
        time.sleep(options.seconds)
        cores = (processor_seconds([server.pid]) - used) / (time.monotonic() - began)
        memory = resident_bytes(server.pid)
        sender.wait(timeout=TIMEOUT)
        for process in server, *viewers:
            process.stop()
        offered, = totals(server, "udp_in_bytes")
        shares = [100 * got / offered for each in viewers for got in totals(each, "udp_out_bytes")]
    if len(shares) != count:
        raise LabError(f"{len(shares)} of {count} viewers reported")
    return {"cpu_percent": 100 * cores, "memory_mib": memory / 2**20,
            "mean_percent": statistics.mean(shares), "worst_percent": min(shares)}


def totals(relay: Process, counter: str) -> list[int]:
    """Of each relay of a process that has ended. A summary leaves out what is 0."""
    return [int(dict(re.findall(r"(\w+)=(\d+)", line)).get(counter, 0))
            for line in re.findall("traffic:.*", relay.log)]


def targets(medians: Medians, few: int, many: int) -> list[Target]:
    return [target for source, rows in medians.items() for target in (
        *(Target(f"{source}: {what} at {many} viewers / at {few}",
                 ratio(rows[many][name], rows[few][name]), at_most=many / few)
          for name, what in (("cpu_percent", "processor time"), ("memory_mib", "memory"))),
        Target(f"{source}: % delivered to the worst of {many}", rows[many]["worst_percent"],
               at_least=99))]


def print_tables(medians: Medians, few: int, many: int) -> None:
    columns = {"cpu_percent": "% of a core", "memory_mib": "memory, MiB",
               "mean_percent": "delivered, %", "worst_percent": "to the worst viewer, %"}
    results.print_table(("source", "viewers", *columns.values()), [
        (source, str(count), *(cell(figures[name], 1) for name in columns))
        for source, rows in medians.items() for count, figures in rows.items()])
    results.print_targets(targets(medians, few, many))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench fanout", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--sources", nargs="+", choices=SOURCES, default=SOURCES,
                        help="video from ffmpeg by UDP or by a pipe, or evenly paced datagrams")
    parser.add_argument("--viewers", metavar=("FEW", "MANY"), type=results.count, nargs=2,
                        default=(50, 500), help="the two audiences")
    parser.add_argument("--mbit", type=results.count, default=2, help="the stream's rate")
    parser.add_argument("--seconds", type=results.positive, default=3, help="the length of a run")
    parser.add_argument("--runs", type=results.count, default=3, help="runs to take each median of")
    results.add_arguments(parser, "fanout")
    return parser.parse_args()


def main() -> None:
    options = parse_arguments()
    machine = results.machine()
    with Lab() as studio:
        video = make_video(studio, options.mbit, stream_seconds(options))
        runs = [{source: {count: measure(source, count, video, options)
                          for count in options.viewers} for source in options.sources}
                for _ in range(options.runs)]
    medians = {source: {count: {name: statistics.median(run[source][count][name] for run in runs)
                                for name in figures} for count, figures in rows.items()}
               for source, rows in runs[0].items()}
    if options.json:
        options.json.write_text(json.dumps({"machine": machine, "medians": medians, "runs": runs}))
    with results.copied_to(options.page):
        print(f"{machine}. A stream of {options.mbit} Mbit/s; medians of {options.runs}.\n")
        print_tables(medians, *options.viewers)


if __name__ == "__main__":
    try:
        main()
    except LabError as failure:
        sys.exit(f"fanout: {failure}")
