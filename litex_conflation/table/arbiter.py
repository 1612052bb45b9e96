# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Sharing a channel between updates and the reads of a scan."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Signal

from litex_conflation.common import Config
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.scheduler import operation_layout

UPDATES_PER_SCAN            = 8
SEQUENTIAL_UPDATES_PER_SCAN = 4


class Arbiter(LiteXModule):
    """Merges `updates` and `scans` into `source`, without a register. A scan's read leaves with an empty mask.

    A scan gets every clock that no update wants. It also gets a turn of one read after `UPDATES_PER_SCAN`
    updates. So it always ends, and takes at most a ninth of a saturated channel.

    If the memory is not atomic, a scan could see a counter half written, so it must also wait until no
    update is in flight. That wait costs a round trip. To pay it less often, turns are then rarer and longer.

    On a sequential port, a single read among the updates would break their run. There a scan's turn is as
    many reads as can be in flight, and it takes up to a fifth of the channel instead of a ninth.

    With `updates_first`, a scan has no such share, and a saturated channel starves it. It begins a read only when
    no update is waiting. If the memory is not atomic, the scan then gets a whole turn: new updates are held back
    while it waits for the writes in flight, and while it sends that turn's reads.

    waiting  In: an update wants the channel, even if it cannot be offered on `updates` yet.
    writing  In: an update has been taken from `updates`, and is not yet in memory.
    yields   Out: `updates_first` is holding a scan's read back.
    """
    def __init__(self, config: Config, port: MemoryPort, *, lane_width: int | None = None,
        updates_first: bool = False) -> None:
        layout = operation_layout(config, port, lane_width=lane_width)
        self.updates = updates = stream.Endpoint(layout)
        self.scans   = scans   = stream.Endpoint([("address", port.address_width)])
        self.source  = source  = stream.Endpoint(layout)
        self.waiting = Signal()
        self.writing = Signal()
        self.yields  = Signal()

        # # #

        is_scans_turn = self._add_spare_turns(port) if updates_first else self._add_regular_turns(port)
        scan_is_safe  = 1 if port.atomic else ~self.writing
        self._scans   = [source.valid.eq(scan_is_safe), source.address.eq(scans.address),
            scans.ready.eq(source.ready & scan_is_safe)]
        self.comb += [
            source.deltas.eq(updates.deltas),
            If(scans.valid & (is_scans_turn | (~self.waiting & scan_is_safe)),
                self._scans,
            ).Else(
                updates.connect(source, omit={"deltas"}),
            ),
        ]

    def _prefer_scans(self, when: Signal) -> None:
        """For as long as `when` is high, a scan's read goes before any update."""
        self.comb += If(when & self.scans.valid, self._scans, self.source.mask.eq(0), self.updates.ready.eq(0))

    def _add_regular_turns(self, port: MemoryPort) -> Signal:
        """Returns whether it is the scan's turn."""
        source = self.source
        updates_per_turn, scans_per_turn = _turns(port)
        period        = updates_per_turn + scans_per_turn
        count         = Signal(max=period) # Counts the updates of their turn, and then the scan's reads.
        is_scans_turn = count >= updates_per_turn
        self.sync += If(source.valid & source.ready,
            If(~is_scans_turn,
                count.eq(count + (source.mask != 0)),
            ).Elif(source.mask == 0,
                count.eq(count + 1),
                If(count == period - 1, count.eq(0)),
            ),
        )
        return is_scans_turn

    def _add_spare_turns(self, port: MemoryPort) -> Signal:
        """Returns whether it is the scan's turn, for `updates_first`: a turn begins only when no update is waiting.

        On an atomic memory a scan need not wait for the writes, so it just takes free clocks, and never has a turn.
        """
        scans, (_, scans_per_turn) = self.scans, _turns(port)
        left       = Signal(max=scans_per_turn + 1) # The reads that are left of the scan's turn.
        self.comb += self.yields.eq(scans.valid & self.waiting & (left == 0))
        if not port.atomic:
            self.sync += If(~scans.valid,
                left.eq(0),
            ).Elif(left != 0,
                left.eq(left - scans.ready),
            ).Elif(~self.waiting & self.writing,
                left.eq(scans_per_turn),
            )
        return left != 0


def _turns(port: MemoryPort) -> tuple[int, int]:
    """How many updates, and then how many reads of a scan, a saturated channel takes in turn."""
    round_trip = 0 if port.atomic else port.depth # What the wait for the writes costs, in operations.
    if port.sequential:
        return SEQUENTIAL_UPDATES_PER_SCAN*(port.depth + round_trip), port.depth
    scans = 1 if port.atomic else max(port.depth//2, 1)
    return UPDATES_PER_SCAN*(scans + round_trip), scans
