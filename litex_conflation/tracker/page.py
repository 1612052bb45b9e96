# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The buffer through which readers fetch a snapshot."""

from functools import reduce
from operator import xor

from litex.gen import LiteXModule
from litex.soc.interconnect import stream, wishbone
from migen import READ_FIRST, Array, Cat, If, Memory, Mux, Signal

from litex_conflation.common import Config, entry_layout
from litex_conflation.memory._fifos import place_width
from litex_conflation.protocol import PAGE_ENTRIES, PAGE_PLANES, PAGE_ROTATION, PAGE_STRIDE
from litex_conflation.tracker.crc import crc32_step


class Page(LiteXModule):
    """Keeps the first `config.page_capacity` entries from `sink` after `restart`, and ignores the rest.

    `bus` reads them in the planes that `protocol` describes, with one wait state. Writes are
    acknowledged and ignored.

    entries  Out: the number of entries kept.
    planes   Out: how many planes a reader must fetch. Those above hold only zeros.
    full     Out: there is no room for another entry.
    check    Out: the checksum of the entries kept, as `protocol` describes it.

    With `with_frames`, the `Framer` can read the entries too. While it holds `lent` high, `words` are the planes of
    the entry that `index` named in the clock before, and what `bus` reads means nothing.
    """
    def __init__(self, config: Config, *, with_frames: bool = False) -> None:
        self.sink    = sink = stream.Endpoint(entry_layout(config))
        self.bus     = bus  = wishbone.Interface(data_width=32, address_width=32, addressing="word")
        self.restart = Signal()
        self.entries = Signal(max=PAGE_ENTRIES + 1)
        self.planes  = Signal(max=PAGE_PLANES + 1)
        self.full    = Signal()
        self.check   = Signal(32)
        self.lent    = Signal()
        self.index   = Signal(max=PAGE_STRIDE)

        self._lets_pass = 1 # It never makes a scan wait: when it is full, it ignores the last entries.

        # # #

        entry   = Cat(sink.key, sink.count)
        storage = Memory(len(entry), 2**min(config.key_width, place_width(config.page_capacity)), name="page")
        write   = storage.get_port(write_capable=True, mode=READ_FIRST)
        read    = storage.get_port(has_re=True, mode=READ_FIRST)
        self.specials += storage, write, read
        starts = range(0, len(entry), 32)

        self.comb += [
            self.full.eq(self.entries == config.page_capacity),
            sink.ready.eq(~self.full),
            write.we.eq(sink.valid & sink.ready),
            # Do not read in a clock that writes. Nobody needs the entries before the scan has ended, and some RAMs
            # would need extra logic to read a place while it is written.
            read.re.eq(~write.we),
            write.adr.eq(self.entries),
            write.dat_w.eq(entry),
        ]
        self.sync += If(self.restart,
            self.entries.eq(0),
            self.planes.eq(0),
            self.check.eq(0),
        ).Elif(write.we,
            self.entries.eq(self.entries + 1),
            [If((write.dat_w[start:start + 32] != 0) & (self.planes <= n), self.planes.eq(n + 1))
                for n, start in enumerate(starts)],
            self.check.eq(self._next_check(write.dat_w)),
        )

        index_bits = len(self.index)
        self.words = planes = [read.dat_r[start:start + 32] for start in starts]
        self.comb += [
            read.adr.eq(Mux(self.lent, self.index, bus.adr) if with_frames else bus.adr),
            bus.dat_r.eq(Array(planes + [0]*(4 - len(planes)))[bus.adr[index_bits:index_bits + 2]]),
        ]
        self.sync += bus.ack.eq(bus.cyc & bus.stb & ~bus.ack)

    def _next_check(self, entry: Signal) -> Cat:
        """`check` after one more entry."""
        terms = [[self.check[bit]] for bit in range(32)]
        for n in range(len(entry)):
            plane, bit = divmod(n, 32)
            terms[(bit + plane*PAGE_ROTATION) % 32].append(entry[n])
        mixed = Signal(32)
        self.comb += mixed.eq(Cat(reduce(xor, each) for each in terms))
        return crc32_step(mixed)
