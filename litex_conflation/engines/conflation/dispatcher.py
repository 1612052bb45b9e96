# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The last step in the event clock: handing the queue's updates to the memory's channels."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Cat, If, Signal

from litex_conflation.common import Config, Layout, update_layout
from litex_conflation.engines._skids import all_have_room, send_through
from litex_conflation.memory.port import MemoryPort
from litex_conflation.table.addressing import AddressMap


def distance_width(config: Config) -> int:
    """Bits of a distance. The top bit alone is worth more than the gap, so counting can stop once it is set."""
    return config.schedule.gap.bit_length() + 1


def dispatch_layout(config: Config) -> Layout:
    """One of the queue's updates on its way to a channel, with three more fields.

    live      The beat holds an update. Only a fence comes without one.
    fence     Every update that was in the queue when the fence was asked for is ahead of this beat.
    distance  The slots since the channel's previous update. It stops rising somewhere above the gap.
    """
    return update_layout(config) + [("live", 1), ("fence", 1), ("distance", distance_width(config))]


class Dispatcher(LiteXModule):
    """Sends each update to its channel's stream in `sources`, and drops the empty slots.

    The queue keeps equal keys a number of slots apart, and that spacing is lost once the empty slots are
    gone. So each update takes along its distance from the one before. The guard can then work out how far
    apart two updates were, whatever FIFOs and clock crossings they have been through.

    sink     In: every slot of the queue, empty or not. It moves only while every source has room.
    fence    In: after a pulse and `latency` more slots, every channel gets a beat with `fence` set.
    fencing  Out: a fence is waiting for those slots.
    sources  Out: see `dispatch_layout`.

    With `with_skids`, a skid register sits before each source. `sink.ready` then depends on flip-flops only, and not
    on the sources' `ready`, a path that would be too long for a fast event clock.
    """
    def __init__(self, config: Config, port: MemoryPort, *, latency: int, with_skids: bool = True) -> None:
        self.sink    = sink = stream.Endpoint(update_layout(config) + [("live", 1)])
        self.sources = [stream.Endpoint(dispatch_layout(config)) for _ in port.channels]
        self.fence   = Signal()
        self.fencing = Signal()

        # # #

        skids = [stream.Buffer(dispatch_layout(config), pipe_valid=False, pipe_ready=with_skids) for _ in port.channels]
        self.submodules += skids
        step = Signal()
        self.comb += [
            sink.ready.eq(all_have_room(skids)),
            step.eq(sink.valid & sink.ready),
        ]

        # Wait for `latency` slots. The count runs on below zero, so its top bit shows the end without a comparator.
        countdown = Signal(latency.bit_length() + 1)
        counting  = Signal()
        fence     = Signal()
        self.comb += self.fencing.eq(counting | fence)
        self.sync += [
            If(~counting,
                countdown.eq(latency),
                counting.eq(self.fence),
            ).Elif(step,
                countdown.eq(countdown - 1),
                counting.eq(~countdown[-1]),
            ),
            If(step,
                fence.eq(counting & countdown[-1]),
            ),
        ]

        # An update passes two registers. The first clock computes its channel's number, and the second decodes that.
        update  = Cat(sink.key, sink.master, sink.shadow)
        first   = Signal(len(update), reset_less=True)
        second  = Signal(len(update), reset_less=True)
        live    = Signal()
        channel = Signal(max=max(len(skids), 2))
        self.sync += If(step,
            live.eq(sink.live),
            channel.eq(AddressMap(port).channel(sink.key)),
            first.eq(update),
            second.eq(first),
        )
        for number, (skid, source) in enumerate(zip(skids, self.sources, strict=True)):
            beat = skid.sink
            mine = live & (channel == number)
            self.comb += Cat(beat.key, beat.master, beat.shadow).eq(second)
            send_through(self, skid, source, step=step, load=[
                beat.valid.eq(mine | fence),
                beat.live.eq(mine),
                beat.fence.eq(fence),
                If(beat.live,
                    beat.distance.eq(1),
                ).Elif(~beat.distance[-1],
                    beat.distance.eq(beat.distance + 1),
                ),
            ])
