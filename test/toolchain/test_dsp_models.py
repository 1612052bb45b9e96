# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A SoC of the user's own on litex_sim's platform gets the models of its DSP slices."""

import subprocess
from pathlib import Path

import pytest
from litex.build.io import CRG
from litex.build.sim.config import SimConfig
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc_core import SoCMini
from litex.tools.litex_sim import Platform
from migen import Display, Finish, If, Signal

from litex_conflation.soc import add_tracker
from test.helpers.dram import make_soc

SMALL = {"key_width": 4, "counter_width": 16, "schedule": "0-2-6"}


def simulated_soc():
    platform = Platform()
    soc      = SoCMini(platform, clk_freq=1_000_000)
    soc.crg  = CRG(platform.request("sys_clk"))
    return soc


def sources(soc):
    soc.finalize()
    return sorted(Path(source[0]) for source in soc.platform.sources)


@pytest.mark.parametrize("trackers, names", [
    ([{"queue": "dsp48e2"}],                       ["DSP48E2.v", "dsp48_core.v"]),
    ([{"queue": "dsp48e1"}, {"queue": "dsp48e1"}], ["DSP48E1.v", "dsp48_core.v"]),
    ([{"queue": "dsp48e1"}, {"queue": "dsp48e2"}], ["DSP48E1.v", "DSP48E2.v", "dsp48_core.v"]),
    ([{"queue": "dsp48e2", "dsp_budget": 0}, {}],  []),
])
def test_it_gets_each_model_that_it_needs_once(trackers, names):
    soc = simulated_soc()
    for n, options in enumerate(trackers):
        add_tracker(soc, name=f"tracker{n}", **SMALL, **options)
    found = sources(soc)
    assert [path.name for path in found] == names and all(path.is_file() for path in found)


def test_a_model_of_its_own_is_left_alone(tmp_path):
    add_tracker(soc := simulated_soc(), queue="dsp48e2", **SMALL)
    soc.platform.add_source(str(tmp_path/"DSP48E2.v"))
    assert sources(soc) == [tmp_path/"DSP48E2.v"]


def test_a_board_gets_no_model():
    add_tracker(soc := make_soc("xcvu9p-flga2104-2-e"), **SMALL)
    assert soc.tracker.config.queue == "dsp48e2" and sources(soc) == []


@pytest.mark.full
def test_litex_builds_it_and_the_slices_merge_events(tmp_path, monkeypatch):
    soc    = simulated_soc()
    sink   = add_tracker(soc, queue="dsp48e2", **SMALL)
    clocks = Signal(16)
    soc.comb += sink.valid.eq(1) # Always the same key.
    soc.sync += [
        clocks.eq(clocks + 1),
        If(clocks == 1000, Display("merged %d", soc.tracker.registers.merged.status), Finish()),
    ]
    monkeypatch.chdir(tmp_path)
    Builder(soc, output_dir=str(tmp_path), compile_software=False).build(run=False,
        sim_config=SimConfig(default_clk="sys_clk"), opt_level="O0")
    result = subprocess.run("bash build_sim.sh && obj_dir/Vsim", shell=True, cwd=tmp_path/"gateware",
        stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=1800)
    assert result.returncode == 0, result.stderr
    assert 500 < int(result.stdout.rpartition("merged")[2].split()[0]) < 1000
