# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The tracker as one module."""

from litex.gen import LiteXModule
from litex.soc.interconnect.csr import CSRConstant

from litex_conflation.common import Config
from litex_conflation.engines.conflation import ConflationEngine
from litex_conflation.engines.interface import EngineClass
from litex_conflation.engines.released import with_whole_interface
from litex_conflation.memory.port import MemoryPort
from litex_conflation.tracker.control import Control
from litex_conflation.tracker.page import Page
from litex_conflation.tracker.registers import Registers


class Tracker(LiteXModule):
    """Counts the events on `sink` into `port`, under the control of its CSRs.

    `add_tracker` is the usual way to get one. The caller adds `port` to the design. It is not a submodule
    here, so that any CSRs of its own stay out of the tracker's register map.

    sink       Stream of events in `clock_domain`: see `sink_layout`. With back-pressure, `ready`
               depends on registers only. Without, it is always high.
    bus        Wishbone slave for the page, `PAGE_BYTES` long, to be mapped uncached. Drive
               `page_address` with its bus address, so that drivers can find it.
    ev         The interrupt.
    trigger    In, `sys`: take a snapshot as soon as one can be. Hold it until `triggered` pulses.

    It is reset with `sys`, and ignores the reset of `clock_domain`.
    """
    def __init__(self, config: Config, port: MemoryPort, *, event_clk_freq: float, clock_domain: str = "sys",
        with_backpressure: bool = True, auto_init: bool = True, name: str = "tracker",
        engine: EngineClass = ConflationEngine) -> None:
        self.config = config

        self.engine    = with_whole_interface(
            engine(config, port, clock_domain=clock_domain, with_backpressure=with_backpressure, name=name),
            config, port)
        self.registers = Registers(config, with_backpressure=with_backpressure, event_clk_freq=event_clk_freq,
            engine_identity=self.engine.identity, log_gauge=self.engine.log_gauge)
        self.page      = Page(config)
        self.control   = Control(config, registers=self.registers, engine=self.engine, page=self.page,
            auto_init=auto_init)

        self.sink         = self.engine.sink
        self.bus          = self.page.bus
        self.page_address = self.registers.page_address.status
        self.trigger      = self.control.trigger
        self.triggered    = self.control.triggered

    # Left to itself, LiteX would prefix every CSR with `registers_`, and map the page's RAM into the CSR space.

    @property
    def ev(self) -> object:
        return self.registers.ev

    def get_csrs(self, sort: bool = False) -> list:
        return self.registers.get_csrs(sort=sort)

    def get_constants(self, sort: bool = False) -> list[CSRConstant]:
        return self.registers.get_constants(sort=sort)

    def get_memories(self, sort: bool = False) -> list:
        return []
