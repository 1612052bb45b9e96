# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Telling which part of a design each cell of its flat netlist belongs to.

Synthesis optimises across the parts, so the design is synthesised whole. Its registers, RAMs and instances are
first named after their parts. Logic then belongs to the nearest of those that it feeds.
"""

import re
from collections import deque
from collections.abc import Iterable, Sequence

from migen import Instance, Memory, Module
from migen.fhdl.tools import list_targets

from litex_conflation.sizing._families import Family
from litex_conflation.toolchain.netlist import Cell, Net, Netlist

# Matches the names that `label` gives, with the numbers that LiteX adds to equal names, and that Yosys adds for a RAM's
# blocks or words. Longer names do not count: Yosys derives those for a cell from a neighbour's name.
_LABEL = re.compile(r"PART(\d+)_state[\d_.\[\]]*(_dat\d+)?")


def label(modules: Iterable[Module], number: int) -> None:
    """Name all the state in these finalised modules, and in their submodules, after the part `number`."""
    for module in modules:
        fragment  = module._fragment
        registers = [signal for statements in fragment.sync.values() for signal in list_targets(statements)]
        for each in (*registers, *(special for special in fragment.specials if isinstance(special, Memory | Instance))):
            each.name_override = f"PART{number}_state"


def _labelled(netlist: Netlist) -> dict[Net, int]:
    return {net: int(found[1]) for name, nets in netlist.nets.items() if (found := _LABEL.fullmatch(name))
        for net in nets if isinstance(net, int)}


def cells_by_part(netlist: Netlist, family: Family, parts: int, *, written: Netlist) -> Sequence[list[Cell]]:
    """The cells of each of so many labelled parts. Those of the rest of the design are left out.

    Synthesis keeps only one of a net's names. The design as it was `written` tells which others the net had.
    """
    before   = _labelled(written)
    labelled = {net: before[earlier] for name, nets in netlist.nets.items()
        for net, earlier in zip(nets, written.nets.get(name, []), strict=False) if earlier in before}
    labelled |= _labelled(netlist)
    owners: dict[int, int | None] = {} # By the `id` of the cell.
    waiting: deque[Cell]          = deque()
    for name, cell in netlist.cells.items():
        found   = _LABEL.fullmatch(name)
        outputs = [labelled[net] for _, net in netlist.pins(cell, "output") if net in labelled]
        size    = family.size([cell])
        if found or outputs or size.ff or size.bram:
            owners[id(cell)] = int(found[1]) if found else outputs[0] if outputs else None
            waiting.append(cell)

    while waiting:
        cell = waiting.popleft()
        for _, net in netlist.pins(cell, "input"):
            if net in netlist.drivers and id(driver := netlist.drivers[net][0]) not in owners:
                owners[id(driver)] = owners[id(cell)]
                waiting.append(driver)
    return [[cell for cell in netlist.cells.values() if owners.get(id(cell)) == part] for part in range(parts)]
