# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The families of FPGAs that a tracker can be measured for, and what each of their cells occupies."""

import dataclasses

from litex_conflation.memory._drams import DRAMS
from litex_conflation.toolchain._cells import XILINX, CellTypes


@dataclasses.dataclass(frozen=True, kw_only=True)
class Family(CellTypes):
    """A family, with Yosys's stock `flow` for it. Its `device` and `memory` are those of a well-known board.

    `lut_name` and `ram_block` are what it calls a LUT and a block RAM.
    """
    flow:      str
    device:    str
    memory:    str
    lut_name:  str
    ram_block: str


def _xilinx(family: str, *, device: str, memory: str) -> Family:
    return Family(flow=f"synth_xilinx -flatten -family {family}", device=device, memory=memory, lut_name="LUT6",
        ram_block="RAMB36", **vars(XILINX))


FAMILIES = {
    "xc7":   _xilinx("xc7",  device=DRAMS["ddr3"].device, memory="ddr3"),
    "xcup":  _xilinx("xcup", device=DRAMS["ddr4"].device, memory="ddr4"),
    # A carry cell is two LUTs. A LUT RAM is four, and its write port takes the place of two more.
    "ecp5":  Family(flow="synth_ecp5 -nowidelut", device=DRAMS["sdram"].device, memory="sdram", lut_name="LUT4",
        ram_block="DP16KD", luts={"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6}, rams={"DP16KD": 1, "PDPW16KD": 1},
        flip_flop="TRELLIS_FF", dsp="MULT18X18D"),
    "ice40": Family(flow="synth_ice40", device="ice40-up5k-sg48", memory="onchip", lut_name="LUT4",
        ram_block="EBR", luts={"SB_LUT4": 1}, rams={"SB_RAM40_4K": 1}, flip_flop="SB_DFF.*", dsp="SB_MAC16"),
}
