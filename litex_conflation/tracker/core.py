# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The tracker as one module."""

import inspect
from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import wishbone
from litex.soc.interconnect.csr import CSRConstant
from migen import Signal

from litex_conflation.common import Config, TrackerOptions, UsageError
from litex_conflation.engines.conflation import ConflationEngine
from litex_conflation.engines.interface import EngineClass, Timing, _KeyGauge
from litex_conflation.engines.released import with_whole_interface
from litex_conflation.memory.port import MemoryPort
from litex_conflation.memory.ring import RingStore
from litex_conflation.protocol import PAGE_BYTES, PRESETS, RING_WINDOW
from litex_conflation.tracker._record_page import page_for
from litex_conflation.tracker._stream.sender import Sender
from litex_conflation.tracker.control import Control
from litex_conflation.tracker.frames import Framer, ring_words
from litex_conflation.tracker.registers import Registers


class Tracker(LiteXModule):
    """Counts the events on `sink` into `port`, under the control of its CSRs.

    `add_tracker` is the usual way to get one. The caller adds `port` to the design. It is not a submodule
    here, so that any CSRs of its own stay out of the tracker's register map.

    sink       Stream of events in `clock_domain`: see `sink_layout`. With back-pressure, `ready`
               depends on registers only. Without, it is always high.
    bus        Wishbone slave for the page, the buffer from which a snapshot is read. It is `PAGE_BYTES` long, and
               must be mapped uncached. Drive `page_address` with its bus address, so that drivers can find it.
    source     Out, `sys`, only `with_stream`: a stream of packets, in 128 bits of `data`. It may be left unconnected.
    ev         The interrupt.
    trigger    In, `sys`: take a snapshot as soon as one can be. Hold it until `triggered` pulses.
    clock_locked  In, any clock: `clock_domain`'s clock is sound, as a PLL's `locked` says. If it falls, the flags
               `clock_lost` and `memory_error` rise, and nothing is counted until an INIT. It has no effect in `sys`.
    gate       In, `clock_domain`, only `with_gate`: while it is low, events are discarded, and the time is dead time.
    gate_enable  In, `sys`, only `with_gate`: while it is low, the gate is switched off, as by `gate_switch`.
    marker     In, `clock_domain`, only with a `ring`: frames that are cut by markers end after this clock.

    A `ring`, which the caller adds to the design too, gives the tracker frames, and with them a gate.
    `TrackerOptions` explains `with_backpressure` and the other switches, and `more` takes any further fields of that
    class. The attribute `options` holds the resulting `TrackerOptions`.

    The tracker is reset with `sys`, and ignores the reset of `clock_domain`.
    """
    def __init__(self, config: Config, port: MemoryPort, *, event_clk_freq: float, clock_domain: str = "sys",
        with_backpressure: bool = True, auto_init: bool = True, name: str = "tracker",
        engine: EngineClass = ConflationEngine, with_gate: bool = False, ring: RingStore | None = None,
        with_statistics: bool = True, **more: Any) -> None:
        if more.get("with_frames") and ring is None:
            raise UsageError("a Tracker with frames needs a ring for them")
        self.config  = config
        self.timing  = timing = Timing(with_frames=ring is not None) if with_gate or ring else None
        self.options = TrackerOptions(with_backpressure, with_gate=timing is not None, auto_init=auto_init,
            with_statistics=with_statistics, **more | {"with_frames": ring is not None})
        if_timed     = {"timing": timing} if timing else {}
        if timing and not _takes_timing(engine):
            raise UsageError("a gate and frames need an engine that takes `timing`, and passes it to its EventSide")
        if ring:
            ring_words(config, 4*ring.words, in_dram=True) # Refuses one that is too small.

        self.engine    = with_whole_interface(
            engine(config, port, clock_domain=clock_domain, with_backpressure=with_backpressure, name=name, **if_timed),
            config, port)
        self.registers = Registers(config, event_clk_freq=event_clk_freq, engine_identity=self.engine.identity,
            log_gauge=self.engine.log_gauge, ring_words=ring.words if ring else 0, **self.options.tracker_arguments)
        self.page: Any = page_for(config, with_frames=ring is not None)
        scanned        = self.engine
        if self.options.with_stream:
            self._sender  = Sender(config, registers=self.registers, engine=self.engine, store=ring)
            self.source   = self._sender.source
            scanned, ring = self._sender.engine, self._sender.store
        self.control   = Control(config, registers=self.registers, engine=scanned, page=self.page,
            auto_init=auto_init, timing=timing)

        self.sink         = self.engine.sink
        self.bus          = self.page.bus
        self.page_address = self.registers.page_address.status
        self.trigger      = self.control.trigger
        self.triggered    = self.control.triggered
        self.clock_locked = self.engine.clock_locked
        if gauge := getattr(self.engine, "_key_gauge", None):
            self._add_records(gauge)
        if timing:
            self._add_gate(timing)
        if timing and ring:
            self._add_frames(timing, ring)

    def _add_records(self, gauge: _KeyGauge) -> None:
        registers  = self.registers
        self.comb += [
            registers.capacity.status.eq(gauge.capacity),
            registers.table_fill.status.eq(gauge.fill),
            registers.table_status.fields.full.eq(gauge.is_full),
            registers.snapshot_keys.status.eq(gauge.held),
            registers.page_last.status.eq(self.page.last),
            gauge.seed.eq(registers.hash_seed.storage),
        ]

    def _add_gate(self, timing: Timing) -> None:
        self.gate        = timing.pin
        self.gate_enable = Signal(reset=1)
        self.comb += [
            timing.switch.eq(self.registers.gate_switch.storage & self.gate_enable),
            [timing.presets[name].eq(getattr(self.registers, f"preset_{name}").storage) for name in PRESETS],
            [getattr(self.registers, f"gate_{name}").status.eq(count) for name, count in timing.counts.items()],
            [field.eq(getattr(timing, field.name)) for field in self.registers.gate_status.fields.fields],
        ]

    def _add_frames(self, timing: Timing, ring: RingStore) -> None:
        self.marker  = timing.marker
        self.framer  = Framer(self.config, registers=self.registers, timing=timing, client=self.control.client,
            page=self.page, store=ring)
        self.bus     = wishbone.Interface(data_width=32, address_width=32, addressing="word")
        width        = (PAGE_BYTES//4).bit_length() - 1
        self.decoder = wishbone.Decoder(self.bus, [
            (lambda address: address[:width] <  RING_WINDOW, self.page.bus),
            (lambda address: address[:width] >= RING_WINDOW, self.framer.ring.bus),
        ])

    # Left to itself, LiteX would prefix every CSR with `registers_`, and map the page's RAM into the CSR space.

    @property
    def ev(self) -> object:
        """The `EventManager` of the interrupts `ready`, `held`, `scanned` and `fault`."""
        return self.registers.ev

    def get_csrs(self, sort: bool = False) -> list:
        """For LiteX: the tracker's CSRs, under their own names and without a prefix."""
        return self.registers.get_csrs(sort=sort)

    def get_constants(self, sort: bool = False) -> list[CSRConstant]:
        """For LiteX: the constants that drivers need, such as `build_id` and the commands' numbers."""
        return self.registers.get_constants(sort=sort)

    def get_memories(self, sort: bool = False) -> list:
        """For LiteX: none, so that it maps none of the tracker's RAMs into the CSR space."""
        return []


def _takes_timing(engine: EngineClass) -> bool:
    parameters = inspect.signature(engine).parameters.values()
    return any(each.name == "timing" or each.kind == each.VAR_KEYWORD for each in parameters)
