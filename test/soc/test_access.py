# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Who can reach a tracker's page, and what a SoC without a CPU needs."""

import pytest
from litex.gen import LiteXModule
from litex.soc.integration.soc_core import SoCCore
from migen import ClockDomain

from litex_conflation.cli.main import main
from litex_conflation.host import CoreError
from litex_conflation.protocol import PAGE_BYTES
from litex_conflation.soc import add_tracker
from test.helpers import systems
from test.helpers.bench import open_bench
from test.helpers.dram import add_small_dram, make_soc
from test.helpers.host import Server
from test.helpers.manual import code_blocks, run_example

SMALL = {"key_width": 4, "schedule": "0-2", "queue": "fabric"}


@pytest.fixture(autouse=True)
def _keep_the_default_memory_map(monkeypatch):
    """LiteX writes a CPU's addresses into the class's own map, which every later SoC would then get."""
    monkeypatch.setattr(SoCCore, "mem_map", dict(SoCCore.mem_map))


def soc_with(cpu_type):
    platform = pytest.importorskip("litex_boards.platforms.digilent_zedboard").Platform()
    soc      = SoCCore(platform, 50e6, cpu_type=cpu_type, with_uart=False, integrated_rom_size=0x1000)
    soc.cd_sys = ClockDomain("sys")
    return soc

# The page -----------------------------------------------------------------------------------------

@pytest.mark.parametrize("cpu_type", [None, "vexriscv", "zynq7000", "zynqmp"])
def test_four_pages_fit_in_the_first_128_kib_from_the_csrs(cpu_type):
    soc = soc_with(cpu_type)
    for name in "abcd":
        add_tracker(soc, name=name, **SMALL)
    assert [soc.bus.regions[f"{name}_page"].origin - soc.mem_map["csr"] for name in "abcd"] == [
        0x10000 + n*PAGE_BYTES for n in range(4)]


def test_the_page_leaves_a_place_that_is_spoken_for():
    soc = make_soc()
    soc.mem_map = soc.mem_map | {"csr": 0, "later": 0x10000}
    add_tracker(soc, **SMALL)
    assert soc.bus.regions["tracker_page"].origin == 0x10000 + PAGE_BYTES


@pytest.mark.parametrize("bar0_size", [0x10000, 0x20000])
def test_a_page_outside_bar0_gets_a_warning(caplog, bar0_size):
    soc = make_soc()
    add_tracker(soc, **SMALL)
    soc.pcie_phy = LiteXModule()
    soc.pcie_phy.bar0_size = bar0_size
    soc.finalize()
    assert ("outside PCIe's BAR0" in caplog.text) == (bar0_size == 0x10000)
    assert soc.constants["TRACKER_PAGE_BAR0_SIZE"] == bar0_size

# No CPU -------------------------------------------------------------------------------------------

@pytest.mark.parametrize("cpu_type, memory", [(None, "litedram"), (None, "onchip"), ("vexriscv", "litedram")])
def test_the_build_warns_if_nothing_will_calibrate_the_dram(caplog, cpu_type, memory):
    add_small_dram(soc := soc_with(cpu_type))
    add_tracker(soc, memory=memory, **SMALL)
    assert ("has no CPU" in caplog.text) == ((cpu_type, memory) == (None, "litedram"))


@pytest.mark.filterwarnings("ignore:setDaemon")
def test_status_says_what_is_needed_and_the_manual_does_it(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open_bench(systems.SDRAM) as bench:
        bench.reset(calibrate=False)
        server = Server(bench)
        try:
            assert main(["status", *server.options]) == 0
            assert "the SoC has no CPU to calibrate it" in capsys.readouterr().out
            with pytest.raises(CoreError, match="no CPU"):
                bench.histogram()

            at_build, on_the_host = code_blocks("docs/without_cpu.md", "python")
            run_example(at_build, soc=make_soc(dram=True))
            monkeypatch.syspath_prepend(tmp_path)
            run_example(on_the_host.replace('csr_csv="csr.csv"',
                f'host="127.0.0.1", port={server.port}, csr_csv={str(bench.folder/"csr.csv")!r}'))
            assert bench.driver.status().run == 1 and not bench.histogram().any()
        finally:
            server.stop()
