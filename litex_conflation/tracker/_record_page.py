# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The buffer through which readers fetch a snapshot of wide keys."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream, wishbone
from migen import READ_FIRST, Array, If, Memory, Mux, Signal

from litex_conflation.common import Config, entry_layout
from litex_conflation.protocol import _PAGE_WORDS, PAGE_ENTRIES
from litex_conflation.tracker.crc import crc32_step
from litex_conflation.tracker.page import Page


def page_capacity(config: Config) -> int:
    return min(config.page_capacity, _PAGE_WORDS//config._record.words) if config._record else config.page_capacity


class RecordPage(LiteXModule):
    """As `Page`, but it stores each record word by word, and so makes a scan wait. `planes` stays 0.

    last   Out: the position of the last record that was kept.
    index  In, while `lent`: the number of a word, which `words[0]` shows in the next clock.
    """
    def __init__(self, config: Config, *, with_frames: bool = False) -> None:
        assert config._record
        self.sink       = sink = stream.Endpoint(entry_layout(config))
        self.bus        = bus  = wishbone.Interface(data_width=32, address_width=32, addressing="word")
        self.restart    = Signal()
        self.entries    = Signal(max=PAGE_ENTRIES + 1)
        self.planes     = 0
        self.full       = Signal()
        self.check      = Signal(32)
        self.last       = Signal.like(sink.key)
        self.lent       = Signal()
        self.index      = Signal(max=_PAGE_WORDS)
        self._lets_pass = sink.ready | self.full

        # # #

        words   = config._record.words
        storage = Memory(32, max(words*page_capacity(config), 2), name="page")
        write   = storage.get_port(write_capable=True, mode=READ_FIRST)
        read    = storage.get_port(mode=READ_FIRST)
        self.specials += storage, write, read

        word, mixed = Signal(max=max(words, 2)), Signal(32)
        self.words  = [Signal(32, reset_less=True)]
        self.comb += [
            sink.ready.eq(~self.full & (word == words - 1)),
            mixed.eq(self.check ^ write.dat_w),
            read.adr.eq(Mux(self.lent, self.index, bus.adr) if with_frames else bus.adr),
            self.words[0].eq(read.dat_r),
        ]
        self.sync += [
            write.we.eq(sink.valid & ~self.full),
            write.dat_w.eq(Array(sink.record[32*n:32*(n + 1)] for n in range(words))[word]),
            If(sink.valid & ~self.full, word.eq(Mux(sink.ready, 0, word + 1))),
            If(sink.valid & sink.ready,
                self.entries.eq(self.entries + 1),
                self.full.eq(self.entries == page_capacity(config) - 1),
                self.last.eq(sink.key),
            ),
            If(write.we,
                write.adr.eq(write.adr + 1),
                self.check.eq(crc32_step(mixed)),
            ),
            If(self.restart, [each.eq(0) for each in (word, write.adr, self.entries, self.full, self.check)]),
        ]

        # A read has two wait states, for the register after the RAM.
        has_read   = Signal()
        self.sync += [
            has_read.eq(bus.cyc & bus.stb & ~has_read & ~bus.ack),
            bus.ack.eq(has_read),
            bus.dat_r.eq(read.dat_r),
        ]


def page_for(config: Config, *, with_frames: bool = False) -> Page | RecordPage:
    return (RecordPage if config._record else Page)(config, with_frames=with_frames)
