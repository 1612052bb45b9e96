# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The log engine's options, its defaults and its memory, and how the tools speak of it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from migen import Module

from litex_conflation.common import Config, Region, UsageError, option
from litex_conflation.common._words import counted, format_bytes
from litex_conflation.engines._description import EngineDescription, Site
from litex_conflation.engines.log.plan import LEAST_SORTER_DEPTH, Plan, make_plan, sorter_depth
from litex_conflation.memory.litedram import Geometry
from litex_conflation.memory.litedram_burst import LiteDRAMBurstMemory
from litex_conflation.memory.port import MemoryPort
from litex_conflation.protocol import EngineIdentity

EVENTS_PER_CLOCK  = (1, 2, 4)
MAX_LOG_KEY_WIDTH = 28    # The log engine's on-chip RAM doubles with every two key bits.
MAX_LOG_SIZE      = 2**32 # Bytes. The number of events in the log then fits a 32-bit register.
MAX_INTAKE_DEPTH  = 2**20

# So many of a crossing FIFO's places are of no use in a bunch, because its pointers take time to cross the clocks.
_CROSSING_PLACES = 5


@dataclass(frozen=True, kw_only=True)
class LogConfig(Config):
    """The `Config` of the log engine, which ignores the fields that describe a queue."""
    key_width: int = option(24, "Bits of a key.",
        values=range(1, MAX_LOG_KEY_WIDTH + 1), title="the log engine's key width")
    log_size: int | None = option(None, "Memory for the log, as in 64M (enough for the full rate).",
        values=range(1, MAX_LOG_SIZE + 1), is_size=True, title="the log's size in bytes")
    events_per_clock: int = option(1, "Events that the sink takes at once ({default}).", values=EVENTS_PER_CLOCK)
    sorters: int | None = option(None, "Events that are sorted in one system clock (enough for the event clock).",
        values=EVENTS_PER_CLOCK)
    intake_depth: int | None = option(None, "Events of a bunch that can wait for the sorters, a power of two "
        f"({LEAST_SORTER_DEPTH} for each sorter).", values=range(LEAST_SORTER_DEPTH, MAX_INTAKE_DEPTH + 1))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sorters is not None and self.sorters < self.events_per_clock:
            raise UsageError(f"{self.events_per_clock} events per clock need as many sorters, not {self.sorters}")
        if self.intake_depth and self.intake_depth & (self.intake_depth - 1):
            raise UsageError(f"intake_depth must be a power of two, not {self.intake_depth}")

    def for_clocks(self, *, clk_freq: float, event_clk_freq: float) -> LogConfig:
        """Choose enough sorters to keep up with the event clock, or the most that there can be."""
        needed = self.events_per_clock*max(event_clk_freq/clk_freq, 1)
        enough = next((count for count in EVENTS_PER_CLOCK if count >= needed), EVENTS_PER_CLOCK[-1])
        return replace(self, sorters=self.sorters or enough)

    @property
    def full_rate_log_size(self) -> int:
        """The default of `log_size`, on a memory whose words can hold several cells."""
        return _full_rate_log_size(self, cell_width=self.table_region.cell_width())

    @property
    def log_bytes(self) -> int:
        """`log_size`, or its default."""
        return self.log_size or self.full_rate_log_size

    @property
    def region(self) -> Region:
        """The table, and the log behind it."""
        return replace(self.table_region, name="table and log", bulk_bytes=self.log_bytes)

    @property
    def sink_events(self) -> int:
        return self.events_per_clock


def _full_rate_log_size(config: LogConfig, *, cell_width: int) -> int:
    """Room for 32 events a key. A slow memory needs that many to pay for a pass over the table.

    From 2^24 keys on it is 16 events a key. Only a wide memory holds such a table, and its passes are quicker.
    A pass takes as long as the table is large, so cells of more than 128 bits need more events in proportion.
    """
    entry_bytes = 2 if not config.weight_width else 4 if config.weight_width <= 16 else 8
    events      = 2**config.key_width*(32 if config.key_width < 24 else 16)*max(cell_width, 128)//128
    return min(max(events, 2**19)*entry_bytes, MAX_LOG_SIZE)


class LogDescription(EngineDescription):
    name         = "log"
    help         = "sorts the events through DRAM, at a rate that no keys can spoil"
    config       = LogConfig
    size_options = ("key_width", "log_size")

    def identity(self, config: LogConfig) -> EngineIdentity:
        return EngineIdentity("log", 0)

    def details(self, config: LogConfig) -> str:
        return f"{counted(config.sorters or 1, 'sorter')} and a log of {format_bytes(config.log_bytes)}"

    def limits(self, config: LogConfig, site: Site) -> dict[str, str]:
        sorters = config.sorters or config.events_per_clock
        offered, taken = config.events_per_clock*site.event_clk_freq, sorters*site.clk_freq
        if offered <= taken:
            return {}
        bunch = int(sorters*(sorter_depth(config) - _CROSSING_PLACES)*offered/(offered - taken))
        return {"Bunches": f"up to {bunch:,} events at {offered/1e6:,.0f} M/s, as the sorters take only "
            f"{taken/1e6:,.0f} M/s; for longer ones raise intake_depth from {sorters*sorter_depth(config):,}"}

    def suit(self, config: LogConfig, site: Site, given: Collection[str]) -> LogConfig:
        return config.for_clocks(clk_freq=site.clk_freq, event_clk_freq=site.event_clk_freq)

    def for_cells(self, config: LogConfig, *, cell_width: int) -> LogConfig:
        log_size = _full_rate_log_size(config, cell_width=cell_width)
        return config if config.log_size or log_size == config.log_bytes else replace(config, log_size=log_size)

    def shrink(self, config: LogConfig, *, excess: int) -> LogConfig:
        """Only a log of the default size shrinks, and never to fewer bytes than there are keys."""
        log_size = config.log_bytes - excess
        if config.log_size is not None or log_size < 2**config.key_width:
            return config
        return replace(config, log_size=log_size)

    def plan(self, config: LogConfig, *, word_width: int, cells: int) -> Plan:
        return make_plan(config, word_width=word_width, cells=cells)

    def litedram_port(self, config: LogConfig, sdram: Any, *, offset: int, with_masks: bool) -> MemoryPort:
        # Several sorters need nearly all that the DRAM can give. For one, a smaller back end is enough.
        ports, depth = (2, 64) if config.sorters == 1 else (Geometry(sdram).banks, 256)
        return LiteDRAMBurstMemory(config, sdram, offset=offset, with_masks=with_masks, ports=ports, depth=depth)

    def parts(self, engine: Any) -> dict[str, list[Module]]:
        return {"sorters, log and tile": [engine], "intake": [engine.event_side]}
