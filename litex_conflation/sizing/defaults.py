# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The fields of `Config` that `add_tracker` chooses, to suit the memory, the clocks and the part."""

import dataclasses
import logging
from collections.abc import Callable
from typing import Any

from litex.soc.integration.soc import LiteXSoC

from litex_conflation.common import Config, UsageError
from litex_conflation.engines import EngineDescription, Site
from litex_conflation.engines._registry import config_of, default_engine, describe, engine_options, find_engine
from litex_conflation.memory.litedram import Geometry
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.memory.reserve import comfortable_size, free_size
from litex_conflation.sizing._devices import dsp_share, plan_dsp_budget
from litex_conflation.sizing.cost import measure_trackers
from litex_conflation.sizing.fit import could_fit, storage_cost
from litex_conflation.table.counter import table_bytes

# The default widths of a table on chip. `_ON_CHIP_SMALL` is for a part that cannot hold `_ON_CHIP`. No block RAM is
# shallower than 256 words, so fewer keys would save nothing, and 16 bits are the widest counts whose cell has 64 bits.
_ON_CHIP:       dict[str, Any] = {"key_width": 10}
_ON_CHIP_SMALL: dict[str, Any] = {"key_width": 8, "counter_width": 16}

_logger = logging.getLogger("litex_conflation")


def memory_defaults(memory: str, *, clk_freq: float, event_clk_freq: float,
    device: str | None = None) -> dict[str, Any]:
    """The fields of `Config` that suit "litedram" or "onchip".

    With `device`, a platform's part name, they are those that the first tracker of a SoC on that part gets.
    """
    if memory not in ("litedram", "onchip"):
        raise UsageError(f"there are defaults for the memories 'litedram' and 'onchip', not for {memory!r}")
    site     = Site(clk_freq=clk_freq, event_clk_freq=event_clk_freq, memory=memory, dsp_slices=dsp_share(device or ""))
    schedule = describe(default_engine()).suit(Config(), site, given=()).schedule
    if memory == "litedram":
        return {"schedule": schedule}
    usual = Config(**_ON_CHIP)
    fits  = could_fit(storage_cost(usual, OnChipMemory(usual), ring_bytes=0), device or "")
    return {"schedule": schedule, **(_ON_CHIP if fits else _ON_CHIP_SMALL)}


def choose_config(soc: LiteXSoC, memory: object, event_clk_freq: float, size: int | None, given: dict[str, Any], *,
    has_log: bool = False, with_masks: bool, ring_bytes: Callable[[Config], int], engine: object = None,
    origin: int | None = None) -> Config:
    """The `Config` with the fields that are `given`. The other arguments are `add_tracker`'s, or follow from them.

    `has_log` is how callers of release 0.2 ask for the log engine.
    """
    description = describe(find_engine("log") if has_log else engine)
    fields      = dict.fromkeys([*(field.name for field in dataclasses.fields(description.config)), *engine_options()])
    if unknown := [name for name in given if name not in fields]:
        raise UsageError(f"add_tracker has no parameter {unknown[0]!r}; the core's are {', '.join(fields)}")

    config = description.suit(config_of(description, given), _site(soc, memory, event_clk_freq), given)
    if memory == "onchip" and not config.region.bulk_bytes and "key_width" not in given:
        return _size_for_chip(soc, config, given, ring_bytes=ring_bytes)
    if memory != "litedram":
        return config
    if "key_width" not in given and "key_width" in description.size_options:
        # A log that has grown for wide cells costs no key bit, since a working design may depend on that bit.
        while config.key_width > 1 and (dram_bytes(soc, description.for_cells(config, cell_width=1), with_masks)
            > (size or comfortable_size(soc))):
            config = dataclasses.replace(config, key_width=config.key_width - 1)
    if not config.region.bulk_bytes:
        return config
    cell_width = config.table_region.cell_width(1 if with_masks else Geometry(soc.sdram).width)
    wanted     = description.for_cells(config, cell_width=cell_width)
    # Nor does that growth take from `main_ram`, which keeps half of the DRAM if it can, or from what lies behind
    # an `origin`.
    modest = dram_bytes(soc, description.for_cells(config, cell_width=1), with_masks)
    spare  = 0 if origin is not None else comfortable_size(soc) - ring_bytes(config)
    room   = size or min(free_size(soc) - ring_bytes(config), max(modest, spare))
    if dram_bytes(soc, wanted, with_masks) <= room:
        return wanted
    return _shrink_log(description, config, excess=dram_bytes(soc, config, with_masks) - room, wanted=wanted)


def dram_bytes(soc: LiteXSoC, config: Config, with_masks: bool) -> int:
    """The bytes of the SoC's DRAM that the table and any log take."""
    word_width = Geometry(soc.sdram).width
    table      = table_bytes(config, 1 if with_masks else word_width)
    return max(table, 2*word_width//8) + config.region.bulk_bytes # A port gives a table at least two words.


def _site(soc: LiteXSoC, memory: object, event_clk_freq: float) -> Site:
    # A SoC's trackers share one budget. With one each, two of them would leave no DSP slice for the CPU.
    device = soc.platform.device
    spare  = max(dsp_share(device) - len(measure_trackers(soc).dsps), 0)
    return Site(clk_freq=soc.sys_clk_freq, event_clk_freq=event_clk_freq, device=device, dsp_slices=spare,
        memory     = memory if isinstance(memory, str) else None,
        dsp_budget = None if plan_dsp_budget(device) is None else spare)


def _size_for_chip(soc: LiteXSoC, config: Config, given: dict[str, Any], *,
    ring_bytes: Callable[[Config], int]) -> Config:
    """Keep the usual widths wherever they could possibly fit, since a working design may depend on them."""
    def fits(config: Config) -> bool:
        cost = storage_cost(config, OnChipMemory(config), ring_bytes=ring_bytes(config))
        return could_fit(cost + measure_trackers(soc), soc.platform.device)

    usual = dataclasses.replace(config, **_ON_CHIP)
    small = dataclasses.replace(config, **{name: given.get(name, value) for name, value in _ON_CHIP_SMALL.items()})
    if fits(usual):
        return usual
    if fits(small): # Otherwise add_tracker refuses it.
        _logger.warning(f"The {soc.platform.device} has no room for {2**usual.key_width:,} counters of "
            f"{usual.counter_width} bits, so this tracker gets {2**small.key_width} of {small.counter_width} bits. "
            "To choose otherwise, give key_width and counter_width.")
    return small


def _shrink_log(description: EngineDescription, config: Config, *, excess: int, wanted: Config) -> Config:
    shrunk = description.shrink(config, excess=excess)
    if shrunk != config:
        _logger.warning(f"There is room for a log of only {shrunk.region.bulk_bytes:,} bytes. The full rate may need "
            f"{wanted.region.bulk_bytes:,}. To share the DRAM with the CPU in another way, give a log_size.")
    return shrunk
