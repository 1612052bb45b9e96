# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Checking the stream port's packets, and putting them together again. docs/registers.md describes them."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from litex_conflation import protocol
from litex_conflation.protocol import _GROUP, _PACKET_BYTES, _PACKET_WORDS

_PACKET = np.dtype([
    *((name, f"<u{size}") for name, size in protocol._PACKET_HEADER.items()),
    ("words", np.uint8, (_PACKET_WORDS, _GROUP)),
    ("steps", np.uint8, _PACKET_WORDS),
    ("ending", "<u2"),
    ("check", "<u4"),
])

_TAG     = struct.Struct("<I4xI")
_RESIDUE = 0x2144df1c # The CRC-32 of any bytes that end with the CRC-32 of the others.


class Part(NamedTuple):
    """The items of a stretch, without the groups that are all zeros.

    `groups` has the rising numbers of the others, and `items[g, n]` the bytes of an item, the lowest first.
    `end` is the position after the stretch.
    """
    groups: np.ndarray
    items:  np.ndarray
    end:    int

    @property
    def positions(self) -> np.ndarray:
        """Of all the items."""
        return (self.groups.astype(np.uint32)[:, None]*np.uint32(_GROUP) + np.arange(_GROUP, dtype=np.uint32)).ravel()


def tag_of(packet: bytes) -> int | None:
    """None if this is no packet, or a damaged one."""
    if len(packet) != _PACKET_BYTES or zlib.crc32(packet) != _RESIDUE:
        return None
    magic, tag = _TAG.unpack_from(packet)
    return tag if magic == protocol._PACKET_MAGIC else None


def ends_its_train(packet: bytes) -> bool:
    return packet[protocol._ENDING_AT] == protocol._TRAIN_ENDS


class Assembly:
    """Takes packets in any order and any number of times, and hands their groups on in order, from `first` to `end`.

    done  The groups before this one have come.
    gap   The group at which the packets that are kept for later begin, or `end`.
    """
    def __init__(self, first: int, end: int, *, item_bytes: int) -> None:
        self.done        = first
        self.gap         = self._end = end
        self._item_bytes = item_bytes
        self._kept       = np.zeros(0, _PACKET)

    def add(self, packets: list[bytes]) -> "Words | None":
        """Returns the words by which `done` has moved on, if it has."""
        if not packets:
            return None
        every  = np.frombuffer(b"".join([self._kept.tobytes(), *packets]), _PACKET)
        planes = int(every["planes"][0])
        steps  = every["steps"].astype(np.int64)
        skips  = steps == 0
        steps[skips] = np.ascontiguousarray(every["words"][skips][:, :8]).view("<i8")[:, 0]
        starts = every["start"].astype(np.int64)
        after  = starts[:, None] + np.cumsum(steps, axis=1) # The address after each word.

        # Follow the packets for as long as they join up. Where two overlap, the later gives only what is new.
        order          = np.argsort(starts, kind="stable")
        reach, floors  = self.done*planes, []
        self.gap       = self._end
        for start, end in zip(starts[order].tolist(), after[order, -1].tolist(), strict=True):
            if start > reach:
                self.gap = min(-(-start//planes), self._end)
                break
            floors.append(reach)
            reach = max(reach, end)

        before, self.done = self.done, min(reach//planes, self._end)
        self._kept        = every[after[:, -1] > self.done*planes]
        if self.done == before:
            return None
        used   = order[:len(floors)]
        is_new = ~skips[used] & (after[used] > np.array(floors)[:, None]) & (after[used] <= self.done*planes)
        return Words(after[used][is_new] - 1, every["words"][used][is_new], planes, self._item_bytes, self.done)


class Words(NamedTuple):
    """Words by rising address, up to the group `end`."""
    addresses:  np.ndarray
    words:      np.ndarray
    planes:     int
    item_bytes: int
    end:        int

    def part(self) -> Part:
        groups, planes = self.addresses >> self.planes.bit_length() - 1, self.addresses & self.planes - 1
        begins         = np.diff(groups, prepend=-1) != 0
        items          = np.zeros((np.count_nonzero(begins), _GROUP, max(self.item_bytes, self.planes)), np.uint8)
        items[np.cumsum(begins) - 1, :, planes] = self.words
        return Part(groups[begins], np.ascontiguousarray(items[:, :, :self.item_bytes]), _GROUP*self.end)
