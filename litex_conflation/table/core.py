# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The table as one module."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Mux, Signal

from litex_conflation.common import Config
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.adder import Adder
from litex_conflation.table.arbiter import Arbiter
from litex_conflation.table.counter import make_epoch
from litex_conflation.table.scan import Snapshot
from litex_conflation.table.scheduler import RMWScheduler, writes_directly
from litex_conflation.table.zeroing import Init


class TableChannel(NamedTuple):
    """Where an engine sends its updates for one of the memory's channels. `AddressMap` finds a key's channel.

    updates  In: a stream of operations (see `operation_layout`), each with at least one bit of its mask set.
             An offer may be withdrawn. The table compares no keys, so the engine must not update a counter
             again until the last update of it is `written`.
    waiting  In: the engine has an update for this channel, even if it cannot offer it yet. A scan gives way.
    writing  In: an update has been taken, and is not yet `written`.
    written  Out: a pulse for each update, in order, when it is in memory.
    """
    updates: stream.Endpoint
    waiting: Signal
    writing: Signal
    written: Signal


class Table(LiteXModule):
    """A counter for every key, in the memory behind `port`. All of it is in `sys`.

        updates -> Arbiter -> RMWScheduler -> Init -> port    (one such row for each channel)
                      ^            |
                      +- Snapshot <+

    channels        A `TableChannel` for each of the port's. An update's lanes have `lane_width` bits.
    scanner         The `Snapshot` that scans the master counts.
    scan_yields     Out: a scan is waiting for updates, which `updates_first` lets go ahead of it (see `Arbiter`),
                    or because the engine holds `scanner.pause` high. If the source cannot wait, the engine must use
                    one of these two means, or a scan can make it drop events.
    ready           Out: the memory can be used.
    corrupt         Out: a pulse when the memory has returned a counter that cannot have been written.
    error           Out: `corrupt`, or the port has reported a failed access.

    zero            In: a pulse zeroes the counters and all the outputs below. No update or scan may be in
                    flight then, or begin while `zeroing` is high.
    zeroing         Out: high from the clock after `zero` until all the zeros are in memory.
    release         In: a pulse ends the held snapshot, so that the shadow counts join the master counts.
    clear           In: the release removes the snapshot's counts. Hold it from `release` until `released`.
    released        Out: a pulse, a few clocks after `release`, when the saturation flags are up to date.

    master_lane     Out: the lane that is added to the master counts. It flips at each release.
    serial          Out: the number of releases.
    saturated       Out: some count has saturated since the last clear.
    held_saturated  Out: some master count has saturated.
    reads, writes   Out: the words that have been read, and written, for updates.
    """
    def __init__(self, config: Config, port: MemoryPort, *, lane_width: int, updates_first: bool = False) -> None:
        self._epoch = make_epoch()
        groups      = [port.channels] if port.shared else [[channel] for channel in port.channels]
        schedulers  = [RMWScheduler(config, port, group, self._epoch, lane_width=lane_width) for group in groups]
        arbiters    = [Arbiter(config, port, lane_width=lane_width, updates_first=updates_first) for _ in port.channels]
        self.submodules += schedulers + arbiters
        self._arbiters   = arbiters
        # If the adders' results go straight to the port, `Init` lets the blanked adders supply its zeros. A result
        # includes the epoch's `serial`, which is zero two clocks after `zero`, and then has to pass the adders.
        self.zeroer  = Init(port, blank_after=2 + Adder.LATENCY if writes_directly(port) else None)
        self.scanner = Snapshot(config, port, schedulers)

        self.channels = [TableChannel(arbiter.updates, arbiter.waiting, arbiter.writing, written)
            for arbiter, written in zip(arbiters, self.zeroer.written, strict=True)]
        self.scan_yields    = Signal()
        self.ready          = port.ready
        self.error          = Signal()
        self.corrupt        = Signal()
        self.zero           = self.zeroer.start
        self.zeroing        = self.zeroer.busy
        self.release        = Signal()
        self.clear          = Signal()
        self.released       = Signal()
        self.master_lane    = self._epoch.lane
        self.serial         = self._epoch.serial
        self.saturated      = Signal()
        self.held_saturated = Signal()
        self.reads          = Signal(64)
        self.writes         = Signal(64)

        # # #

        self._connect_channels(arbiters, schedulers)
        self._count(self.reads,  [channel.updates.valid & channel.updates.ready for channel in self.channels])
        self._count(self.writes, [channel.written for channel in self.channels])
        self._add_releases()
        self._add_saturation_flags(reduce(or_, (scheduler.saturated for scheduler in schedulers)))
        self.comb += [
            [scheduler.blank.eq(self.zeroing & writes_directly(port)) for scheduler in schedulers],
            self.corrupt.eq(Cat(scheduler.corrupt for scheduler in schedulers) != 0),
            self.error.eq(port.error | self.corrupt),
            self.scan_yields.eq(Cat(self.scanner.busy & self.scanner.pause, *(each.yields for each in arbiters)) != 0),
        ]

    def _connect_channels(self, arbiters: Sequence[Arbiter], schedulers: Sequence[RMWScheduler]) -> None:
        rows = [row for each in schedulers for row in zip(each.sinks, each.writes, each.written, strict=True)]
        for n, (arbiter, (operations, writes, written)) in enumerate(zip(arbiters, rows, strict=True)):
            self.comb += [
                self.scanner.reads[n].connect(arbiter.scans),
                arbiter.source.connect(operations),
                writes.connect(self.zeroer.writes[n]),
                written.eq(self.zeroer.written[n]),
            ]

    def _count(self, count: Signal, pulses: Sequence[Signal]) -> None:
        seen  = Signal(len(pulses)) # A register, to keep the wide addition out of the channels' paths.
        total = Signal(max=len(pulses) + 1)
        self.comb += total.eq(sum(seen[n] for n in range(len(seen))))
        self.sync += [
            seen.eq(Cat(pulses)),
            count.eq(Mux(self.zeroing, 0, count + total)),
        ]

    def _add_releases(self) -> None:
        epoch = self._epoch
        self.sync += If(self.zeroing,
            epoch.raw_bits().eq(0),
        ).Elif(self.release,
            epoch.serial.eq(epoch.serial + 1),
            epoch.lane.eq(~epoch.lane),
            If(self.clear, epoch.cleared.eq(epoch.serial + 1)),
        )

        # A release is complete once the adders hold no counter that they began under the old epoch.
        delay = Signal(Adder.LATENCY + 1)
        self.sync += delay.eq(Cat(self.release, delay))
        self.comb += self.released.eq(delay[-1])

    def _add_saturation_flags(self, overflows: Signal) -> None:
        # There is a flag for each lane, so when the lanes trade roles at a release, their flags do too. The
        # released snapshot's flag is then the shadow lane's. It is reset, and unless the snapshot was cleared,
        # it passes to the master lane along with the counts.
        flags   = Signal(2)
        master  = Signal(2) # A mask that selects the master lane's flag.
        forget  = Signal(2)
        inherit = Signal(2)
        self.sync += flags.eq(flags & ~forget | inherit | overflows)
        self.comb += [
            master.eq(1 << self.master_lane),
            If(self.zeroing,
                forget.eq(0b11),
            ).Elif(self.released,
                forget.eq(~master),
                If(~self.clear & ((flags & ~master) != 0), inherit.eq(master)),
            ),
            self.saturated.eq(flags != 0),
            self.held_saturated.eq((flags & master) != 0),
        ]
