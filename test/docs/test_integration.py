# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The manual's examples of `add_tracker`, each in a SoC of its own, as far as its Verilog."""

import dataclasses
import inspect
import re

import pytest
from liteeth.common import eth_phy_description
from litex.build.lattice import LatticeECP5Platform
from litex.build.xilinx import Xilinx7SeriesPlatform
from litex.gen import LiteXModule
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect.stream import Endpoint
from migen import ClockDomain, Record

from litex_conflation.common import TrackerOptions
from litex_conflation.common._options import options_of
from litex_conflation.engines.log import LogConfig
from litex_conflation.soc import add_tracker
from test.helpers.dram import add_small_dram
from test.helpers.manual import code_blocks, run_example
from test.helpers.paths import ROOT

PAGE     = "docs/integration.md"
EXAMPLES = code_blocks(PAGE, "python") + code_blocks("docs/log_engine.md", "python")
EXAMPLES += [code_blocks(f"docs/{page}.md", "python")[number] for page, number in
    [("frames", 0), ("flows", 0), ("profiler", 1)]]


@pytest.mark.parametrize("code", EXAMPLES, ids=range(len(EXAMPLES)))
def test_example(code):
    platform = (Xilinx7SeriesPlatform("xc7a35ticsg324-1L", [], toolchain="vivado") if "crossing_constraints" in code
        else LatticeECP5Platform("LFE5U-85F-6BG381C", [], toolchain="trellis"))
    soc = SoCMini(platform, clk_freq=int(50e6))
    soc.crg = LiteXModule()
    soc.crg.cd_sys, soc.crg.cd_adc = ClockDomain("sys"), ClockDomain("adc")
    if '"litedram"' in code:
        add_small_dram(soc)
        code = code.replace("capacity=65536", "capacity=512")
    run_example(code, soc=soc, adc=Record([("valid", 1), ("data", 14), ("width", 8), ("busy", 1)], name="adc"),
        frames=Endpoint(eth_phy_description(8)), rvfi=Record([("valid", 1), ("pc_rdata", 32), ("trap", 1)]))
    soc.finalize()
    trackers = sum(name.endswith("_page") for name in soc.bus.regions)
    assert trackers == len(re.findall(r"add_(tracker|flow_meter|profiler)\(", code))
    assert "endmodule" in soc.platform.get_verilog(soc.get_fragment(), name="example").main_source


def test_every_parameter_is_listed():
    table  = (ROOT/PAGE).read_text(encoding="utf-8").split("## Parameters")[1].split("##")[0]
    listed = {name for row in re.findall(r"(?m)^\| (`.*?) \|", table) for name in re.findall(r"\w+", row)}
    taken  = {*inspect.signature(add_tracker).parameters, *(field.name for field in dataclasses.fields(LogConfig))}
    assert listed == (taken | set(options_of(TrackerOptions))) - {"soc", "config"}
