# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The hash engine's options and its memory, and how the tools speak of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from migen import Module

from litex_conflation.common import Config, Region, UsageError, option
from litex_conflation.common._key_fields import check_fields_fit, checked_key_fields
from litex_conflation.common._records import MAX_CAPACITY, MAX_WIDE_KEY_WIDTH, RecordFormat
from litex_conflation.common._words import format_bytes
from litex_conflation.engines._description import EngineDescription
from litex_conflation.engines.hash._plan import Plan, make_plan, record_slot
from litex_conflation.memory.litedram import Geometry
from litex_conflation.memory.litedram_burst import LiteDRAMBurstMemory
from litex_conflation.memory.port import MemoryPort
from litex_conflation.protocol import EngineIdentity

_MOST_LOG    = 2**34 # Bytes.
_WIDEST_WORD = 1024

# The default log has room for this many events a key. Passes that keep up with 0.8 events a clock need about half.
_LOG_EVENTS = 8


class _Pages(Region):
    def check_no_bulk(self, memory: str) -> None:
        raise UsageError(f"the hash engine needs a DRAM with bursts, on LiteDRAM or AXI4, and not {memory}")


@dataclass(frozen=True, kw_only=True)
class HashConfig(Config):
    """The `Config` of the hash engine, which ignores the fields that describe a queue."""
    key_width: int = option(64, "Bits of a key.",
        values=range(1, MAX_WIDE_KEY_WIDTH + 1), title="the hash engine's key width")
    capacity: int = option(2**16, "Distinct keys that an interval surely has room for ({default}).",
        values=range(1, MAX_CAPACITY + 1))
    log_size: int | None = option(None, "Memory for the log, as in 64M (enough for the full rate).",
        values=range(1, _MOST_LOG + 1), is_size=True, title="the log's size in bytes")
    with_times: bool = option(False, "Also keep each key's first and last event clock.")
    flag_width: int = option(0, "Bits of an event's flags, whose OR is kept for each key ({default}).",
        values=range(33), metavar="BITS")
    key_fields: str | None = option(None, "Names for the parts of a key, the most significant first, as in "
        "src:ipv4,dst:ipv6,port:16,pc:hex32.", parse=checked_key_fields, metavar="FIELDS")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight_width > self.counter_width:
            raise UsageError(f"the hash engine's counts need at least the {self.weight_width} bits of a weight, "
                f"not {self.counter_width}")
        check_fields_fit(self.key_fields or "", self.key_width)

    @property
    def _record(self) -> RecordFormat:
        return RecordFormat(self.key_width, self.weight_width, self.counter_width, self.with_times, self.flag_width)

    def _plan(self, word_width: int) -> Plan:
        """A snapshot's keys and those that come while it is held each have room. The log's events could all be new."""
        log = self.log_size*8//record_slot(self._record) if self.log_size else _LOG_EVENTS*self.capacity
        return make_plan(self._record, capacity=self.capacity, items=2*self.capacity + min(log, 2**30),
            word_width=word_width)

    @property
    def table_region(self) -> Region:
        """No key has a cell. The region's two only make each memory word as wide as a record."""
        return Region(name="table", index_width=1, used_width=record_slot(self._record))

    @property
    def region(self) -> Region:
        """The pages, whatever the memory's words."""
        slot  = record_slot(self._record)
        plans = [self._plan(slot << n) for n in range(max(_WIDEST_WORD//slot, 1).bit_length())]
        return _Pages(name="table and log", index_width=1, used_width=slot,
            bulk_bytes=max(plan.pages*plan.page_words*plan.word_width//8 for plan in plans))


class HashDescription(EngineDescription):
    name         = "hash"
    help         = "groups keys of up to 512 bits, of which only some occur"
    config       = HashConfig
    size_options = ("capacity", "log_size")

    def identity(self, config: HashConfig) -> EngineIdentity:
        return EngineIdentity("hash", 0)

    def details(self, config: HashConfig) -> str:
        return f"room for {config.capacity:,} keys, in {format_bytes(config.region.bulk_bytes)} with its log"

    def plan(self, config: HashConfig, *, word_width: int, cells: int) -> Plan:
        return config._plan(word_width)

    def litedram_port(self, config: HashConfig, sdram: Any, *, offset: int, with_masks: bool) -> MemoryPort:
        # A wide memory moves a chunk in less time than it needs to open a row, so several must open at once.
        ports, depth = (Geometry(sdram).banks, 256) if Geometry(sdram).width > 128 else (2, 64)
        return LiteDRAMBurstMemory(config, sdram, offset=offset, ports=ports, depth=depth) # It writes whole words.

    def parts(self, engine: Any) -> dict[str, list[Module]]:
        return {"sorter and lists": [engine], "tile": [engine.table.tile], "intake": [engine.event_side]}
