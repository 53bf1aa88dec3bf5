"""tshark as a second opinion: on the packets we send, and on how we read those of others."""

import json
import os
import socket
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from lab import LabError, program, wait_for
from lab.capture import run_tshark
from lab.process import SOURCE
from lab.wire import DCCP, assert_well_formed, packet_types

CAPTURES = Path(os.environ.get("DCCP_CAPTURES") or SOURCE.parent / "shared" / "captures")
HEADER_FIELDS = ("srcport", "dstport", "data_offset", "ccval", "cscov", "checksum.status", "type",
                 "x", "seq_raw", "ack_raw", "service_code", "reset_code", "data1", "data2", "data3")


def read_by_tshark(path):
    packets = []
    pdml = ElementTree.fromstring(run_tshark(path, "-Y", DCCP, "-T", "pdml", "-J", "dccp"))
    for dccp in pdml.iterfind("packet/proto[@name='dccp']"):
        shown = {field.get("name"): field.get("show") for field in dccp}
        packet = {name: json.loads(shown[f"dccp.{name}"].lower())
                  for name in HEADER_FIELDS if f"dccp.{name}" in shown}
        packet["options"] = [option.get("value") for option in
                             dccp.iterfind("field/field[@name='dccp.option_type']")
                             if option.get("show") != "0"]
        packets.append(packet)
    return packets


def read_by_us(path):
    """tshark takes the packets out of their IP headers, with its own DCCP dissector off."""
    lines = run_tshark(
        path, "--disable-protocol", "dccp", "-Y", "(ip.proto == 33 || ipv6.nxt == 33) && data",
        "-T", "fields", "-E", "separator=/s",
        *(f"-e{name}" for name in ("ip.src", "ip.dst", "ipv6.src", "ipv6.dst", "data.data")))
    done = subprocess.run([program("tests/e2e/dissect")], input=lines, stdout=subprocess.PIPE,
                          text=True, check=True, timeout=120)
    return [json.loads(line) for line in done.stdout.splitlines()]


def agreed_packets(path):
    ours, theirs = read_by_us(path), read_by_tshark(path)
    for number, (our, their) in enumerate(zip(ours, theirs, strict=True), 1):
        assert our == their, f"DCCP packet {number} of {path.name}"
    return ours


@pytest.mark.parametrize("name, packets, bad_checksums", [
    ("tcpdump/dccp_partial_csum_v4_simple.pcap", 7, 0),
    ("tcpdump/dccp_partial_csum_v4_longer.pcap", 15, 0),
    ("tcpdump/dccp_partial_csum_v6_simple.pcap", 7, 0),
    ("tcpdump/dccp_partial_csum_v6_longer.pcap", 9, 0),
    ("wireshark-wiki/dccp_trace.pcap.gz", 5058, 55),
    ("netperfmeter/multi.pcap.gz", 3583, 0),
])
def test_parser_agrees_with_tshark(name, packets, bad_checksums):
    if not CAPTURES.is_dir():
        pytest.skip(f"no public captures in {CAPTURES}; docs/testing.md says where to get them")
    agreed = agreed_packets(CAPTURES / name)
    assert len(agreed) == packets
    assert sum(not packet["checksum.status"] for packet in agreed) == bad_checksums
    assert any(packet["options"] for packet in agreed)


def test_tshark_finds_no_fault_in_our_packets(lab, daemons, version):
    near, far = daemons
    capture = lab.capture(lab.a)
    lab.a.run("dccpcat", far.url(7001, version), expect=1)
    server = lab.b.start("dccpcat", "--listen", "--echo", far.listen_url(7000))
    far.wait_for_listener(7000)
    client = lab.a.start("dccpcat", far.url(7000, version))
    client.write("first\n")
    client.wait_for_output("first")

    # Odd and even lengths for the checksum, and gaps for the Ack Vectors.
    lab.lose_every(20)
    client.write("".join("x" * length + "\n" for length in range(0, 1300, 7)))
    wait_for(lambda: lab.dropped() >= 5, "some loss")
    lab.heal()
    client.wait_until(lambda: client.write("last\n") or "last" in client.text, "the last echo")
    server.stop()
    client.wait(expect=None)  # it fails if a spare "last" was still waiting to go

    assert set(packet_types(capture)) >= {"Request", "Response", "Data", "Ack", "DataAck",
                                          "CloseReq", "Close", "Reset"}
    assert_well_formed(capture, near.address(version), far.address(version))
    assert agreed_packets(capture.path)


@pytest.mark.parametrize("packet", [
    "1000 2000 05 00 0000 01 00 000000000001 00000000",
    "1000 2000 05 00 0000 01 00 000000000001",
], ids=["bad-checksum", "cut-short"])
def test_tshark_would_find_a_fault(lab, version, packet):
    capture = lab.capture(lab.a)
    raw = lab.a.socket(version, socket.SOCK_RAW, 33)
    raw.sendto(bytes.fromhex(packet), (lab.a.gateway(version), 0))
    with pytest.raises(LabError, match="finds fault with 1 packets"):
        assert_well_formed(capture, lab.a.address(version))
