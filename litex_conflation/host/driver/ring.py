# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Fetching frames from the ring, in the format that `protocol` describes."""

import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from litex_conflation import protocol
from litex_conflation.host.driver._records import unpack_records
from litex_conflation.host.driver._trains import Trains, has_trains
from litex_conflation.host.driver.registers import ATTEMPTS, Core
from litex_conflation.host.driver.snapshot import decode_planes

_NUMBERS = {name: words for name, words in protocol.FRAME_TRAILER.items() if name != "check"}
_LAYOUT  = struct.Struct("<" + "".join("IQ"[words - 1] for words in _NUMBERS.values()))

_MOST_SENT = 2**18 # Words to fetch at once through the stream port.


class RawFrame(NamedTuple):
    """`fields` has the trailer's flags and numbers. `end` is the position after the frame."""
    pages:  list[Any]
    fields: dict[str, int]
    end:    int


class GarbledError(Exception):
    """The words are no frame. The link may be at fault, or another reader, or a reset."""


class RingReader:
    """Reads the frames from `position` up to `head`. It fetches whole windows, so small frames share a burst.

    If `careful`, it fetches each window until two readings agree. With the `token` of the frames' reader, it uses the
    stream port where there is one.
    """
    def __init__(self, core: Core, *, position: int, head: int, careful: bool, token: int | None = None) -> None:
        self.position = position
        self._core    = core
        self._head    = head
        self._careful = careful
        self._ahead   = np.zeros(0, "<u4") # Fetched already, from `position` on.
        self._check   = 0
        self._token   = token

    def next_frame(self) -> RawFrame:
        start, self._check = self.position, 0
        pages = []
        while not (first := self._word()) & protocol.FRAME_END:
            if first:
                pages.append(self._block(protocol.unpack("page", first)))

        fields: dict[str, int] = {name: bool(first >> bit & 1) for bit, name in enumerate(protocol.FRAME_FLAGS)}
        fields |= zip(_NUMBERS, _LAYOUT.unpack(self._take(_LAYOUT.size//4).data), strict=True)
        if (fields.pop("position"), self._check) != (start, self._word()):
            raise GarbledError
        return RawFrame(pages, fields, self.position)

    def _block(self, header: dict[str, int]) -> Any:
        if record := self._core.config._record:
            return unpack_records(self._take(header["entries"]*record.words), record)
        entries, used = header["entries"], header["planes"]
        planes        = np.zeros((protocol.PAGE_PLANES, entries), np.uint64)
        planes[:used] = self._take(entries*used).reshape(entries, used).T
        return decode_planes(planes, self._core.config.key_width)

    def _word(self) -> int:
        return int(self._take(1)[0])

    def _take(self, count: int) -> np.ndarray:
        while len(self._ahead) < count:
            self._ahead = np.concatenate([self._ahead, self._fetch((self.position + len(self._ahead)) % 2**32)])
        words, self._ahead = self._ahead[:count], self._ahead[count:]
        self.position      = (self.position + count) % 2**32
        self._check        = zlib.crc32(words.data, self._check)
        return words

    def _fetch(self, position: int) -> np.ndarray:
        core = self._core
        if not (stored := (self._head - position) % 2**32):
            raise GarbledError
        if self._token is not None and has_trains(core):
            return self._fetch_sent(position, min(stored, _MOST_SENT, 2**32 - position), self._token)
        count = min(stored, protocol.PAGE_ENTRIES)

        def read() -> list[int]:
            core.write("ring_window", position)
            return list(core.bus.read(core.page_address + 4*protocol.RING_WINDOW, count))

        words = read()
        for _ in range(2*ATTEMPTS if self._careful else 0):
            earlier, words = words, read()
            if words == earlier:
                break
        return np.array(words, "<u4")

    def _fetch_sent(self, position: int, count: int, token: int) -> np.ndarray:
        def check() -> None:
            if self._core.read_checked("frame_reader")["frame_reader"] != token:
                raise GarbledError

        first, offset = divmod(position, protocol._GROUP)
        groups        = np.zeros((-(-(offset + count)//protocol._GROUP), protocol._GROUP), "<u4")
        trains        = Trains(self._core, token=token, check=check, ring=True)
        for part in trains.parts(position, position + count - 1, item_bytes=4):
            groups[part.groups - first] = part.items.view("<u4")[:, :, 0]
        return groups.ravel()[offset:offset + count]
