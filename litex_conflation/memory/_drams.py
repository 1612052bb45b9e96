# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The DRAM of three well-known boards, for simulating and for measuring a core."""

from typing import NamedTuple

from litedram.modules import EDY4016A, MT41K128M16, MT48LC16M16


class DRAM(NamedTuple):
    """A board's DRAM. `word_width` is what LiteDRAM moves in one system clock, and `device` the board's FPGA."""
    part:       type
    ratio:      str
    data_width: int
    word_width: int
    clk_freq:   float
    device:     str = ""

    @property
    def row_bytes(self) -> int:
        """Of one row in every bank."""
        return self.part.nbanks*self.part.ncols*self.data_width//8 # type: ignore[attr-defined]

    @property
    def size(self) -> int:
        return self.part.nrows*self.row_bytes # type: ignore[attr-defined]


DRAMS = {
    "ddr4":  DRAM(EDY4016A,    "1:4", 64, 512, 125e6, "xcvu9p-flga2104-2-e"), # The VCU118's.
    "ddr3":  DRAM(MT41K128M16, "1:4", 16, 128, 100e6, "xc7a35ticsg324-1L"),   # The Arty's.
    "sdram": DRAM(MT48LC16M16, "1:1", 16, 16,  50e6,  "LFE5U-85F"),           # The ULX3S's.
}
