# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Synthesising a SoC with a tracker and without it."""

from litex_conflation.sizing._attribution import cells_by_part, label
from litex_conflation.sizing._design import MeasuredSoC
from litex_conflation.toolchain._cells import Size
from litex_conflation.toolchain.verilog import to_verilog
from litex_conflation.toolchain.yosys import read_wires, synthesise_with

_REST = "growth of the bus and the crossbar"


def measure_area(soc: MeasuredSoC) -> tuple[dict[str, Size], Size]:
    """What each part of the tracker adds to `soc`, and what they add in all. This finalises the SoC."""
    files           = labelled_verilog(soc)
    family, modules = soc.family, soc.parts()

    netlist = synthesise_with(family.flow, files)
    bare    = synthesise_with(family.flow, _verilog(MeasuredSoC(family, soc.memory)))
    cells   = cells_by_part(netlist, family, len(modules), written=read_wires(files))
    total   = family.size(netlist.cells.values()) - family.size(bare.cells.values())
    parts   = dict(zip(modules, map(family.size, cells), strict=True))
    return parts | {_REST: total - sum(parts.values(), Size())}, total


def labelled_verilog(soc: MeasuredSoC) -> dict[str, str]:
    """The SoC's files, with the tracker's registers named after their parts. This finalises the SoC."""
    soc.finalize()
    for number, modules in enumerate(soc.parts().values()):
        label(modules, number)
    return _verilog(soc)


def _verilog(soc: MeasuredSoC) -> dict[str, str]:
    return to_verilog(soc, {f"port{n}": port for n, port in enumerate(soc.ports)})
