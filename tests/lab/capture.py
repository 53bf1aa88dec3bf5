"""Packet captures, taken by tcpdump and read by tshark."""

import os
import re
import socket
import subprocess
from pathlib import Path

from .host import Host
from .waiting import LabError

# An Ethernet frame of the local experimental type, which no stack answers.
END_MARK = b"\xff" * 6 + b"\x02" + b"\x00" * 5 + b"\x88\xb5" + b"end of the lab's capture" * 2

# Most of a short run of tshark is its start, and a quarter of that is page faults in the heap.
ROOMY_HEAP = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1:glibc.malloc.top_pad=16777216"}

# Newer versions of tshark print these words where 4.0 prints the digits.
BOOLEANS = {"True": "1", "False": "0"}


def run_tshark(path: Path, *arguments: str) -> str:
    done = subprocess.run(
        ["tshark", "-n", "-r", path, "-o", "dccp.check_checksum:TRUE",
         "-o", "ip.check_checksum:TRUE", *arguments],
        stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120,
        env={**os.environ, **ROOMY_HEAP})
    if done.returncode != 0:
        raise LabError(f"tshark failed on {path}:\n{done.stderr}")
    return done.stdout


def tshark(path: Path, display_filter: str, *fields: str) -> list[dict[str, str]]:
    """The fields of each matching packet. Repeats of a field are joined by commas. True is 1."""
    fields = fields or ("frame.number",)
    shown = run_tshark(path, "-o", "dccp.relative_sequence_numbers:FALSE", "-Y", display_filter,
                       "-T", "fields", *(f"-e{field}" for field in fields))
    return [{field: ",".join(BOOLEANS.get(item, item) for item in value.split(","))
             for field, value in zip(fields, line.split("\t"))} for line in shown.splitlines()]


class Capture:
    """Made by Lab.capture(). Everything on one Ethernet device, until stop() or packets()."""

    def __init__(self, host: Host, device: str) -> None:
        self.path = Path(f"{host.lab.new_path(f'{host.name}-{device}')}.pcap")
        self._host = host
        self._device = device
        self._answers: dict[tuple[str, ...], list[dict[str, str]]] = {}
        self._tcpdump = host.start("tcpdump", "-i", device, "-w", self.path, "--packet-buffered",
                                   "--buffer-size=32768", "--relinquish-privileges=root")
        self._tcpdump.wait_for_log("listening on")

    def stop(self) -> Path:
        if self._tcpdump.running:
            self._flush()
            self._tcpdump.stop()
            if not re.search("^0 packets dropped by kernel", self._tcpdump.log, re.MULTILINE):
                raise LabError(f"the capture is incomplete:\n{self._tcpdump.log}")
        return self.path

    def _flush(self) -> None:
        """tcpdump discards what it has not yet read when it stops, so see a last frame through."""
        with self._host.namespace.entered():
            wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)

        def marked() -> bool:
            wire.sendto(END_MARK, (self._device, 0))
            return END_MARK in self.path.read_bytes()
        with wire:
            self._tcpdump.wait_until(marked, "tcpdump to catch up")

    def packets(self, display_filter: str, *fields: str) -> list[dict[str, str]]:
        query = (display_filter, *fields)
        if query not in self._answers:  # tshark is slow to start
            self._answers[query] = tshark(self.stop(), *query)
        return self._answers[query]
