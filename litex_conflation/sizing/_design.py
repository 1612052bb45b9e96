# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The least SoC around a tracker: a bus, CSRs and any DRAM controller, between ports."""

from collections.abc import Callable
from typing import Any

from litedram.phy import dfi
from litedram.phy.model import get_sdram_phy_settings
from litex.build.generic_platform import GenericPlatform
from litex.gen import LiteXModule
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import axi, stream, wishbone
from migen import Module, Signal

from litex_conflation.common import Config, UsageError
from litex_conflation.engines import TableEngine
from litex_conflation.engines._registry import describe
from litex_conflation.memory._drams import DRAMS
from litex_conflation.memory.axi import AXIMemory
from litex_conflation.memory.port import MemoryPort
from litex_conflation.memory.rldram3 import RLDRAM3Memory, user_interface
from litex_conflation.queue.planner import plan_queue
from litex_conflation.sizing._families import Family

_CLK_FREQ = 100e6 # Of a SoC without DRAM. It sets no size, since the events come in the same clock.


class MeasuredSoC(SoCMini):
    """`ports` are the signals that lead out of it. They keep synthesis from removing anything."""
    def __init__(self, family: Family, memory: str) -> None:
        super().__init__(GenericPlatform(family.device, [], name="measured"),
            clk_freq=int(DRAMS[memory].clk_freq if memory in DRAMS else _CLK_FREQ))
        master = wishbone.Interface(data_width=32, address_width=32, addressing="word")
        self.bus.add_master(name="host", master=master)
        self.ports: list[Signal] = master.flatten()
        self.calibrates_dram     = True
        self.family, self.memory = family, memory
        if memory in DRAMS:
            self._add_dram(memory)

    def _add_dram(self, memory: str) -> None:
        """LiteDRAM's controller. Where its PHY would be, there are ports."""
        dram, phy    = DRAMS[memory], LiteXModule()
        module       = dram.part(dram.clk_freq, dram.ratio)
        phy.settings = get_sdram_phy_settings(module.memtype, dram.data_width, dram.clk_freq)
        phy.dfi      = dfi.Interface(module.geom_settings.addressbits, module.geom_settings.bankbits,
            phy.settings.nranks, phy.settings.dfi_databits, phy.settings.nphases)
        self.ports  += phy.dfi.flatten()
        self.add_sdram("sdram", phy=phy, module=module, origin=2**30, size=2**30, l2_cache_size=0)

    def add(self, add_tracker: Callable[..., stream.Endpoint], **options: Any) -> None:
        """Call `add_tracker` with these options.

        The caller passes that function in. Its module imports `sizing`, so `sizing` must not import it in turn.
        """
        if options.get("queue", "").startswith("dsp") and options["queue"] != plan_queue(self.family.device):
            raise UsageError(f"this family has no {options['queue']} slices; use {plan_queue(self.family.device)}")
        memories: dict[str, Callable[[Config], MemoryPort] | str] = {
            "onchip": "onchip", "rldram3": self._rldram3, "axi": self._axi}
        sink = add_tracker(self, memory=memories.get(self.memory, "litedram"), **options)
        inputs = [getattr(self.tracker, name) for name in ("gate", "marker") if hasattr(self.tracker, name)]
        self.ports += [*sink.flatten(), *inputs, self.tracker.ev.irq]
        if self.tracker.options.with_stream:
            self.ports += self.tracker.source.flatten()

    def _rldram3(self, config: Config) -> MemoryPort:
        ui = user_interface()
        self.ports += ui.flatten()
        return RLDRAM3Memory(config, ui)

    def _axi(self, config: Config) -> MemoryPort:
        bus = axi.AXIInterface(data_width=512, address_width=40)
        self.ports += [signal for name in ("aw", "w", "b", "ar", "r") for signal in getattr(bus, name).flatten()]
        return AXIMemory(config, bus, origin=0)

    def parts(self) -> dict[str, list[Module]]:
        """The modules of each part of the finalised tracker. One that lies within another comes after it."""
        tracker, engine = self.tracker, self.tracker.engine
        bank, = (bank for name, _, _, bank in self.csr_bankarray.banks if name == "tracker")
        parts = {"registers and control": [tracker, bank]} | describe(engine).parts(engine)
        if isinstance(engine, TableEngine):
            parts |= {"scheduler": [engine.table], "scan": [engine.table.scanner]}
        parts["page"] = [tracker.page]
        if hasattr(tracker, "framer"):
            parts["frames"] = [tracker.framer, self.tracker_ring]
        if tracker.options.with_stream:
            parts["stream port"] = [tracker._sender]
        return parts | {"memory back end": [self.tracker_memory]}
