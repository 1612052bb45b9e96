# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The simulated SoC: litex_sim's, with a way in for the host and with modelled clocks."""

from collections.abc import Mapping
from typing import Any

from litex.build.generic_platform import Pins, Subsignal
from litex.soc.cores.uart import RS232PHYModel, UARTBone
from litex.tools.litex_sim import SimSoC
from migen import ClockDomain, Finish, If, ResetSignal
from migen.genlib.resetsync import AsyncResetSynchronizer

from litex_conflation.firmware import add_firmware
from litex_conflation.frontend.source import RandomSource
from litex_conflation.links import add_etherbone
from litex_conflation.sim.soc._ethernet import SOC_IP, SOC_PORT, LinkPHY
from litex_conflation.sim.system import System, add_simulated_tracker

_LINK_PADS = {"valid": 1, "ready": 1, "data": 8}


class SimulatedSoC(SimSoC):
    """A CPU with a console, and UARTBone for litex_server. Add a tracker and firmware as on a board.

    `clocks` gives the frequency of `sys`, and of any other clock domains to create. `with_etherbone` adds
    LiteEth's Etherbone, which `Simulation` serves on loopback. The other arguments are those of litex_sim's `SimSoC`.
    """
    def __init__(self, *, clocks: Mapping[str, float] | None = None, with_etherbone: bool = False,
        **kwargs: Any) -> None:
        SimSoC.__init__(self, **{"uart_name": "sim", "integrated_rom_size": 0x20000, **kwargs})
        self.clocks = {"sys": 125e6, **(clocks or {})}
        self.links  = ["serial"]

        self.sys_clk_freq = int(self.clocks["sys"]) # SimSoC has no parameter for it.
        if "clk_freq" in vars(self):                # LiteX 2024.12 keeps a copy. Later versions have a property.
            self.clk_freq = self.sys_clk_freq
        self.add_config("CLOCK_FREQUENCY", self.sys_clk_freq, check_duplicate=False)
        for name in self.clocks:
            if name != "sys":
                domain = ClockDomain(name)
                self.clock_domains += domain
                self.comb          += domain.clk.eq(self._add_pads(f"{name}_clk", Pins(1)))
                self.specials      += AsyncResetSynchronizer(domain, ResetSignal("sys"))

        # Each of these would cost seconds of simulation, and the memory models need no testing.
        for option in ("NO_PROMPT", "NO_DELAYS", "NO_BUILD_TIME", "NO_CRC"):
            self.add_config(f"BIOS_{option}", check_duplicate=False)
        self.add_constant("SDRAM_TEST_DISABLE")

        self.uartbone = UARTBone(self._link_phy("bridge"), self.sys_clk_freq, address_width=self.bus.address_width)
        self.bus.add_master(name="uartbone", master=self.uartbone.wishbone)
        if with_etherbone:
            self.ethphy = LinkPHY(self.add_link("etherbone"))
            add_etherbone(self, self.ethphy, ip_address=SOC_IP, udp_port=SOC_PORT, with_timing_constraints=False)

        # The model ends itself, so that a waveform file is closed properly.
        self.sync += If(self._add_pads("finish", Pins(1)), Finish())

    def add_link(self, name: str) -> RS232PHYModel:
        """Two byte streams in `sys`, `source` and `sink`, whose far end is the socket `Simulation.links[name]`."""
        phy = self._link_phy(name)
        self.submodules += phy
        return phy

    def _link_phy(self, name: str) -> RS232PHYModel:
        self.links.append(name)
        return RS232PHYModel(self._add_pads(name, *(
            Subsignal(f"{side}_{pad}", Pins(width)) for side in ("source", "sink") for pad, width in _LINK_PADS.items()
        )))

    def _add_pads(self, name: str, *pins: Any) -> Any:
        self.platform.add_extension([(name, 0, *pins)])
        return self.platform.request(name)


class TrackerSoC(SimulatedSoC):
    """The SoC of `litex_conflation sim`: a system with its replay, the random source and the console."""
    def __init__(self, system: System, *, l2_size: int = 8192, **kwargs: Any) -> None:
        SimulatedSoC.__init__(self, clocks=system.clocks, **kwargs)
        add_firmware(self)
        self.tracker_source = RandomSource(system.config, clock_domain=system.event_domain)
        add_simulated_tracker(self, system, other_source=self.tracker_source.source, l2_cache_size=l2_size)
