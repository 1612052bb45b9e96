# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What can be learned about a SoC's DRAM PHYs from their logic."""

from collections.abc import Iterator

from litedram.common import PhySettings
from migen import Module
from migen.fhdl.tools import list_signals, list_special_ios


def find_phys(design: Module) -> list[Module]:
    """LiteDRAM's PHYs in a design. One that wraps another to change its rate is listed beside that one."""
    return [part for part in _parts(design)
        if "dfi" in vars(part) and isinstance(vars(part).get("settings"), PhySettings)]


def sends_masks(phy: Module) -> bool:
    """Whether any of the PHY's logic reads the write masks. No setting records that."""
    masks = {phase.wrdata_mask for phase in phy.dfi.phases}
    return any(masks & (list_signals(part._fragment) | list_special_ios(part._fragment, True, False, False))
        for part in _parts(phy))


def _parts(module: Module) -> Iterator[Module]:
    """A module and all those below it. None of them is finalised by this."""
    yield module
    for _, submodule in module._submodules:
        yield from _parts(submodule)
