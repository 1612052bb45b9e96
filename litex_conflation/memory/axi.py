# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A region behind an AXI4 port, as vendors' DDR and HBM controllers have."""

from litex.soc.interconnect import stream
from litex.soc.interconnect.axi import BURST_INCR, RESP_OKAY, AXIInterface
from migen import Cat, If, Replicate, Signal
from migen.genlib.cdc import MultiReg

from litex_conflation.common import Config, Region, UsageError, check_range
from litex_conflation.memory._beats import join_beats
from litex_conflation.memory.axi_bursts import AXIBursts
from litex_conflation.memory.port import MemoryPort, as_region

DATA_WIDTHS = (32, 64, 128, 256, 512, 1024)
MAX_DEPTH   = 1024

_CACHE = 0b0010 # Normal, non-cacheable, non-bufferable: only the memory itself may answer a write.
_PROT  = 0b010  # Unprivileged, non-secure data.


class AXIMemory(MemoryPort):
    """A region that starts at byte `origin` of the memory behind `axi`. This is the AXI master, in `sys`.

    AXI does not order a read after a write, so a write counts as `written` only when its response has
    come. A response other than OKAY pulses `error`.

    If a beat is wider than a cell it holds several, and the strobes pick those to write. If a cell is
    wider, it takes a burst. That is aligned to its own size, and so never crosses a 4 KiB boundary. For
    the log engine, consecutive words are joined into longer bursts: see `AXIBursts`.

    Every transfer has ID 0. All outputs come from registers, which adds a clock to requests and another
    to responses. The slave must be reset together with `sys`.

    depth   The most operations in flight. A round trip of n clocks allows `depth`/n of them a clock.
            The log engine can have `depth` reads and also `depth` writes in flight.
    ready   The controller's "calibration done", from any clock domain. Without it, always ready.
    """
    def __init__(self, config: Region | Config, axi: AXIInterface, *, origin: int = 0, depth: int = 64,
        ready: Signal | None = None) -> None:
        if not isinstance(axi, AXIInterface):
            raise UsageError(f"the memory must be an AXIInterface, not {type(axi).__name__}")
        if axi.data_width not in DATA_WIDTHS:
            raise UsageError(f"the AXI data width must be a power of two from 32 to 1024, not {axi.data_width}")
        if axi.clock_domain != "sys":
            raise UsageError(f"the AXI port must be in the clock domain 'sys', not {axi.clock_domain!r}")
        region = as_region(config)
        check_range(f"the {region.name}'s origin", origin, 0, 2**64 - 1)
        check_range("the memory's depth",          depth,  2, MAX_DEPTH)
        super().__init__(region, depth=depth, cells=max(axi.data_width//region.cell_width(), 1), atomic=False)
        word_bytes = self.word_width//8
        if origin % word_bytes or origin + self.size > 2**axi.address_width:
            raise UsageError(f"a {region.name} of {self.size:#x} bytes at origin {origin:#x} must start at a "
                f"multiple of {word_bytes:#x} and end within {axi.address_width}-bit AXI addresses")
        self.axi = axi
        channel, = self.channels

        # # #

        if ready is None:
            self.comb += self.ready.eq(1)
        else:
            self.specials += MultiReg(ready, self.ready)

        for request in (axi.ar, axi.aw):
            self.comb += [
                request.burst.eq(BURST_INCR),
                request.size.eq((axi.data_width//8).bit_length() - 1),
                request.cache.eq(_CACHE),
                request.prot.eq(_PROT),
            ]

        # Responses are always taken: the user of a channel reserves room for a reply before it reads.
        self.comb += [
            axi.r.ready.eq(1),
            axi.b.ready.eq(1),
        ]
        self.sync += self.error.eq(
            (axi.r.valid & (axi.r.resp != RESP_OKAY)) | (axi.b.valid & (axi.b.resp != RESP_OKAY)))

        if self.sequential:
            self.bursts = AXIBursts(channel, axi, origin=origin)
        else:
            self._add_single_words(origin)

    def _add_single_words(self, origin: int) -> None:
        axi, (channel,) = self.axi, self.channels
        word_bytes = self.word_width//8
        beats      = self.word_width//axi.data_width
        for request, command in ((axi.ar, channel.read), (axi.aw, channel.write)):
            self.comb += request.len.eq(beats - 1)
            self.sync += [
                If(request.ready, request.valid.eq(0)),
                If(command.valid & command.ready,
                    request.valid.eq(1),
                    request.addr.eq(origin + (command.address << word_bytes.bit_length() - 1)),
                ),
            ]
        self.comb += [
            channel.read.ready.eq(~axi.ar.valid | axi.ar.ready),
            channel.write.ready.eq((~axi.aw.valid | axi.aw.ready) & (~axi.w.valid | (axi.w.ready & axi.w.last))),
        ]
        self._add_write_data(channel.write, beats)

        join_beats(self, axi.r, channel.reply, is_last=axi.r.last)
        self.sync += channel.written.eq(axi.b.valid)

    def _add_write_data(self, write: stream.Endpoint, beats: int) -> None:
        w    = self.axi.w
        data = Signal(self.word_width, name="write_data", reset_less=True)
        left = Signal(beats, name="beats_left") # One bit is set for each beat still to send.
        self.comb += [
            w.valid.eq(left[0]),
            w.last.eq(~left[1] if beats > 1 else 1),
            w.data.eq(data),
        ]
        self.sync += If(write.valid & write.ready,
            left.eq(2**beats - 1),
            data.eq(write.data),
            w.strb.eq(Cat(Replicate(bit, len(w.strb)//self.cells) for bit in write.mask)),
        ).Elif(w.ready,
            left.eq(left >> 1),
            [data.eq(data >> len(w.data))] if beats > 1 else [],
        )
