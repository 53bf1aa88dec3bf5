"""What tshark makes of the DCCP in a capture."""

from .capture import Capture
from .waiting import LabError

# RFC 4340 5.1, RFC 5596 2.2.1
TYPES = ("Request", "Response", "Data", "Ack", "DataAck", "CloseReq", "Close", "Reset", "Sync",
         "SyncAck", "Listen")
DCCP = "dccp && !icmp && !icmpv6"  # an ICMP error quotes part of a packet
FIELDS = ("frame.number", "ip.src", "ipv6.src", "dccp.type", "dccp.reset_code",
          "dccp.checksum.status", "_ws.malformed", "_ws.expert.severity", "_ws.expert.message")
CHECKSUM_GOOD = "1"
SEVERITY_WARNING = 0x600000


def packet_types(capture: Capture) -> list[str]:
    return [TYPES[int(row["dccp.type"])] for row in capture.packets(DCCP, *FIELDS)]


def reset_codes(capture: Capture) -> list[int]:
    codes = [row["dccp.reset_code"] for row in capture.packets(DCCP, *FIELDS)]
    return [int(code) for code in codes if code]


def is_faulty(row: dict[str, str]) -> bool:
    severities = [int(level) for level in row["_ws.expert.severity"].split(",") if level]
    return (row["dccp.checksum.status"] != CHECKSUM_GOOD or bool(row["_ws.malformed"])
            or any(level >= SEVERITY_WARNING for level in severities))


def assert_well_formed(capture: Capture, *sources: str) -> None:
    """Each of these addresses sent some DCCP, and tshark finds fault with none of it."""
    for source in sources:
        sent = [row for row in capture.packets(DCCP, *FIELDS)
                if source in (row["ip.src"], row["ipv6.src"])]
        faulty = [row for row in sent if is_faulty(row)]
        if not sent:
            raise LabError(f"the capture has no DCCP from {source}")
        if faulty:
            raise LabError(f"tshark finds fault with {len(faulty)} packets, first {faulty[0]}")
