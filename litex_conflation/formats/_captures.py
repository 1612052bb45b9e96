# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading pcap and pcapng files, as Ethernet frames."""

import io
import itertools
import re
import struct
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from litex_conflation.common import UsageError
from litex_conflation.formats._link_layers import as_ethernet
from litex_conflation.formats.text.source import FilePath, open_source

_LONGEST_FRAME = 2**20
_LONGEST_BLOCK = 2**24
_BATCH_BYTES   = 2**22
_LAST_TIME     = 2**63 - 2**32 # In the year 2262.

# A pcap's magic number, with the nanoseconds of its times' unit and the bytes of a record's header.
_PCAP = {0xa1b2c3d4: (1000, 16), 0xa1b23c4d: (1, 16), 0xa1b2cd34: (1000, 24)}

_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 0x0a0d0d0a, 1, 2, 3, 6 # Kinds of pcapng's blocks,
_FLAGS, _TIME_UNIT, _TIME_OFFSET                           = 2, 9, 14               # and of their options.
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}

# After Ethernet's addresses and any VLAN tags: IPv4 or IPv6, with a length of 0.
_STATES_NO_LENGTH = re.compile(rb"(?s).{12}(?:(?:\x81\0|\x88\xa8)..)*(?:\x08\0..|\x86\xdd....)\0\0")


class Packet(NamedTuple):
    """`time` is in nanoseconds since 1970. `length` is the frame's on the wire, and `frame` may be only its start."""
    time:   int
    frame:  bytes
    length: int
    is_bad: bool


class _Interface(NamedTuple):
    link_type:   int
    snap_length: int
    per_second:  int
    offset:      int


class Capture:
    """Iterate over it for the packets."""
    def __init__(self, path: FilePath) -> None:
        self.frames                     = 0
        self._unsupported: Counter[int] = Counter() # By the link type.
        self._unmeasured                = 0
        self._timeless                  = 0
        self._path                      = path

    @property
    def warnings(self) -> list[str]:
        """For the packets so far."""
        odd = {f"link type {link_type} is not supported; its frames count as not IP": frames
            for link_type, frames in self._unsupported.items()} | {
            "sliced frames whose IP header states no length count only the bytes that were captured": self._unmeasured,
            "frames with an impossible time get that of the frame before":                            self._timeless}
        return [f"{text}: {frames:,}" for text, frames in odd.items() if frames]

    def __iter__(self) -> Iterator[Packet]:
        with open_source(self._path) as source:
            self._label, self._file = source.label, io.BufferedReader(source, 2**18)
            orders = [order for order in "<>" if struct.unpack(f"{order}I", source.head[:4].ljust(4))[0] in _PCAP]
            if not orders and source.head[:4] != _SECTION.to_bytes(4, "big"):
                raise UsageError(f"{source.label} is not a pcap or pcapng file")
            last_time = 0
            try:
                for link_type, time, data, length, is_bad in self._pcap(orders[0]) if orders else self._pcapng():
                    if len(data) > _LONGEST_FRAME:
                        self._refuse()
                    if 0 <= time < _LAST_TIME:
                        last_time = time
                    else:
                        self._timeless += 1
                    if (frame := as_ethernet(link_type, data)) is None:
                        self._unsupported[link_type] += 1
                        frame = bytes(60)
                    self.frames      += 1
                    self._unmeasured += length > len(data) and bool(_STATES_NO_LENGTH.match(frame))
                    yield Packet(last_time, frame or b"\0", len(frame) + max(length - len(data), 0), is_bad)
            except (struct.error, LookupError):
                self._refuse()

    def _refuse(self) -> NoReturn:
        raise UsageError(f"{self._label} is damaged or cut short, after {self.frames:,} frames; "
            "`editcap` can copy the whole ones")

    def _read(self, size: int) -> bytes:
        if not 0 <= size <= _LONGEST_BLOCK or len(data := self._file.read(size)) < size:
            self._refuse()
        return data

    def _pcap(self, order: str) -> Iterator[tuple[int, int, bytes, int, bool]]:
        magic, link_type = struct.unpack(f"{order}I16xI", self._read(24))
        unit, size       = _PCAP[magic]
        header           = struct.Struct(f"{order}4I{size - 16}x")
        while self._file.peek(1):
            seconds, fraction, captured, length = header.unpack(self._read(size))
            yield link_type & 0xffff, 10**9*seconds + unit*fraction, self._read(captured), length, False

    def _pcapng(self) -> Iterator[tuple[int, int, bytes, int, bool]]:
        interfaces: list[_Interface] = []
        time = 0
        for kind, body, order in self._blocks():
            if kind == _SECTION:
                interfaces = []
            elif kind == _INTERFACE:
                options = _options(body[8:], order)
                unit    = options.get(_TIME_UNIT, b"\6")[0]
                offset, = struct.unpack(f"{order}q", options.get(_TIME_OFFSET, bytes(8)))
                link_type, snap_length = struct.unpack_from(f"{order}H2xI", body)
                per_second             = 2**(unit & 127) if unit & 128 else 10**unit
                interfaces.append(_Interface(link_type, snap_length, per_second, offset))
            elif kind == _SIMPLE_PACKET: # It has no time.
                length, = struct.unpack_from(f"{order}I", body)
                yield interfaces[0].link_type, time, body[4:][:min(length, interfaces[0].snap_length or length)], \
                    length, False
            elif kind in (_PACKET, _OLD_PACKET):
                number, high, low, captured, length = struct.unpack_from(
                    f"{order}{'I' if kind == _PACKET else 'H2x'}4I", body)
                if len(body) < 20 + captured:
                    self._refuse()
                interface = interfaces[number]
                time      = 10**9*(high << 32 | low)//interface.per_second + 10**9*interface.offset
                options   = _options(body[20 + captured + -captured % 4:], order)
                flags,    = struct.unpack(f"{order}I", options.get(_FLAGS, bytes(4)))
                yield interface.link_type, time, body[20:20 + captured], length, flags >> 24 != 0 # Its error bits.

    def _blocks(self) -> Iterator[tuple[int, bytes, str]]:
        """Each one's kind, its body, and its section's byte order."""
        order = "<"
        while self._file.peek(1):
            head = self._read(12)
            if head[:4] == _SECTION.to_bytes(4, "big"):
                order = _BYTE_ORDERS[head[8:]]
            kind, size = struct.unpack_from(f"{order}2I", head)
            rest       = head[8:] + self._read(size - 12)
            if rest[-4:] != head[4:8]:
                self._refuse()
            yield kind, rest[:-4], order


def _options(data: bytes, order: str) -> dict[int, bytes]:
    options, start = {}, 0
    while start + 4 <= len(data):
        code, size    = struct.unpack_from(f"{order}2H", data, start)
        options[code] = data[start + 4:start + 4 + size]
        start        += 4 + size + -size % 4
    return options


def in_batches(packets: Iterator[Packet]) -> Iterator[list[Packet]]:
    for first in packets:
        batch, total = [], 0
        for packet in itertools.chain([first], packets):
            batch.append(packet)
            if (total := total + len(packet.frame) + 128) >= _BATCH_BYTES:
                break
        yield batch
