# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The bench's design: a tracker and its memory on a bare bus."""

import contextlib
import logging
from pathlib import Path

from litex.build.generic_platform import Pins, Subsignal
from litex.build.sim import SimPlatform
from litex.soc.integration import export
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import wishbone
from migen import ClockDomain

from litex_conflation.common.progress import step
from litex_conflation.sim._digest import system_digest
from litex_conflation.sim.system import System, add_simulated_tracker
from litex_conflation.toolchain import cache
from litex_conflation.toolchain.verilog import join_byte_writes, strip_comments

CLOCKS = ("sys", "event", "rldram3") # In the order of harness.cpp.


class BenchSoC(SoCMini):
    """A SoC without a CPU. The C++ harness is the only master of its bus, and drives every clock."""
    mem_map = SoCMini.mem_map | {"main_ram": 0x4000_0000, "tracker_page": 0x1000_0000}

    calibrates_dram = True # `Bench.reset` does, so `add_tracker` need not warn.

    def __init__(self, system: System) -> None:
        widths   = {"adr": 30, "dat_w": 32, "dat_r": 32, "we": 1, "stb": 1, "ack": 1}
        platform = SimPlatform("SIM", [
            *((f"{name}_clk", 0, Pins(1)) for name in CLOCKS),
            ("sys_rst", 0, Pins(1)),
            ("bus", 0, *(Subsignal(name, Pins(width)) for name, width in widths.items())),
        ])
        super().__init__(platform, clk_freq=int(system.clocks["sys"]), with_ctrl=False, bus_timeout=None)

        reset = platform.request("sys_rst")
        for name in CLOCKS:
            domain = ClockDomain(name)
            self.clock_domains += domain
            self.comb += [domain.clk.eq(platform.request(f"{name}_clk")), domain.rst.eq(reset)]

        pads, bus = platform.request("bus"), wishbone.Interface(data_width=32, address_width=32, addressing="word")
        # Register the inputs. Verilator evaluates any logic that depends on an input twice more in each clock.
        self.sync += [
            [getattr(bus, name).eq(getattr(pads, name)) for name in ("adr", "dat_w", "we")],
            bus.stb.eq(pads.stb & ~bus.ack),
        ]
        self.comb += [
            bus.cyc.eq(bus.stb),
            bus.sel.eq(0b1111),
            pads.dat_r.eq(bus.dat_r),
            pads.ack.eq(bus.ack),
        ]
        self.bus.add_master(name="harness", master=bus)
        add_simulated_tracker(self, system, l2_cache_size=0)


def generate_bench(system: System) -> Path:
    """The cache's folder with bench.v and csr.csv."""
    def generate(folder: Path) -> None:
        with step("Generating the bench"):
            _write_design(system, folder)

    return cache.cached("bench-design", system_digest(system), generate)


def _write_design(system: System, folder: Path) -> None:
    with contextlib.ExitStack() as stack:
        logging.disable(logging.INFO)
        stack.callback(logging.disable, logging.NOTSET)
        soc = BenchSoC(system)
        soc.finalize()
        verilog = soc.platform.get_verilog(soc.get_fragment(), name="bench")
    (folder/"bench.v").write_text(join_byte_writes(strip_comments(verilog.main_source)))
    (folder/"csr.csv").write_text(
        export.get_csr_csv(csr_regions=soc.csr_regions, constants=soc.constants, mem_regions=soc.mem_regions))
