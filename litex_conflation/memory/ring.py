# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where a ring of 32-bit words is stored: on chip, or in LiteDRAM."""

from litedram.core import LiteDRAMCore
from litedram.frontend.dma import LiteDRAMDMAWriter
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, Array, Cat, If, Memory, NextState, NextValue, Signal
from migen.fhdl.specials import READ_FIRST

from litex_conflation.memory.litedram import Geometry, check_place

MAX_LINE_WORDS = 32 # The longest line of any store (see `RingStore`), in 32-bit words: a DRAM word of 1,024 bits.


class RingStore(LiteXModule):
    """Holds the last `words` words of an endless row. `words` is a power of two, and positions count up modulo 2^32.

    It stores whole lines of `line_words` words, so a word is safe only once the rest of its line has followed.

    sink      In: the words, in order.
    position  In: the position of the word on `sink`. It may jump only while `idle`, to the start of a line.
    idle      Out: every whole line from `sink` can be read.
    read      In: hold it, and `wanted`, until `found` pulses with the word in `data`. Ask only for a word that
              will not be written again under the same position, because a store may answer from its copy of the
              line that it read last.
    """
    def __init__(self, *, words: int, line_words: int) -> None:
        self.words      = words
        self.line_words = line_words

        self.sink     = stream.Endpoint([("data", 32)])
        self.position = Signal(32)
        self.idle     = Signal()
        self.read     = Signal()
        self.wanted   = Signal(32)
        self.found    = Signal()
        self.data     = Signal(32)

    def get_memories(self, sort: bool = False) -> list:
        return [] # Left to itself, LiteX would map a RAM into the CSR space.


class OnChipRing(RingStore):
    def __init__(self, words: int) -> None:
        super().__init__(words=words, line_words=1)

        # # #

        ram   = Memory(32, words, name="ring")
        write = ram.get_port(write_capable=True, mode=READ_FIRST)
        read  = ram.get_port(mode=READ_FIRST)
        self.specials += ram, write, read
        self.comb += [
            self.sink.ready.eq(1),
            self.idle.eq(1),
            write.we.eq(self.sink.valid),
            write.adr.eq(self.position),
            write.dat_w.eq(self.sink.data),
            read.adr.eq(self.wanted),
            self.data.eq(read.dat_r),
        ]
        self.sync += self.found.eq(self.read & ~self.found)


class LiteDRAMRing(RingStore):
    """A ring from byte `offset` of the DRAM. It writes through one crossbar port, and reads through another."""
    def __init__(self, words: int, core: LiteDRAMCore, *, offset: int) -> None:
        super().__init__(words=words, line_words=max(Geometry(core).width//32, 1))
        check_place(core, "ring", offset=offset, size=4*words)

        # # #

        self._width      = width = Geometry(core).width
        self._line_bits  = self.line_words.bit_length() - 1
        self._line_beats = max(32//width, 1) # The DRAM words of a line.
        self._origin     = 8*offset//width
        self._index_bits = (32*words//width).bit_length() - 1
        self._add_writes(core)
        self._add_reads(core)

    def _index(self, position: Signal) -> Signal:
        """The first DRAM word of this position's line, from the ring's start."""
        return position[self._line_bits:self.words.bit_length() - 1] << self._line_beats.bit_length() - 1

    def _add_writes(self, core: LiteDRAMCore) -> None:
        self.converter = converter = stream.Converter(32, self._width)
        self.writer    = writer    = LiteDRAMDMAWriter(core.crossbar.get_port(), fifo_depth=8)
        self.buffer    = buffer    = stream.PipeValid([("data", 32)])
        index = Signal(self._index_bits)
        self.comb += [
            self.sink.connect(buffer.sink),
            buffer.source.connect(converter.sink),
            converter.source.connect(writer.sink, keep={"valid", "ready", "data"}),
            writer.sink.address.eq(self._origin + index),
            self.idle.eq(~buffer.source.valid & ~converter.source.valid & ~writer.fifo.source.valid),
        ]
        self.sync += If(writer.sink.valid & writer.sink.ready,
            index.eq(index + 1),
        ).Elif(self.idle,
            index.eq(self._index(self.position)),
        )

    def _add_reads(self, core: LiteDRAMCore) -> None:
        """The last line is kept, so that a reader disturbs the DRAM once for each line and not for each word."""
        port  = core.crossbar.get_port()
        line  = Signal(32*self.line_words, reset_less=True)
        tag   = Signal(32)
        known = Signal()
        beat  = Signal(max=self._line_beats + 1)
        words = Array(line[32*n:32*(n + 1)] for n in range(self.line_words))
        self.comb += [
            port.cmd.addr.eq(self._origin + (self._index(tag) | beat)),
            port.rdata.ready.eq(1),
            self.data.eq(words[tag[:self._line_bits]] if self._line_bits else line),
        ]
        self.sync += If(port.rdata.valid, line.eq(Cat(line, port.rdata.data[:self._width])[self._width:]))

        self.fsm = fsm = FSM()
        fsm.act("IDLE",
            NextValue(beat, 0),
            If(self.read,
                NextValue(tag, self.wanted),
                NextValue(known, 1),
                If(known & (tag[self._line_bits:] == self.wanted[self._line_bits:]),
                    NextState("ANSWER"),
                ).Else(
                    NextState("ASK"),
                ),
            ),
        )
        fsm.act("ASK",
            port.cmd.valid.eq(1),
            If(port.cmd.ready, NextState("AWAIT")),
        )
        fsm.act("AWAIT",
            If(port.rdata.valid,
                NextValue(beat, beat + 1),
                If(beat == self._line_beats - 1, NextState("ANSWER")).Else(NextState("ASK")),
            ),
        )
        fsm.act("ANSWER",
            self.found.eq(1),
            NextState("IDLE"),
        )
