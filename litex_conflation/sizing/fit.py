# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Whether a table on chip has room on the part. Only RAM is judged, since only its size is certain."""

from migen import Module

from litex_conflation.common import Config, UsageError
from litex_conflation.memory.ring import OnChipRing
from litex_conflation.sizing._devices import find_part
from litex_conflation.sizing.cost import Cost, measure
from litex_conflation.tracker._record_page import page_for


def storage_cost(config: Config, port: Module, *, ring_bytes: int) -> Cost:
    """The RAMs whose size follows from `config` alone: those of `port`, the page, and a ring on chip, if any."""
    return measure([port, page_for(config), *([OnChipRing(ring_bytes//4)] if ring_bytes else [])])


def could_fit(cost: Cost, device: str) -> bool:
    """False only if it is certain that `device` has no room for these RAMs."""
    part = find_part(device)
    return part is None or cost.bits <= part.most_bits


def check_fit(name: str, config: Config, cost: Cost, *, device: str, taken: Cost) -> None:
    """Refuse a tracker whose RAMs, of this `cost`, certainly have no room on `device` beside those `taken`."""
    part = find_part(device)
    if part is None or could_fit(cost + taken, device):
        return
    others = f", of which the SoC's other trackers take {format_bits(taken.bits)}" if taken.bits else ""
    raise UsageError(f"{name} cannot fit the {device}: 2^{config.key_width} counters of {config.counter_width} bits "
        f"need {format_bits(cost.bits)} on chip, with their buffers, and the part has {format_bits(part.ram_bits)} "
        f"of block RAM{others}; give a smaller key_width or counter_width, or put the table in DRAM")


def format_bits(bits: int) -> str:
    return f"{bits/1024:,.0f} Kibit"
