# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The host's side of PCIe for a simulated SoC: a stand-in PHY, a root complex, and LitePCIe's kernel driver."""

import contextlib
import errno
import json
import mmap
import queue
import socket
import struct
import subprocess
import threading
from functools import partial

from litepcie.common import get_bar_mask, msi_layout, phy_layout
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, ClockDomain, If, Signal

from litex_conflation.toolchain import tools
from test.helpers.paths import DATA

PATIENCE = 120
BAR0     = 0xa530_0000


class LinkPHY(LiteXModule):
    """Stands for `USPPCIEPHY`. A request to the card fits one beat of 16 bytes.

    A beat from the card has a byte before it: bit 0 says that it is of a request, and bit 1 that it is the last.
    """
    data_width = 128
    endianness = "little"

    def __init__(self, link, *, bar0_size):
        self.req_sink, self.cmp_sink, self.req_source, self.cmp_source = (
            stream.Endpoint(phy_layout(128)) for _ in range(4))
        self.cd_pcie   = ClockDomain("pcie", reset_less=True)
        self.id        = Signal(16)
        self.msi       = stream.Endpoint(msi_layout())
        self.bar0_size = bar0_size
        self.bar0_mask = get_bar_mask(bar0_size)
        self.max_request_size, self.max_payload_size = Signal(16, reset=512), Signal(16, reset=256)

        self.rx, self.tx = stream.Converter(8, 128), stream.Converter(136, 8)
        turn       = Signal()
        self.sync += If(~self.tx.sink.valid | self.tx.sink.ready, turn.eq(~self.cmp_sink.valid))
        self.comb += [
            self.msi.ready.eq(1),
            link.source.connect(self.rx.sink),
            self.rx.source.connect(self.req_source, keep={"valid", "ready"}),
            self.req_source.dat.eq(self.rx.source.data),
            self.req_source.be.eq(0xffff),
            self.req_source.first.eq(1),
            self.req_source.last.eq(1),
            [If(turn == number,
                sink.connect(self.tx.sink, keep={"valid", "ready"}),
                self.tx.sink.data.eq(Cat(turn, sink.last, Signal(6), sink.dat)),
            ) for number, sink in enumerate([self.cmp_sink, self.req_sink])],
            self.tx.source.connect(link.sink),
        ]


class RootComplex:
    """Reads and writes BAR0, by offset, and passes the card's own writes to `on_write`. Use it in a `with` block."""
    def __init__(self, link):
        self.on_write = None
        self._link    = link
        self._replies = queue.Queue()
        self._thread  = threading.Thread(target=self._listen, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._link.shutdown(socket.SHUT_RDWR)
        self._thread.join()

    def read(self, offset):
        self._link.sendall(struct.pack("<4I", 0x0000_0001, 0x0f, BAR0 + offset, 0))
        kind, _, _, word = struct.unpack("<4I", self._replies.get(timeout=PATIENCE))
        assert kind == 0x4a00_0001 # A completion with one word.
        return word

    def write(self, offset, word):
        self._link.sendall(struct.pack("<4I", 0x4000_0001, 0x0f, BAR0 + offset, word))

    def _listen(self):
        request = b""
        with self._link.makefile("rb") as beats, contextlib.suppress(ConnectionError):
            while len(beat := beats.read(17)) == 17:
                if not beat[0] & 1:
                    self._replies.put(beat[1:])
                    continue
                request += beat[1:]
                if beat[0] & 2:
                    kind, _, address = struct.unpack_from("<3I", request)
                    assert kind >> 24 == 0x40 and kind & 0x3ff <= 64 # A write of at most 256 bytes.
                    self.on_write(address, request[12:][:4*(kind & 0x3ff)])
                    request = b""


def driver_facts(folder):
    """The numbers in the headers of the driver's sources in `folder`, by the C compiler."""
    subprocess.run([tools.require("cc"), "-Wall", "-Werror", "-I", folder, DATA/"litepcie_facts.c", "-o",
        folder/"facts"], check=True)
    return json.loads(subprocess.run([folder/"facts"], check=True, capture_output=True).stdout)


class KernelDriver:
    """A model of LitePCIe's driver. Its device is the file `path`, which has the DMA's buffers where `mmap` finds them.

    Put `ioctl` in the place of `fcntl.ioctl`, and call `release` for a descriptor that has been closed.
    """
    def __init__(self, path, root, facts):
        self._root, self._facts = root, facts
        self._size, count       = facts["DMA_BUFFER_SIZE"], facts["DMA_BUFFER_COUNT"]
        self._places            = [0x1000_0000 + 3*self._size*(37*n % count) for n in range(count)] # Scattered.
        self._holder, self._is_on = None, False
        self.written            = 0
        path.write_bytes(b"\x02"*2*count*self._size) # What an earlier user has left.
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), count*self._size, offset=count*self._size)
        root.on_write = self._store

    def _store(self, address, data):
        offset = address % self._size
        start  = self._places.index(address - offset)*self._size + offset
        self._memory[start:start + len(data)] = data
        self.written += len(data)

    def ioctl(self, descriptor, code, argument):
        calls = {call["code"]: (name, call) for name, call in self._facts["ioctls"].items()}
        if code not in calls:
            raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")
        name, call = calls[code]
        assert len(argument) == call["size"]
        fields  = {field: int.from_bytes(argument[start:start + size], "little")
            for field, (start, size) in call["fields"].items()}
        for field, value in getattr(self, f"_{name.lower()}")(descriptor, **fields).items():
            start, size = call["fields"][field]
            argument[start:start + size] = value.to_bytes(size, "little")

    def release(self):
        if self._holder is not None:
            self._dma_writer(self._holder, enable=0)
        self._holder = None

    def _reg(self, _, addr, val, is_write):
        if is_write:
            self._root.write(addr - self._facts["CSR_BASE"], val)
            return {}
        return {"val": self._root.read(addr - self._facts["CSR_BASE"])}

    def _set(self, register, value, word=0):
        offset = self._facts["CSR_PCIE_DMA0_BASE"] + self._facts[f"PCIE_DMA_{register}_OFFSET"] + 4*word
        self._root.write(offset - self._facts["CSR_BASE"], value)

    def _dma(self, _, loopback_enable):
        self._set("LOOPBACK_ENABLE", loopback_enable)
        return {}

    def _lock(self, descriptor, dma_writer_request, **others):
        assert not any(others.values())
        if self._holder is None and dma_writer_request:
            self._holder = descriptor
            return {"dma_writer_status": 1}
        return {"dma_writer_status": int(not dma_writer_request)}

    def _mmap_dma_info(self, _, **_fields):
        return {"dma_rx_buf_offset": len(self._memory), "dma_rx_buf_size": self._size,
            "dma_rx_buf_count": len(self._places)}

    def _dma_writer(self, descriptor, enable):
        """The table of buffers is flushed and filled in its programming mode, and then loops."""
        assert descriptor == self._holder
        table = partial(self._set, "WRITER_TABLE_VALUE")
        if enable != self._is_on:
            for register, value in [("ENABLE", 0), ("TABLE_LOOP_PROG_N", 0), ("TABLE_FLUSH", 1)]:
                self._set(f"WRITER_{register}", value)
        if enable and not self._is_on:
            for number, place in enumerate(self._places):
                is_quiet = number % self._facts["DMA_BUFFER_PER_IRQ"] != 0
                table(self._facts["DMA_LAST_DISABLE"] | is_quiet*self._facts["DMA_IRQ_DISABLE"] | self._size)
                table(place, word=1)
                self._set("WRITER_TABLE_WE", 0)
            self._set("WRITER_TABLE_LOOP_PROG_N", 1)
            self._set("WRITER_ENABLE", 1)
        self._is_on = bool(enable)
        return {}
