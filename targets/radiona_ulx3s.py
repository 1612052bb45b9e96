#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A board for open tools: counters in the ULX3S's SDRAM at 50 MHz, behind a fabric queue or the log engine."""

import sys
from collections.abc import Mapping
from typing import Any

from litex_boards.platforms.radiona_ulx3s import Platform
from litex_boards.targets import radiona_ulx3s

from litex_conflation.boards.bus_register import BusRegister, add_data_bus_register
from litex_conflation.boards.target import add_counting
from litex_conflation.cli.main import guarded
from litex_conflation.cli.target import TargetParser
from litex_conflation.common import UsageError
from litex_conflation.toolchain.bitstream import Trellis

MEMORIES     = {"sdram": "litedram", "onchip": "onchip"}
CORE         = {"queue": "fabric", "schedule": "0-6-32"}
LOG_CORE     = {"key_width": 18} # The most keys that leave room for a log that gives the full rate.
DEVICE       = "LFE5U-85F"
SYS_CLK_FREQ = 50e6

_DEFAULTS: dict[str, dict[str, Any]] = {"conflation": CORE, "log": LOG_CORE, "hash": {}}

# SoC ----------------------------------------------------------------------------------------------

class BaseSoC(radiona_ulx3s.BaseSoC):
    """The SoC of litex-boards, with its arguments, and a tracker. `core` holds `add_tracker`'s core options."""
    def __init__(self, *, memory: str = "sdram", core: Mapping[str, Any] | None = None, device: str = DEVICE,
        sys_clk_freq: float = SYS_CLK_FREQ, **kwargs: Any) -> None:
        if memory not in MEMORIES:
            raise UsageError(f"the ULX3S's memory must be {' or '.join(MEMORIES)}, not {memory!r}")
        if not 10e6 <= sys_clk_freq <= 133e6:
            raise UsageError(f"--sys-clk-freq must suit the SDRAM, from 10e6 to 133e6, not {sys_clk_freq:g}")
        super().__init__(device=device, sys_clk_freq=sys_clk_freq, **kwargs)
        if "main_ram" in self.bus.slaves:
            self.main_ram_register = BusRegister(self.bus.slaves["main_ram"])
            self.bus.slaves["main_ram"] = self.main_ram_register.bus
        add_data_bus_register(self)
        core, engine     = dict(core or {}), (core or {}).get("engine", "conflation")
        self._is_crowded = engine != "conflation"
        add_counting(self, memory=MEMORIES[memory], **_DEFAULTS.get(engine, CORE) | core)

# Build --------------------------------------------------------------------------------------------

def main() -> None:
    parser = TargetParser(platform=Platform, description=__doc__, queues=("fabric", "cam"),
        sys_clk_freq=SYS_CLK_FREQ, baudrate=1000000)
    add = parser.add_target_argument
    add("--memory",       choices=list(MEMORIES), default="sdram",            help="Where the counters are.")
    add("--device",       choices=("LFE5U-45F", "LFE5U-85F"), default=DEVICE, help="FPGA device.")
    add("--revision",     choices=("1.7", "2.0"), default="2.0",              help="Board revision; 2.0 and later.")
    add("--sdram-module", choices=("MT48LC16M16", "AS4C16M16", "AS4C32M16"), default="MT48LC16M16",
        dest="sdram_module_cls", help="SDRAM chip.")
    # The data caches would be the longest paths, and the firmware needs neither.
    parser.set_defaults(cpu_variant="lite", l2_size=0)
    parser.run(BaseSoC, flow=Trellis(), options=("memory", "device", "revision", "sdram_module_cls"))


if __name__ == "__main__":
    sys.exit(guarded(main))
