# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What `add_tracker` logs: what it chose, what that costs, and a warning if the part seems too small for it."""

import logging

from litex.soc.integration.soc import LiteXSoC

from litex_conflation.common import Config
from litex_conflation.common._words import counted, format_bytes
from litex_conflation.engines import Engine, Site
from litex_conflation.engines._registry import describe
from litex_conflation.sizing._devices import Part, find_part
from litex_conflation.sizing.cost import Cost, measure_tracker, measure_trackers
from litex_conflation.sizing.fit import format_bits

_logger = logging.getLogger("litex_conflation")


def main_ram_size(soc: LiteXSoC) -> int:
    return soc.bus.regions["main_ram"].size if "main_ram" in soc.bus.regions else 0


def log_tracker(soc: LiteXSoC, name: str, *, main_ram_before: int) -> None:
    """Describe `soc.<name>`, which has just been added to a SoC whose `main_ram` had `main_ram_before` bytes."""
    tracker, cost, part = getattr(soc, name), measure_tracker(soc, name), find_part(soc.platform.device)
    config = tracker.config
    keys   = f"{2**config.key_width:,} ({config.key_width} bits)" if not config._record else (
        f"any of {config.key_width} bits")
    rows   = {
        "Keys":        f"{keys}, with counts of {config.counter_width} bits",
        "Engine":      _describe_engine(config, tracker.engine),
        "Table":       _describe_table(soc, name),
        "On-chip RAM": _describe_ram(cost, part),
        "Flip-flops":  _describe_flip_flops(cost, part),
        "DSP slices":  _describe_dsps(describe(tracker.engine).inferred_dsps(config), cost, part),
    }
    site  = Site(clk_freq=soc.sys_clk_freq, event_clk_freq=tracker.registers.event_clk_freq.status.reset.value)
    rows |= describe(tracker.engine).limits(config, site)
    if main_ram_before:
        left = main_ram_size(soc)
        rows["main_ram"] = format_bytes(left) + (
            ", unchanged" if left == main_ram_before else f" left of {format_bytes(main_ram_before)}")
    _logger.info("\n".join([f"Tracker {name} added:", *(f"- {label:<11} : {text}" for label, text in rows.items())]))
    if part:
        _warn_if_too_large(measure_trackers(soc), part, soc.platform.device)


def _describe_engine(config: Config, engine: Engine) -> str:
    details = describe(engine).details(config)
    return type(engine).__name__ + (f", with {details}" if details else "")


def _describe_table(soc: LiteXSoC, name: str) -> str:
    port = getattr(soc, f"{name}_memory")
    text = f"{format_bytes(port.size)} in {type(port).__name__}, on {counted(len(port.channels), 'channel')}"
    if (offset := soc.constants.get(f"{name.upper()}_TABLE_OFFSET")) is not None:
        text += f", at DRAM offset {offset:#x}"
    return text


def _describe_ram(cost: Cost, part: Part | None) -> str:
    if part is None:
        return f"{format_bits(cost.bits)}; the part is not known, so nothing checks that this fits"
    large = f", beside {part.large_rams:,} large RAMs" if part.large_rams else ""
    return (f"{format_bits(cost.bits)}, about {cost.blocks(part):,} of the part's {part.blocks:,} block RAMs "
        f"of {format_bits(part.block_bits)}{large}")


def _describe_dsps(inferred: int | None, cost: Cost, part: Part | None) -> str:
    if inferred is not None:
        return f"about {inferred}, which synthesis has to infer"
    return str(len(cost.dsps)) + (f" of {part.dsp_slices:,}" if part and part.dsp_slices else "")


def _describe_flip_flops(cost: Cost, part: Part | None) -> str:
    if part is None:
        return f"about {round(cost.register_bits, -2):,}"
    return f"about {round(cost.flip_flops(part), -2):,} of {part.flip_flops:,}"


def _warn_if_too_large(cost: Cost, part: Part, device: str) -> None:
    if cost.blocks(part)*part.block_bits > part.ram_bits:
        _logger.warning(f"The SoC's trackers need about {format_bits(cost.blocks(part)*part.block_bits)} of block RAM, "
            f"and the {device} has {format_bits(part.ram_bits)}, so the design may not fit. "
            "Give a smaller key_width or counter_width, or with DRAM fewer channels.")
    if cost.flip_flops(part) > part.flip_flops:
        _logger.warning(f"The SoC's trackers need about {round(cost.flip_flops(part), -2):,} flip-flops, and the "
            f"{device} has {part.flip_flops:,}, so the design may not fit. "
            "Give a shorter schedule, a smaller counter_width, or with DRAM fewer channels.")
    if len(cost.dsps) > part.dsp_slices:
        _logger.warning(f"The SoC's trackers need {len(cost.dsps):,} DSP48 slices, and the {device} has "
            f"{part.dsp_slices:,}. Give a dsp_budget, a shorter schedule, or queue='fabric'.")
