# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A DRAM that is quick to elaborate and to simulate, and a bare SoC to put it in."""

from litedram.modules import MT48LC16M16
from litedram.phy.model import SDRAMPHYModel
from litex.build.generic_platform import GenericPlatform
from litex.soc.integration.soc_core import SoCMini
from migen import ClockDomain

MAIN_RAM = 0x4000_0000


def add_small_dram(soc, **options):
    """8 MiB of SDRAM in 4 banks. A table takes whole rows of all of them, 4 KiB."""
    module = type("MT48LC16M16", (MT48LC16M16,), {"nrows": 2048})(soc.sys_clk_freq, "1:1")
    soc.sdrphy = SDRAMPHYModel(module, data_width=16, clk_freq=soc.sys_clk_freq)
    soc.add_sdram("sdram", phy=soc.sdrphy, module=module, origin=MAIN_RAM, l2_cache_size=0, **options)


def make_soc(device="LFE5U-85F", *, dram=False, main_ram=None, **options):
    soc = SoCMini(GenericPlatform(device, [], name="board"), clk_freq=int(50e6), **options)
    soc.cd_sys = ClockDomain("sys")
    if dram:
        add_small_dram(soc, size=main_ram)
    return soc
