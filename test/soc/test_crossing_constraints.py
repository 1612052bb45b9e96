# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`add_crossing_constraints` on a platform of litex-boards, as a user has it."""

import pytest
from litex.build.generic_platform import GenericPlatform
from litex.build.sim import SimPlatform
from litex_boards.platforms import digilent_arty
from migen import ClockDomain, Module, Signal
from migen.genlib.cdc import MultiReg

from litex_conflation.common import UsageError
from litex_conflation.soc import add_crossing_constraints


def test_the_limit_replaces_every_false_path_between_the_clocks(tmp_path):
    platform, top = digilent_arty.Platform(), Module()
    top.clock_domains += (sys := ClockDomain("sys", reset_less=True)), (adc := ClockDomain("adc", reset_less=True))
    top.comb          += sys.clk.eq(platform.request("clk100")), adc.clk.eq(platform.request("user_btn"))
    top.specials      += MultiReg(Signal(), platform.request("user_led"), "adc")
    platform.add_false_path_constraints(adc.clk, sys.clk)
    add_crossing_constraints(platform, (sys.clk, 100e6), (adc.clk, 250e6))
    platform.build(top, build_dir=str(tmp_path), build_name="top", run=False)
    tcl, xdc = ((tmp_path/f"top.{suffix}").read_text() for suffix in ("tcl", "xdc"))
    for source, target in [("sys", "adc"), ("adc", "sys")]:
        assert (f"set_max_delay -datapath_only 4.000 -from [get_clocks -of_objects [get_nets {source}_clk]] "
            f"-to [get_clocks -of_objects [get_nets {target}_clk]]") in tcl
    assert "mr_ff" not in xdc and "set_clock_groups" not in xdc and "REF_PIN_NAME == PRE" in xdc


def test_other_platforms_and_bad_arguments():
    clocks = [(Signal(), 100e6), (Signal(), 50e6)]
    add_crossing_constraints(SimPlatform("SIM", []), *clocks) # The same SoC can be simulated.
    with pytest.raises(UsageError, match="writes Vivado's commands"):
        add_crossing_constraints(GenericPlatform("LFE5U-85F", []), *clocks)
    with pytest.raises(UsageError, match="each as in"):
        add_crossing_constraints(digilent_arty.Platform(), Signal(), Signal())
