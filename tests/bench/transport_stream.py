"""Is what a relay passed on a valid transport stream (ITU-T H.222.0), made of the source's parts?

This shares no code with the relay, and knows nothing of codecs.
"""

from collections import Counter, defaultdict
from typing import Iterator, NamedTuple

PACKET_SIZE = 188
SYNC = 0x47
NULL_PID = 0x1fff
PES_START = b"\0\0\1"


class Contents(NamedTuple):
    broken_packets: int
    counter_errors: int
    clocks: list[tuple[int, bytes]]  # each with its PID, as are the next two
    sections: list[tuple[int, bytes]]
    pes_packets: list[tuple[int, bytes]]


class Faults(NamedTuple):
    """Each is a count."""
    broken_packets: int  # out of step, or with an impossible header
    counter_errors: int
    lost_clocks: int
    lost_tables: int
    altered: int  # PCRs, sections and PES packets that the source does not have in that order

    def __str__(self) -> str:
        return ", ".join(f"{count} {name.replace('_', ' ')}"
                         for name, count in self._asdict().items() if count) or "valid"


def is_well_formed(packet: bytes) -> bool:
    """2.4.3.3 and 2.4.3.5: the adaptation field fills the packet exactly if there is no payload."""
    if len(packet) < PACKET_SIZE or packet[0] != SYNC:
        return False
    control = packet[3] >> 4 & 3
    return (control == 1 or control == 2 and packet[4] == 183 and not packet[1] & 0x40
            or control == 3 and packet[4] < 183)


def split_sections(unit: bytes) -> Iterator[bytes]:
    rest = unit[1 + unit[0]:]
    while len(rest) >= 3 and rest[0] != 0xff:
        length = 3 + (int.from_bytes(rest[1:3], "big") & 0xfff)
        yield rest[:length]
        rest = rest[length:]


def parse(stream: bytes) -> Contents:
    broken = counter_errors = 0
    counters: dict[int, int] = {}
    clocks = []
    units: dict[int, list[list[bytes]]] = defaultdict(lambda: [[]])
    for start in range(0, len(stream), PACKET_SIZE):
        packet = stream[start:start + PACKET_SIZE]
        if not is_well_formed(packet):
            broken += 1
            continue
        pid = (packet[1] & 0x1f) << 8 | packet[2]
        if pid == NULL_PID:
            continue
        has_payload = packet[3] >> 4 & 1
        adaptation = packet[4:5 + packet[4]] if packet[3] & 0x20 else b""
        if len(adaptation) >= 8 and adaptation[1] & 0x10:
            clocks.append((pid, adaptation[2:8]))
        # 2.4.3.3: only a packet with payload advances the counter. No source here repeats one.
        counter = packet[3] & 0xf
        counter_errors += pid in counters and counter != (counters[pid] + has_payload) % 16
        counters[pid] = counter
        if packet[1] & 0x40:
            units[pid].append([])
        if has_payload:
            units[pid][-1].append(packet[4 + len(adaptation):])
    whole = [(pid, b"".join(parts)) for pid in sorted(units) for parts in units[pid] if parts]
    return Contents(broken, counter_errors, sorted(clocks, key=lambda clock: clock[0]),
                    [(pid, section) for pid, unit in whole if not unit.startswith(PES_START)
                     for section in split_sections(unit)],
                    [(pid, unit) for pid, unit in whole if unit.startswith(PES_START)])


def strangers(part: list[tuple[int, bytes]], whole: list[tuple[int, bytes]]) -> int:
    """How many of `part` are not in `whole`, or come before one that they should follow."""
    places = {item: place for place, item in enumerate(whole)}
    count, last = 0, -1
    for item in part:
        place = places.get(item, -1)
        count += place < max(last, 0)
        last = max(last, place)
    return count


def faults(source: Contents, arrived: bytes) -> Faults:
    got = parse(arrived)
    return Faults(got.broken_packets, got.counter_errors,
                  (Counter(source.clocks) - Counter(got.clocks)).total(),
                  (Counter(source.sections) - Counter(got.sections)).total(),
                  strangers(got.clocks, source.clocks)
                  + (Counter(got.sections) - Counter(source.sections)).total()
                  + strangers(got.pes_packets, source.pes_packets))
