# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Counting the cells of a mapped design."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from typing import Any

Cell = dict[str, Any]

# The LUTs that a cell occupies.
XILINX_LUTS = {
    **dict.fromkeys(["INV", "LUT1", "LUT2", "LUT3", "LUT4", "LUT5", "LUT6", "LUT6_2", "SRL16E", "SRLC32E"], 1),
    "RAM32X1S":  1, "RAM64X1S": 1, "RAM128X1S": 2, "RAM256X1S": 4, "RAM512X1S":   8, "RAM64X8SW": 8,
    "RAM32X1D":  2, "RAM64X1D": 2, "RAM128X1D": 4, "RAM256X1D": 8, "RAM32X16DR8": 8,
    "RAM32M":    4, "RAM64M":   4, "RAM32M16":  8, "RAM64M8":   8,
}


@dataclasses.dataclass(frozen=True)
class Size:
    """`lut` includes LUTs that serve as RAM or as shift registers. `bram` counts block RAMs of one size."""
    lut:  int   = 0
    ff:   int   = 0
    bram: float = 0
    dsp:  int   = 0

    def __add__(self, other: "Size") -> "Size":
        return Size(self.lut + other.lut, self.ff + other.ff, self.bram + other.bram, self.dsp + other.dsp)

    def __sub__(self, other: "Size") -> "Size":
        return Size(self.lut - other.lut, self.ff - other.ff, self.bram - other.bram, self.dsp - other.dsp)


@dataclasses.dataclass(frozen=True, kw_only=True)
class CellTypes:
    """`luts` and `rams` say how many LUTs, and how many block RAMs, a cell of each type occupies.

    `flip_flop` and `dsp` are regular expressions for the types of those cells.
    """
    luts:      Mapping[str, int]
    rams:      Mapping[str, float]
    flip_flop: str
    dsp:       str

    def size(self, cells: Iterable[Cell]) -> Size:
        types = [cell["type"] for cell in cells]
        return Size(
            lut  = sum(self.luts.get(name, 0) for name in types),
            ff   = sum(bool(re.fullmatch(self.flip_flop, name)) for name in types),
            bram = sum(self.rams.get(name, 0) for name in types),
            dsp  = sum(bool(re.fullmatch(self.dsp, name)) for name in types),
        )


# Block RAM is counted in RAMB36s.
XILINX = CellTypes(luts=XILINX_LUTS, flip_flop="FD.*", dsp="DSP48.*",
    rams={"RAMB18E1": 0.5, "RAMB18E2": 0.5, "RAMB36E1": 1, "RAMB36E2": 1, "URAM288": 8})
