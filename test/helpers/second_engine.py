# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The simplest engine there can be, with an option of its own. This file is all that the tools need to know of it."""

from dataclasses import dataclass

from litex.soc.interconnect import stream
from migen import Cat, If, Replicate, Signal

from litex_conflation.common import Config, event_layout, option
from litex_conflation.engines import EngineDescription, EventSide, TableEngine
from litex_conflation.table import Table
from litex_conflation.table.addressing import AddressMap


@dataclass(frozen=True, kw_only=True)
class SerialConfig(Config):
    rest: int = option(0, "Clocks in which the memory is left alone after each update ({default}).", values=range(256))


class SerialDescription(EngineDescription):
    name   = "serial"
    help   = "updates one counter at a time"
    config = SerialConfig


class OneAtATime(TableEngine):
    """Each event is an update, which starts only when the one before it is in memory."""
    description = SerialDescription()

    def __init__(self, config, port, *, clock_domain, with_backpressure, name):
        lane_width = max(config.weight_width, 1)
        event_side = EventSide(config, clock_domain=clock_domain, with_backpressure=with_backpressure, name=name)
        table      = Table(config, port, lane_width=lane_width, updates_first=not with_backpressure)
        fenced     = Signal()
        super().__init__(config, event_side=event_side, table=table, fenced=[fenced])

        # In the event clock: a beat for each event, and for each fence.
        layout     = [*event_layout(config), ("lane", 1), ("live", 1), ("fence", 1)]
        sent, beat = stream.Endpoint(layout), stream.Endpoint(layout)
        intake     = event_side.intake
        sync       = getattr(self.sync, event_side.event_domain)
        sync      += sent.fence.eq(intake.fence | (sent.fence & ~sent.ready))
        self.comb += [
            intake.source.connect(sent, omit={"valid", "shadow"}),
            sent.valid.eq(intake.source.valid | sent.fence),
            sent.live.eq(intake.source.valid),
            sent.lane.eq(intake.lane),
        ]
        event_side.cross_to_sys(sent, beat, depth=16)

        # In `sys`.
        addressing = AddressMap(port)
        lanes      = Signal(2*lane_width)
        writing    = Signal()
        resting    = Signal(8)
        taken      = Cat(channel.updates.valid & channel.updates.ready for channel in table.channels) != 0
        written    = Cat(channel.written for channel in table.channels) != 0
        self.sync += [
            If(taken, writing.eq(1)).Elif(written, writing.eq(0)),
            If(written, resting.eq(config.rest)).Elif(resting != 0, resting.eq(resting - 1)),
        ]
        self.comb += [
            If(beat.lane, lanes[lane_width:].eq(getattr(beat, "weight", 1))).Else(lanes.eq(getattr(beat, "weight", 1))),
            beat.ready.eq(~writing & (taken | ~beat.live)),
            fenced.eq(beat.valid & beat.ready & beat.fence),
        ]
        for number, channel in enumerate(table.channels):
            self.comb += [
                channel.waiting.eq(beat.valid & beat.live & (addressing.channel(beat.key) == number)),
                channel.writing.eq(writing),
                channel.updates.valid.eq(channel.waiting & ~writing & (resting == 0)),
                channel.updates.address.eq(addressing.address(beat.key)),
                channel.updates.mask.eq(1 << addressing.cell(beat.key)),
                channel.updates.deltas.eq(Replicate(lanes, port.cells)),
            ]
