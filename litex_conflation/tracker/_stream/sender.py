# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Answering requests with trains of packets."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import FSM, Cat, If, Mux, NextState, NextValue, Record, Replicate, ResetInserter, Signal

from litex_conflation import protocol
from litex_conflation.common import Config, UsageError
from litex_conflation.engines.interface import Engine
from litex_conflation.memory.ring import RingStore
from litex_conflation.protocol import State
from litex_conflation.tracker._stream.packets import PACKET_LAYOUT, Checker, Packets
from litex_conflation.tracker._stream.planes import GROUP_BITS, NUMBER_WIDTH, Planes
from litex_conflation.tracker._stream.sharing import SharedScan, SharedStore
from litex_conflation.tracker.decoder import in_state
from litex_conflation.tracker.registers import Registers

# As the registers `stream_*`.
_REQUEST = [("ring", 1), ("token", 28), ("first_place", 32), ("last_place", 32), ("min", 64), ("tag", 32),
    ("packets", 16)]


class Port:
    """Where requests come from, and where the packets that answer them go.

    request  In: it may be withdrawn. It counts with its values in the clock of `ready`.
    refused  Out: with `ready`, it is not answered.
    cancel   In: end this port's train early.
    source   Out: the packets. Left unconnected, it discards them.
    """
    def __init__(self) -> None:
        self.request = stream.Endpoint(_REQUEST)
        self.refused = Signal()
        self.cancel  = Signal()
        self.source  = stream.Endpoint(PACKET_LAYOUT)
        self.source.ready.reset = 1


class Sender(LiteXModule):
    """Sends one train at a time, from the held snapshot or from the ring. It changes neither.

    A train ends early at the next request that is not refused, at a scan for the page, or when its token no longer has
    the snapshot or the frames. It then lets go of the engine at once, even if its packets have to wait.

    source  Out: the packets that the registers ask for. `add_port` makes room for requests from elsewhere.
    engine  What `Control` must use in place of the engine.
    store   What the framer must use in place of the ring's store.
    """
    def __init__(self, config: Config, *, registers: Registers, engine: Engine, store: RingStore | None) -> None:
        self._config, self._registers = config, registers
        self._ports: list[Port]       = []
        self.shared_scan = SharedScan(config, engine)
        self.shared_ring = SharedStore(store) if store else None
        self.engine      = self.shared_scan.for_control
        self.store       = self.shared_ring and self.shared_ring.for_window

        # # #

        self._request = request = Record(_REQUEST, name="request")
        self._asks    = Signal() # A request is waiting that will be answered.
        self._takes   = Signal()
        self._cancels = Signal()
        self._stop    = Signal() # The train is to end. It stays high until the next one begins.
        self._start   = Signal(NUMBER_WIDTH + GROUP_BITS)
        self._end     = Signal.like(self._start)

        if not isinstance(engine, Engine):
            raise UsageError("a stream port needs an engine that is derived from `Engine`")
        entries     = self.shared_scan.for_sender.entries
        several     = engine._adapt_to_stream(self.shared_scan.is_taken)
        mask, items = several or (Replicate(1, 1), [entries.record if config._record else entries.count])
        width       = max(len(items[0]), 32 if store else 0)
        self.planes = planes = ResetInserter()(Planes(width=width, lanes=len(items)))
        kinds       = protocol._PACKET_KINDS
        self.packets = packets = Packets(planes.source, {
            "kind":    Mux(request.ring, kinds.index("ring"), kinds.index("records" if config._record else "counts")),
            "planes":  planes.planes,
            "tag":     request.tag,
            "boot_id": registers.boot_id.status,
            "run":     registers.run.status,
            "serial":  registers.serial.status,
        })
        self.checker = Checker()
        self._slots  = [planes.sink.items[n*width:(n + 1)*width] for n in range(len(items))]
        self.comb += [
            packets.source.connect(self.checker.sink),
            packets.start.eq(self._start[GROUP_BITS:]*planes.planes),
            packets.most.eq(request.packets),
            packets.stop.eq(self._stop),
            planes.reset.eq(self._stop),
            planes.sink.position.eq(entries.key),
            planes.sink.mask.eq(mask),
            [slot.eq(item) for slot, item in zip(self._slots, items, strict=True)],
        ]
        self._add_trains()
        self._add_scans()
        if self.shared_ring:
            self._add_ring(self.shared_ring.for_sender)
        self.source = self._add_registers(self.add_port())

    def add_port(self) -> Port:
        self._ports.append(port := Port())
        return port

    def _is_allowed(self, request: Any) -> Any:
        registers = self._registers
        reads     = request.token == registers.frame_reader.storage if self.shared_ring else 0
        return Mux(request.ring, reads, in_state(registers, State.HELD) & (request.token == registers.owner.status))

    def _add_trains(self) -> None:
        request, sink, stop = self._request, self.planes.sink, self._stop
        groups = Signal(32 - GROUP_BITS) # After the first. The ring's positions wrap, and so does this.
        self.comb += [
            groups.eq(request.last_place[GROUP_BITS:] - request.first_place[GROUP_BITS:]),
            self._start[GROUP_BITS:].eq(request.first_place[GROUP_BITS:]),
        ]
        self.sync += [
            self._end[GROUP_BITS:].eq(self._start[GROUP_BITS:] + groups + 1),
            If(self._asks | self._cancels | self.shared_scan.is_wanted | ~self._is_allowed(request)
                | ~(self.packets.busy | self.packets.begin), stop.eq(1)),
            If(self._takes, stop.eq(0)),
        ]
        self.fsm = fsm = FSM()
        fsm.act("IDLE",
            If(self._asks & stop & self.checker.is_empty,
                self._takes.eq(1),
                NextState("BEGIN"),
            ),
        )
        fsm.act("BEGIN",
            self.packets.begin.eq(1),
            If(request.ring, NextState("RING" if self.shared_ring else "CLOSE")).Else(NextState("CLAIM")),
        )
        fsm.act("CLOSE",
            sink.valid.eq(1),
            sink.last.eq(1),
            sink.position.eq(self._end),
            sink.mask.eq(0),
            If(sink.ready | stop, NextState("FINISH")),
        )
        fsm.act("FINISH",
            If(~self.packets.busy, NextState("IDLE")),
        )

    def _add_scans(self) -> None:
        config, request, fsm = self._config, self._request, self.fsm
        scan, sink, is_taken = self.shared_scan.for_sender, self.planes.sink, self.shared_scan.is_taken
        width, least         = config._scan_width, request.min
        self.sync += [
            scan.scan_first.eq(self._start),
            scan.scan_last.eq(Mux((self._end >> width) == 0, self._end - 1, 2**width - 1)),
            scan.scan_min.eq(least if config._record else least | (least == 0)),
        ]
        self.comb += [
            scan.scan_stop.eq(self._stop),
            scan.entries.ready.eq(sink.ready | self._stop),
        ]
        fsm.act("CLAIM",
            If(self._stop | ((self._start >> width) != 0) | ((least >> config.counter_width) != 0),
                NextState("CLOSE"),
            ).Elif(~self._registers.page.fields.busy & in_state(self._registers, State.HELD),
                NextValue(is_taken, 1),
                NextState("START"),
            ),
        )
        fsm.act("START",
            scan.scan_start.eq(1),
            NextState("SCAN"),
        )
        fsm.act("SCAN",
            sink.valid.eq(scan.entries.valid),
            If(~scan.scan_busy, NextValue(is_taken, 0), NextState("CLOSE")),
        )

    def _add_ring(self, reads: Any) -> None:
        """As in the ring's window, a position that is in no whole frame has a word of 0."""
        fsm, sink, registers = self.fsm, self.planes.sink, self._registers
        position, word       = Signal.like(self._start), Signal(32)
        offset, stored       = Signal(32), Signal(32)
        self.comb += [
            reads.wanted.eq(position),
            offset.eq(position - registers.ring_tail.status),
            stored.eq(registers.ring_head.status - registers.ring_tail.status),
        ]
        fsm.act("BEGIN", NextValue(position, self._start))
        fsm.act("RING",
            If(self._stop | (position == self._end),
                NextState("CLOSE"),
            ).Elif(offset < stored,
                NextState("READ"),
            ).Else(
                NextValue(position, position + 1),
            ),
        )
        fsm.act("READ",
            reads.read.eq(1),
            NextValue(word, reads.data),
            If(reads.found, NextState("OFFER")),
        )
        lanes = len(self._slots)
        fsm.act("OFFER",
            sink.valid.eq(1),
            sink.position.eq(position),
            sink.mask.eq(Cat((position & (lanes - 1)) == lane for lane in range(lanes))),
            [slot.eq(word) for slot in self._slots],
            If(sink.ready | self._stop, NextValue(position, position + 1), NextState("RING")),
        )

    def _add_registers(self, port: Port) -> stream.Endpoint:
        registers, request = self._registers, port.request
        send, status       = registers.stream_send, registers.stream_status.fields
        self.comb += [
            request.ring.eq(send.fields.ring),
            request.token.eq(send.fields.token),
            request.first_place.eq(registers.stream_first.storage),
            request.last_place.eq(registers.stream_last.storage),
            [getattr(request, name).eq(getattr(registers, f"stream_{name}").storage)
                for name in ("min", "tag", "packets")],
            status.busy.eq(send.re | request.valid | self._asks | ~self.fsm.ongoing("IDLE") | ~self.checker.is_empty),
        ]
        self.sync += [
            If(request.valid & request.ready, request.valid.eq(0), status.refused.eq(port.refused)),
            If(send.re, request.valid.eq(1)),
        ]
        return port.source

    def do_finalize(self) -> None:
        """Called by Migen, when all the ports are known. Of two requests at once, the earlier port's goes first."""
        earlier: Any = 0
        for port in self._ports:
            request, is_served = port.request, Signal()
            is_chosen          = request.valid & ~port.refused & (earlier == 0)
            earlier            = earlier | is_chosen
            self.comb += [
                port.refused.eq(~self._is_allowed(request)),
                request.ready.eq(port.refused | (self._takes & is_chosen)),
                self.checker.source.connect(port.source, omit={"valid", "ready"}),
                If(is_served,
                    self.checker.source.connect(port.source, keep={"valid", "ready"}),
                    self._cancels.eq(port.cancel),
                ),
            ]
            self.sync += If(self._takes,
                is_served.eq(is_chosen),
                If(is_chosen, self._request.raw_bits().eq(request.payload.raw_bits())),
            )
        self.comb += self._asks.eq(earlier)
