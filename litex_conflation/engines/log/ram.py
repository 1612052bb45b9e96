# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""On-chip RAM for read-modify-write, and emptying it after a reset."""

from litex.gen import LiteXModule
from migen import READ_FIRST, If, Memory, Mux, Signal


class Wipe(LiteXModule):
    """After a reset, `busy` is high while `address` counts through `depth` values."""
    def __init__(self, depth: int) -> None:
        self.address = Signal(max=depth)
        self.busy    = Signal(reset=1)

        # # #

        self.sync += If(self.busy,
            self.address.eq(self.address + 1),
            self.busy.eq(self.address != depth - 1),
        )


class RAM(LiteXModule):
    """One read and one write in each clock. It has no initial contents, and maps to any vendor's block RAM.

    read, read_address    In: read a word. It shows on `data` from the next clock until after the next read.
    write, write_address  In: write `write_data`.

    With a `wipe`, the RAM is all zeros once that has ended, and a read sees a write of the same clock. So a
    word can be read, and be written back in the next clock, at any addresses in any sequence.
    """
    def __init__(self, width: int, depth: int, *, name: str, wipe: Wipe | None = None) -> None:
        self.read          = Signal()
        self.read_address  = Signal(max=max(depth, 2))
        self.data          = Signal(width)
        self.write         = Signal()
        self.write_address = Signal(max=max(depth, 2))
        self.write_data    = Signal(width)

        # # #

        memory = Memory(width, depth, name=name)
        write  = memory.get_port(write_capable=True, mode=READ_FIRST)
        read   = memory.get_port(has_re=True, mode=READ_FIRST)
        self.specials += memory, write, read
        self.comb += [
            read.re.eq(self.read),
            read.adr.eq(self.read_address),
        ]
        if wipe is None:
            self.comb += [
                write.we.eq(self.write),
                write.adr.eq(self.write_address),
                write.dat_w.eq(self.write_data),
                self.data.eq(read.dat_r),
            ]
            return

        collided = Signal()
        written  = Signal(width, reset_less=True)
        self.sync += If(self.read,
            collided.eq(self.write & (self.write_address == self.read_address)),
            written.eq(self.write_data),
        )
        self.comb += [
            write.we.eq(self.write | wipe.busy),
            write.adr.eq(Mux(wipe.busy, wipe.address, self.write_address)),
            write.dat_w.eq(Mux(wipe.busy, 0, self.write_data)),
            self.data.eq(Mux(collided, written, read.dat_r)),
        ]
