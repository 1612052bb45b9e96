# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Flows as IPFIX (RFC 7011). A file (RFC 5655) is the same messages, one after the other."""

import struct
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.common._flows import WITH_TYPES
from litex_conflation.common._key_fields import parse_key_fields
from litex_conflation.formats.snapshots import _flows as flows
from litex_conflation.formats.snapshots import _wide_keys as wide
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.series import Frame

_VERSION                      = 10
_TEMPLATES, _OPTION_TEMPLATES = 2, 3 # The numbers of their sets.
_HEADER, _SET                 = struct.Struct(">2H3I"), struct.Struct(">2H")

# The meter's observation domain, and that of the messages about it. Each has its own sequence numbers. Within one
# domain, nfdump would take every record of losses for a gap, since it leaves those out of its count.
_METER, _EXPORTER = 1, 0

_LONGEST_MESSAGE = 1400 # It fits one Ethernet frame, also in a tunnel.
_TEMPLATES_EVERY = 32   # Messages. A collector that has started late, or has lost one, misses no more than these.

# A record's elements: the column, IANA's numbers for IPv4 and for IPv6, and the bytes, or 0 for an address's.
_ELEMENTS = [
    ("src",         8,   27, 0),
    ("dst",        12,   28, 0),
    ("prefix",      9,   29, 1),
    ("prefix",     13,   30, 1),
    ("protocol",    4,    4, 1),
    ("src_port",    7,    7, 2),
    ("dst_port",   11,   11, 2),
    ("icmp",       32,  139, 2),
    ("flags",       6,    6, 1), # With one byte, RFC 7125 takes the higher flags as unknown.
    ("events",      2,    2, 8),
    ("count",       1,    1, 8),
    ("first_time", 152, 152, 8),
    ("last_time",  153, 153, 8),
]

# The templates' numbers, by the IP version and whether the flows are ICMP's.
_FLOWS  = {(4, False): 256, (4, True): 257, (6, False): 258, (6, True): 259}
_LOSSES = 260

# Its scope is observationDomainId. Then come ignoredPacketTotalCount and ignoredLayer2FrameTotalCount.
_LOSSES_TEMPLATE = struct.pack(">9H", _LOSSES, 3, 1, 149, 4, 164, 8, 433, 8) + bytes(2)


class Session:
    """What one collector or one file is sent: it keeps the sequence numbers, and the totals of the meter's losses."""
    def __init__(self) -> None:
        self._sequences    = {_METER: 0, _EXPORTER: 0}
        self._packets_lost = self._frames_ignored = 0

    def messages(self, histogram: Histogram) -> Iterator[bytes]:
        """They begin with the templates, and end with the losses. Their export time is the snapshot's."""
        if not (isinstance(histogram, WideHistogram) and (info := histogram.info) and flows.has_flows(info)):
            raise UsageError("IPFIX needs the snapshots of a flow meter, as .npz or .json, and this is none")
        left_out              = histogram.left_out
        self._frames_ignored += info.dropped + sum(left_out.values())
        self._packets_lost   += info.dropped + sum(left_out.values()) - left_out.get("not_ip", 0)

        templates, sets = _flow_sets(histogram, info)
        losses          = struct.pack(">IQQ", _METER, self._packets_lost % 2**64, self._frames_ignored % 2**64)
        seconds         = int(info.time.timestamp()) % 2**32
        for number, (data, records) in enumerate(sets):
            if number % _TEMPLATES_EVERY == 0:
                yield self._message(_METER, _set(_TEMPLATES, templates), 0, seconds)
            yield self._message(_METER, data, records, seconds)
        yield self._message(_EXPORTER, _set(_OPTION_TEMPLATES, _LOSSES_TEMPLATE) + _set(_LOSSES, losses), 1, seconds)

    def _message(self, domain: int, sets: bytes, records: int, seconds: int) -> bytes:
        sequence                = self._sequences[domain]
        self._sequences[domain] = (sequence + records) % 2**32
        return _HEADER.pack(_VERSION, _HEADER.size + len(sets), seconds, sequence, domain) + sets


def _set(number: int, contents: bytes) -> bytes:
    return _SET.pack(number, _SET.size + len(contents)) + contents


def _flow_sets(histogram: WideHistogram, info: SnapshotInfo) -> tuple[bytes, list[tuple[bytes, int]]]:
    """The templates, and each data set with the number of its records."""
    columns = histogram.columns | {field.name: wide.bit_field(wide.as_rows(histogram.keys), field.shift, field.bits)
        for field in parse_key_fields(info.key_fields)}
    # A meter without times gives each flow those of its interval.
    clocks  = {name: np.full(len(histogram), clock, np.uint64)
        for name, clock in (("first_clock", info.start_clock), ("last_clock", info.end_clock))}
    columns |= {name: times//10**6 for name, times in flows.times_of(clocks | columns, info).items()}
    is_icmp  = np.isin(columns.get("protocol", np.zeros(len(histogram))), list(WITH_TYPES))

    templates, sets = b"", []
    for (version, of_icmp), number in _FLOWS.items():
        present = dict(columns)
        if of_icmp and "protocol" in present:
            present["icmp"] = present.pop("dst_port")
            present         = {name: each for name, each in present.items() if name not in ("src_port", "flags")}
        elements = [(name, ipv4 if version == 4 else ipv6, size or (4 if version == 4 else 16))
            for name, ipv4, ipv6, size in _ELEMENTS if name in present]
        templates += _SET.pack(number, len(elements)) + b"".join(_SET.pack(*each[1:]) for each in elements)

        chosen = (columns["ip_version"] == version) & (is_icmp == of_icmp)
        rows   = np.hstack([wide.resized(wide.as_rows(present[name][chosen]), size) for name, _, size in elements])
        most   = (_LONGEST_MESSAGE - _HEADER.size - _SET.size)//rows.shape[1]
        sets  += [(_set(number, (part := rows[start:start + most]).tobytes()), len(part))
            for start in range(0, len(rows), most)]
    return templates, sets


def write(file: IO[bytes], histogram: Histogram, info: SnapshotInfo | None) -> None:
    file.writelines(Session().messages(histogram))


def write_frames(file: IO[bytes], frames: Iterable[Frame], info: Callable[[], SnapshotInfo | None], *,
    has_clocks: bool) -> None:
    session = Session()
    for frame in frames:
        file.writelines(session.messages(frame.histogram))
