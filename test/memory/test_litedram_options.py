# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Boards and LiteDRAM settings that the simulated memories do not have."""

import pytest
from litedram.core.controller import ControllerSettings
from litedram.modules import EDY4016A, MT53E256M16D1
from litedram.phy.lpddr4 import K7LPDDR4PHY
from litedram.phy.model import SDRAMPHYModel
from litex.build.generic_platform import Pins, Subsignal
from litex.build.sim import SimPlatform
from litex.soc.integration.soc_core import SoCMini

from litex_conflation.common import UsageError
from litex_conflation.memory.litedram import has_data_masks
from litex_conflation.soc import add_tracker


def make_soc(name, pins, **options):
    platform = SimPlatform("SIM", [(name, 0, *(Subsignal(pin, Pins(1)) for pin in pins))])
    platform.request(name)
    soc    = SoCMini(platform, clk_freq=125_000_000)
    module = EDY4016A(125e6, "1:4")
    soc.add_sdram("sdram", phy=SDRAMPHYModel(module, data_width=64), module=module, origin=2**30, size=2**28, **options)
    return soc


@pytest.mark.parametrize("name, pins, cells",
    [("ddram", ["dq", "dm"], 4), ("ddram", ["dq"], 1), ("spiflash4x", ["dq"], 4)])
def test_without_mask_pins_a_counter_has_a_word_of_its_own(name, pins, cells):
    add_tracker(soc := make_soc(name, pins), key_width=16)
    port = soc.tracker_memory
    assert (port.cells, port.word_width) == (cells, 512)
    assert port.size == soc.constants["TRACKER_TABLE_SIZE"] == 2**16*64//cells


def test_masks_can_be_turned_off():
    add_tracker(soc := make_soc("ddram", ["dq", "dm"]), key_width=16, with_masks=False)
    assert soc.tracker_memory.cells == 1


@pytest.mark.parametrize("engine", ["conflation", pytest.param("log", marks=pytest.mark.full)])
@pytest.mark.parametrize("masked_write, cells", [(True, 2), (False, 1)])
def test_a_phy_can_have_mask_pins_and_send_no_masks(engine, masked_write, cells):
    platform   = pytest.importorskip("litex_boards.platforms.antmicro_lpddr4_test_board").Platform()
    soc        = SoCMini(platform, clk_freq=50_000_000)
    soc.ddrphy = K7LPDDR4PHY(platform.request("lpddr4"), iodelay_clk_freq=200e6, sys_clk_freq=50e6,
        masked_write=masked_write)
    soc.add_sdram("sdram", phy=soc.ddrphy, module=MT53E256M16D1(50e6, "1:8"), origin=2**30)
    add_tracker(soc, key_width=12, engine=engine, schedule="0-2")
    assert soc.tracker_memory.cells == cells
    assert not has_data_masks(platform) # Without the PHY, nothing is known.


def test_buffered_commands_are_refused():
    with pytest.raises(UsageError, match="cmd_buffer_buffered"):
        add_tracker(make_soc("ddram", ["dq", "dm"], controller_settings=ControllerSettings(cmd_buffer_buffered=True)))
