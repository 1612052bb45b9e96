# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What `sim` and `bench` both simulate: a tracker, its memory, and the rig that feeds it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from litex.soc.integration.soc import LiteXSoC
from litex.soc.interconnect import stream
from migen import If

from litex_conflation.common import Config, TrackerOptions, UsageError
from litex_conflation.engines import EngineDescription, Site
from litex_conflation.engines._registry import description_for, engine_for
from litex_conflation.engines.interface import EngineClass
from litex_conflation.engines.log import Plan
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.memory.port import MemoryPort
from litex_conflation.memory.reserve import MIN_MAIN_RAM
from litex_conflation.memory.rldram3 import SLOTS, check_channels
from litex_conflation.sim import MEMORIES
from litex_conflation.sim.models.baselines import ENGINES
from litex_conflation.sim.models.memories import DRAMS, IdealMemory, add_dram, simulated_rldram3, widest_key
from litex_conflation.sim.models.rig import Rig
from litex_conflation.sizing._devices import dsp_share
from litex_conflation.soc import add_tracker
from litex_conflation.table.counter import cell_width, table_bytes
from litex_conflation.tracker.frames import ring_words

VERILOG = Path(__file__).with_name("verilog")

MAX_IDEAL_LOG = 2**30


@dataclass(frozen=True)
class _CoreOnMemory:
    config:           Config
    memory:           str          = "ddr4"
    event_clk_freq:   float | None = None
    rldram3_clk_freq: float        = 133.25e6


@dataclass(frozen=True)
class System(TrackerOptions, _CoreOnMemory):
    """A core on one of the simulated `MEMORIES`. The type of `config` chooses the engine.

    Without `event_clk_freq`, events come in `sys`, or on `rldram3` at the controller's rate. The other fields are
    those of `TrackerOptions`. A simulation starts its tracker itself, so `auto_init` is off by default.
    """
    auto_init: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.memory not in MEMORIES:
            raise UsageError(f"memory must be one of {', '.join(MEMORIES)}, not {self.memory!r}")
        if self.config.key_width > self.widest_key:
            raise UsageError(f"{self.memory} holds keys of up to {self.widest_key} bits, not {self.config.key_width}")
        if self.memory == "rldram3":
            check_channels(self.config.region)
        super().__post_init__()
        if self.ring_bytes and self.memory in DRAMS and self.ring_bytes > self._dram_room:
            raise UsageError(f"{self.memory} has room for a ring of {self._dram_room:,} bytes, not {self.ring_bytes:,}")
        # The build would refuse these too, but only after a long stream has been spooled.
        if self.config.region.bulk_bytes:
            self._check_log()
        self._plan()

    @property
    def ring_bytes(self) -> int:
        return 4*ring_words(self.config, self.ring_size, in_dram=self.memory in DRAMS) if self.with_frames else 0

    @property
    def _dram_room(self) -> int:
        """The bytes that the table and the CPU leave of the DRAM."""
        return DRAMS[self.memory].size - MIN_MAIN_RAM - table_bytes(self.config)

    @property
    def _description(self) -> EngineDescription:
        return description_for(self.config)

    def _add_source(self, soc: LiteXSoC) -> stream.Endpoint | None:
        """A subclass adds a front end here, and returns its events."""
        return None

    def _check_log(self) -> None:
        config = self.config
        if self.memory in ("onchip", "rldram3"):
            config.region.check_no_bulk(self.memory)
        room = self._dram_room - self.ring_bytes if self.memory in DRAMS else MAX_IDEAL_LOG
        if self.memory not in DRAMS: # The limit leaves out what a default log has grown by for wide cells.
            config = self._description.for_cells(config, cell_width=1)
        if self.memory in DRAMS and config.region.bulk_bytes > room: # As `add_tracker` will.
            config = self._description.shrink(config, excess=config.region.bulk_bytes - room)
        if config.region.bulk_bytes > room:
            raise UsageError(f"{self.memory} has room for a log of {room:,} bytes, not {config.region.bulk_bytes:,}")

    def _plan(self) -> Any:
        config = self._suited(given=vars(self.config))
        return self._description.plan(config, word_width=self.word_width, cells=self.word_width//cell_width(config))

    def _suited(self, *, given: Collection[str]) -> Config:
        # There is no device, so the queue stays in the fabric, which is quick to simulate. It still gets the schedule
        # that the board's DSP slices allow.
        dram = DRAMS.get(self.memory)
        site = Site(clk_freq=self.clocks["sys"], event_clk_freq=self.event_freq,
            memory     = "litedram" if dram else "onchip" if self.memory == "onchip" else None,
            dsp_slices = dsp_share(dram.device) if dram else 0)
        return self._description.suit(self.config, site, given)

    def log_plan(self) -> Plan:
        """The sizes that the log engine chooses on this system."""
        if not isinstance(plan := self._plan(), Plan):
            raise UsageError("only the log engine has a plan")
        return plan

    @property
    def widest_key(self) -> int:
        return widest_key(self.config, self.memory)

    def with_defaults(self, *, given: Collection[str] = ()) -> "System":
        """With what the engine chooses for this memory and these clocks, except for the fields that are `given`."""
        return replace(self, config=self._suited(given=given))

    def with_default_schedule(self) -> "System":
        """With the schedule that `add_tracker` picks for this memory and these clocks, on the memory's board."""
        return replace(self, config=replace(self.config, schedule=self._suited(given=()).schedule))

    @property
    def engine_class(self) -> EngineClass:
        baseline = ENGINES.get(self.config.queue) if self._description.has_queue else None
        return baseline or engine_for(self.config)

    @property
    def make_port(self) -> Callable[[Config], MemoryPort] | None:
        """What `add_tracker` takes as `memory`. None stands for LiteDRAM."""
        ports: dict[str, Callable[[Config], MemoryPort]] = {
            "ideal":   IdealMemory,
            "onchip":  OnChipMemory,
            "rldram3": partial(simulated_rldram3, clk_freq=self.rldram3_clk_freq),
        }
        return ports.get(self.memory)

    @property
    def clocks(self) -> dict[str, float]:
        """The modelled frequency of each clock domain that the SoC must provide."""
        clocks = {"sys": DRAMS[self.memory].clk_freq if self.memory in DRAMS else 125e6}
        if self.memory == "rldram3":
            clocks |= {"rldram3": self.rldram3_clk_freq, "event": self.rldram3_clk_freq}
        if self.event_clk_freq:
            clocks["event"] = self.event_clk_freq
        return clocks

    @property
    def event_domain(self) -> str:
        return "event" if "event" in self.clocks else "sys"

    @property
    def event_freq(self) -> float:
        return self.clocks[self.event_domain]

    @property
    def word_width(self) -> int:
        """Bits of one read or write."""
        return max(cell_width(self.config), DRAMS[self.memory].word_width if self.memory in DRAMS else 1)

    @property
    def words_per_second(self) -> float:
        """Words that could be read or written if every command slot of the memory were used."""
        if self.memory == "rldram3":
            return SLOTS*self.rldram3_clk_freq
        per_clock = DRAMS[self.memory].word_width/self.word_width if self.memory in DRAMS else 2
        return per_clock*self.clocks["sys"]


def add_simulated_tracker(soc: LiteXSoC, system: System, *, other_source: stream.Endpoint | None = None,
    l2_cache_size: int = 8192) -> None:
    """Add the memory, `soc.tracker` and `soc.rig`. The SoC must have the domains in `system.clocks`.

    `other_source`, a stream for its sink in `system.event_domain`, shares the tracker with the replay.
    The simulator needs `Spool.plusarg` on its command line before the replay is started.
    """
    config = system.config
    if system.memory in DRAMS:
        # A default log grows for wide cells only within half of the DRAM, so the model then needs the other half.
        has_grown = system._description.for_cells(config, cell_width=1) != config
        add_dram(soc, config, system.memory, clk_freq=system.clocks["sys"], l2_cache_size=l2_cache_size,
            extra=system.ring_bytes + has_grown*(table_bytes(config) + config.region.bulk_bytes + system.ring_bytes))
    sink = add_tracker(soc,
        memory         = system.make_port,
        clock_domain   = system.event_domain,
        event_clk_freq = system.event_freq,
        engine         = system.engine_class,
        **system.tracker_arguments,
        **vars(config))
    soc.rig = Rig(soc.tracker, clock_domain=system.event_domain)
    for model in sorted(VERILOG.glob("*.v")):
        soc.platform.add_source(str(model))

    soc.comb += soc.rig.source.connect(sink)
    for source in (other_source, system._add_source(soc)):
        if source is not None:
            soc.comb += If(~soc.rig.source.valid, source.connect(sink))
