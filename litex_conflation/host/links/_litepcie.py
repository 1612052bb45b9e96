# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A bus through LitePCIe's kernel driver, with the stream port's packets in that driver's DMA buffers."""

from __future__ import annotations

import contextlib
import mmap
import os
import struct
import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from litex_conflation import protocol
from litex_conflation.common import check_range
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host.errors import LinkError
from litex_conflation.protocol import _ENDING_AT, _PACKET_BYTES

if sys.platform != "win32":
    import fcntl

_LOOK_SECONDS = 50e-6 # Between two looks at the buffers.
_STOP_SECONDS = 10.0  # For the train of an earlier reader to end.


class _Call(NamedTuple):
    """An ioctl of the driver's litepcie.h. `direction` has bit 0 if the driver reads the fields, 1 if it writes."""
    number:    int
    direction: int
    fields:    struct.Struct

    @property
    def code(self) -> int:
        """As on x86, Arm and RISC-V."""
        return self.direction << 30 | self.fields.size << 16 | ord("S") << 8 | self.number


_REG        = _Call(0,  3, struct.Struct("IIB0I")) # Address, value, whether to write it.
_DMA        = _Call(20, 1, struct.Struct("B"))     # Whether to loop back.
_DMA_WRITER = _Call(21, 3, struct.Struct("Bqq"))   # Whether to run, and two counts of buffers.
_DMA_INFO   = _Call(24, 2, struct.Struct("6Q"))    # Offset, size and number of the buffers, to the card and from it.
_LOCK       = _Call(25, 3, struct.Struct("6B"))    # Request, release and result, each for the reader and the writer.


class Stream(NamedTuple):
    """The tracker whose stream port feeds the DMA, and the address of its register `stream_status`."""
    name:   str
    status: int


class LitePCIeBus:
    """A `PacketBus` on a device such as /dev/litepcie0, and a context manager that closes it.

    The driver counts the filled buffers only at an interrupt, which comes after every 32nd. So the end of a train would
    not show. This looks into the mapped buffers instead: a packet has come once its `ending` is not 0.

    reach  The bus addresses in BAR0. The driver does not check them, and would fault.
    """
    def __init__(self, path: FilePath, *, reach: range, stream: Stream | None) -> None:
        self._path, self._reach, self._stream = path, reach, stream
        self._buffers: mmap.mmap | None = None
        self._next = 0 # Where in them the next packet comes.
        with self._access():
            self._device: int | None = os.open(path, os.O_RDWR)

    def __enter__(self) -> LitePCIeBus:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        """The driver then stops the DMA and gives its lock up, as it does if this process is killed."""
        if self._buffers:
            self._buffers.close()
        if self._device is not None:
            os.close(self._device)
        self._buffers = self._device = None

    def read(self, address: int, length: int) -> list[int]:
        return [self._call(_REG, place, 0, 0)[1] for place in self._places(address, length)]

    def write(self, address: int, words: Sequence[int]) -> None:
        for place, word in zip(self._places(address, len(words)), words, strict=True):
            check_range("a word", int(word), 0, 2**32 - 1)
            self._call(_REG, place, int(word), 1)

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def packet_room(self, name: str) -> int:
        """0 while another program has the DMA, so that this one reads the page instead."""
        if not self._stream or self._stream.name != name:
            return 0
        self._buffers = self._buffers or self._start_dma(self._stream)
        return len(self._buffers)//_PACKET_BYTES//2 if self._buffers else 0 # The rest is for a train that is cut off.

    def receive_packets(self, seconds: float) -> list[bytes]:
        buffers, packets, deadline = self._buffers, [], time.monotonic() + seconds
        if not buffers:
            return []
        while not buffers[self._next + _ENDING_AT] and time.monotonic() < deadline:
            time.sleep(_LOOK_SECONDS)
        while buffers[self._next + _ENDING_AT]:
            packets.append(buffers[self._next:self._next + _PACKET_BYTES])
            buffers[self._next + _ENDING_AT] = 0
            self._next = (self._next + _PACKET_BYTES) % len(buffers)
        return packets

    def _start_dma(self, stream: Stream) -> mmap.mmap | None:
        if not self._call(_LOCK, 0, 1, 0, 0, 0, 0)[-1]:
            return None
        self._call(_DMA_WRITER, 0, 0, 0)
        # A DMA that is off discards what it gets. If it began in the middle of a packet, all would lie askew.
        deadline = time.monotonic() + _STOP_SECONDS
        while protocol.unpack("stream_status", self.read(stream.status, 1)[0])["busy"]:
            if time.monotonic() > deadline:
                raise LinkError(f"the stream port of '{stream.name}' stays busy with another reader's packets")
            self.pause(0.001)
        *_, offset, size, count = self._call(_DMA_INFO, *[0]*6)
        with self._access():
            buffers = mmap.mmap(self._open_device, size*count, offset=offset)
        buffers.write(bytes(len(buffers)))
        self._call(_DMA, 0)
        self._call(_DMA_WRITER, 1, 0, 0)
        return buffers

    def _places(self, address: int, length: int) -> range:
        if not self._reach.start <= address <= self._reach.stop - 4*length:
            raise LinkError(f"PCIe cannot reach {address:#x}, which is outside BAR0")
        return range(address, address + 4*length, 4)

    @property
    def _open_device(self) -> int:
        if self._device is None:
            raise LinkError(f"{self._path} is closed")
        return self._device

    def _call(self, call: _Call, *values: int) -> tuple[int, ...]:
        fields = bytearray(call.fields.pack(*values))
        with self._access():
            fcntl.ioctl(self._open_device, call.code, fields)
        return call.fields.unpack(fields)

    @contextlib.contextmanager
    def _access(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LinkError(f"cannot use {self._path}: {error.strerror}; it must be a device of LitePCIe's kernel "
                "driver, as built for this design, and your user must have access to it") from None
