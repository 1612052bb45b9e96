# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Keeping empty slots out of the queue, for a source that cannot wait."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Module, Signal

from litex_conflation.queue.conflation import SlackFIFO

# The queue moves only while this many events are waiting. Once told to stop, it still takes about as many slots,
# and these events fill them.
_GATHERED    = 8
_IDLE_CLOCKS = 256 # After so many clocks without an event, the queue is let run empty. A power of two.


class _WaitingRoom(SlackFIFO):
    depth = 32


class Packer(LiteXModule):
    """Wraps `queue`, and moves it only when there are events to fill its slots, or when it must drain.

    The guard keeps the updates in flight within the queue's gap, which is measured in slots, empty or not. So
    a thin stream leaves few updates in flight, and a DRAM then gives less than its best. A source that can wait
    needs no packer: it falls behind, and then has an event for every slot. A source that cannot wait would lose
    events instead.

    sink, source, latency  As those of the queue, with bubbles. `sink.ready` comes from a register.
    drain                  In: move the queue, with or without events. A pause in the stream does that too.
    """
    def __init__(self, queue: Module) -> None:
        self.sink    = sink   = stream.Endpoint(queue.sink.description)
        self.source  = source = stream.Endpoint(queue.source.description)
        self.drain   = Signal()
        self.latency = queue.latency + _WaitingRoom.depth + 1

        # # #

        self.waiting = waiting = _WaitingRoom(sink.description.payload_layout)
        quiet = Signal(max=_IDLE_CLOCKS + 1) # The clocks since the last event.
        moves = Signal()
        self.comb += [
            waiting.sink.valid.eq(sink.valid & sink.ready),
            waiting.sink.payload.eq(sink.payload),
            waiting.source.connect(queue.sink),
            # The queue has no enable. It is stopped by back-pressure: without `moves`, nothing takes its slots.
            If(moves, queue.source.connect(source, keep={"valid", "ready"})),
            source.payload.eq(queue.source.payload),
        ]
        self.sync += [
            sink.ready.eq(waiting.room),
            If(sink.valid, quiet.eq(0)).Elif(~quiet[-1], quiet.eq(quiet + 1)),
            moves.eq(waiting.level[_GATHERED - 1] | quiet[-1] | self.drain),
        ]
