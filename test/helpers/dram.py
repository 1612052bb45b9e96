# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A DRAM that is quick to elaborate and to simulate."""

from litedram.modules import MT48LC16M16
from litedram.phy.model import SDRAMPHYModel

MAIN_RAM = 0x4000_0000


def add_small_dram(soc, **options):
    """8 MiB of SDRAM in 4 banks. A table takes whole rows of all of them, 4 KiB."""
    module = type("MT48LC16M16", (MT48LC16M16,), {"nrows": 2048})(soc.sys_clk_freq, "1:1")
    soc.sdrphy = SDRAMPHYModel(module, data_width=16, clk_freq=soc.sys_clk_freq)
    soc.add_sdram("sdram", phy=soc.sdrphy, module=module, origin=MAIN_RAM, l2_cache_size=0, **options)
