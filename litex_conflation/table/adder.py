# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The "modify" of read-modify-write: how an update changes a counter."""

from litex.gen import LiteXModule
from migen import Cat, Mux, Record, Signal

from litex_conflation.common import SERIAL_WIDTH, Config
from litex_conflation.table.counter import counter_layout


class Adder(LiteXModule):
    """Adds an update's two lanes to one counter, saturating. It takes `LATENCY` clocks, and never stalls.

    It first catches the counter up with the releases since its last write (see counter.py). At that time
    its master count belonged to snapshot number `serial`, and its shadow count to the next one. If there
    has been a release since, both now belong in the master count, unless a clear has removed their snapshot.

    counter    In: the counter as it was read.
    deltas     In: lane 0, and above it lane 1. Each has `lane_width` bits, by default those of `config`.
    result     Out: the counter to write back.
    master     Out: its master count. With zero deltas, this is what the held snapshot shows.
    saturated  Out: a bit for each lane whose count has overflowed.
    corrupt    Out: the counter's `serial` lies in the future, so the memory has returned garbage.
    """
    LATENCY = 2

    def __init__(self, config: Config, epoch: Record, *, lane_width: int | None = None) -> None:
        width      = config.counter_width
        lane_width = lane_width or config.lane_width
        old, new   = (Record(counter_layout(config), name=name) for name in ("old", "new"))
        self.counter   = Signal(len(old))
        self.deltas    = Signal(2*lane_width)
        self.result    = Signal(len(new))
        self.master    = new.master
        self.saturated = Signal(2)
        self.corrupt   = Signal()

        # # #

        def register(value: object, size: int) -> Signal:
            signal = Signal(size, reset_less=True)
            self.sync += signal.eq(value)
            return signal

        # First clock: decide which of the old counts still count, and where.
        lane0, lane1  = self.deltas[:lane_width], self.deltas[lane_width:]
        shadow_serial = Signal(SERIAL_WIDTH + 1) # The snapshot that the shadow count belongs to.
        self.comb += [
            old.raw_bits().eq(self.counter),
            shadow_serial.eq(old.serial + 1),
        ]
        up_to_date   = old.serial == epoch.serial
        kept_master  = register(Mux(old.serial >= epoch.cleared, old.master, 0), width)
        moved_shadow = register(Mux(~up_to_date & (shadow_serial >= epoch.cleared), old.shadow, 0), width)
        kept_shadow  = register(Mux(up_to_date, old.shadow, 0), width)
        master_delta = register(Mux(epoch.lane, lane1, lane0), lane_width)
        shadow_delta = register(Mux(epoch.lane, lane0, lane1), lane_width)

        # Second clock: add.
        sum_width   = max(width, lane_width) + 2
        master_sum  = register(kept_master + moved_shadow + master_delta, sum_width)
        shadow_sum  = register(kept_shadow + shadow_delta, sum_width)
        serial      = register(register(epoch.serial, SERIAL_WIDTH), SERIAL_WIDTH)
        master_lane = register(register(epoch.lane, 1), 1)
        corrupt     = register(register(old.serial > epoch.serial, 1), 1)

        master_over = master_sum[width:] != 0
        shadow_over = shadow_sum[width:] != 0
        self.comb += [
            new.master.eq(Mux(master_over, 2**width - 1, master_sum[:width])),
            new.shadow.eq(Mux(shadow_over, 2**width - 1, shadow_sum[:width])),
            new.serial.eq(serial),
            self.result.eq(new.raw_bits()),
            self.corrupt.eq(corrupt),
            self.saturated.eq(Mux(master_lane, Cat(shadow_over, master_over), Cat(master_over, shadow_over))),
        ]
