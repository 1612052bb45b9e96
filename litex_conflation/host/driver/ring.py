# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Fetching frames from the ring, in the format that `protocol` describes."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from litex_conflation import protocol
from litex_conflation.host.driver._records import unpack_records
from litex_conflation.host.driver.registers import ATTEMPTS, Core
from litex_conflation.host.driver.snapshot import decode_planes


class RawFrame(NamedTuple):
    """`fields` has the trailer's flags and numbers. `end` is the position after the frame."""
    pages:  list[Any]
    fields: dict[str, int]
    end:    int


class GarbledError(Exception):
    """The words are no frame. The link may be at fault, or another reader, or a reset."""


class RingReader:
    """Reads the frames from `position` up to `head`. It fetches whole windows, so small frames share a burst.

    If `careful`, it fetches each window until two readings agree.
    """
    def __init__(self, core: Core, *, position: int, head: int, careful: bool) -> None:
        self.position = position
        self._core    = core
        self._head    = head
        self._careful = careful
        self._ahead   = np.zeros(0, "<u4") # Fetched already, from `position` on.
        self._check   = 0

    def next_frame(self) -> RawFrame:
        start, self._check = self.position, 0
        pages = []
        while not (first := self._number(1)) & protocol.FRAME_END:
            if first:
                pages.append(self._block(protocol.unpack("page", first)))

        fields: dict[str, int] = {name: bool(first >> bit & 1) for bit, name in enumerate(protocol.FRAME_FLAGS)}
        for name, words in protocol.FRAME_TRAILER.items():
            check, fields[name] = self._check, self._number(words)
        if (fields.pop("position"), fields.pop("check")) != (start, check):
            raise GarbledError
        return RawFrame(pages, fields, self.position)

    def _block(self, header: dict[str, int]) -> Any:
        if record := self._core.config._record:
            return unpack_records(self._take(header["entries"]*record.words), record)
        entries, used = header["entries"], header["planes"]
        planes        = np.zeros((protocol.PAGE_PLANES, entries), np.uint64)
        planes[:used] = self._take(entries*used).reshape(entries, used).T
        return decode_planes(planes, self._core.config.key_width)

    def _number(self, words: int) -> int:
        return int.from_bytes(self._take(words).tobytes(), "little")

    def _take(self, count: int) -> np.ndarray:
        while len(self._ahead) < count:
            self._ahead = np.concatenate([self._ahead, self._fetch((self.position + len(self._ahead)) % 2**32)])
        words, self._ahead = self._ahead[:count], self._ahead[count:]
        self.position      = (self.position + count) % 2**32
        self._check        = zlib.crc32(words.tobytes(), self._check)
        return words

    def _fetch(self, position: int) -> np.ndarray:
        core = self._core
        if not (count := min((self._head - position) % 2**32, protocol.PAGE_ENTRIES)):
            raise GarbledError

        def read() -> list[int]:
            core.write("ring_window", position)
            return list(core.bus.read(core.page_address + 4*protocol.RING_WINDOW, count))

        words = read()
        for _ in range(2*ATTEMPTS if self._careful else 0):
            earlier, words = words, read()
            if words == earlier:
                break
        return np.array(words, "<u4")
