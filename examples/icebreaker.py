#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A histogram of the times between pulses, on an iCEBreaker: a tracker and a UART bridge, and no CPU."""

import argparse
import sys
from typing import Any

from litex.build.generic_platform import IOStandard, Pins
from litex.gen import LiteXModule
from litex.gen.genlib.misc import WaitTimer
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import stream
from litex_boards.platforms import icebreaker
from migen import ClockDomain, ClockDomainsRenamer, If, Signal
from migen.genlib.cdc import MultiReg

from litex_conflation.cli.main import guarded
from litex_conflation.soc import add_tracker
from litex_conflation.toolchain.bitstream import IceStorm

CLK_FREQ  = 12_000_000 # The board's oscillator.
BAUDRATE  = 1_000_000
KEY_WIDTH = 10

# The counters take 24 of the 30 block RAMs. A page of the usual length would take 11 more, and this one takes 3.
# With the statistics, the chip is too full to route.
CORE: dict[str, Any] = {"key_width": KEY_WIDTH, "counter_width": 32, "page_entries": 255, "with_statistics": False}


class Intervals(LiteXModule):
    """An event at each rising edge of `pin`. Its key is the clocks since the edge before, or the highest key.

    An event waits for the sink. An edge that comes meanwhile, as during an init, makes none.
    """
    def __init__(self, pin: Signal) -> None:
        self.source = source = stream.Endpoint([("key", KEY_WIDTH)])

        # # #

        level, before, highest = Signal(), Signal(), 2**KEY_WIDTH - 1
        clocks = Signal(KEY_WIDTH, reset=highest)
        edge   = level & ~before
        self.specials += MultiReg(pin, level)
        self.sync += [
            before.eq(level),
            If(edge, clocks.eq(1)).Elif(clocks != highest, clocks.eq(clocks + 1)),
            If(source.ready | ~source.valid, source.valid.eq(edge), source.key.eq(clocks)),
        ]


class IntervalSoC(SoCMini):
    def __init__(self) -> None:
        platform = icebreaker.Platform()
        platform.add_extension([("pulse", 0, Pins("PMOD1A:0"), IOStandard("LVCMOS33"))])
        super().__init__(platform, clk_freq=CLK_FREQ, with_ctrl=False, bus_timeout=255)

        # An iCE40's block RAMs do not work in the first microseconds after it is configured.
        self.cd_sys   = ClockDomain("sys")
        self.cd_por   = ClockDomain("por", reset_less=True)
        self.power_up = ClockDomainsRenamer("por")(WaitTimer(255))
        self.comb += [
            self.cd_por.clk.eq(platform.request("clk12")),
            self.cd_sys.clk.eq(self.cd_por.clk),
            self.cd_sys.rst.eq(~self.power_up.done),
            self.power_up.wait.eq(1),
        ]

        self.add_uartbone(baudrate=BAUDRATE)
        self.intervals = Intervals(platform.request("pulse"))
        self.comb += self.intervals.source.connect(add_tracker(self, **CORE))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", action="store_true", help="Build the bitstream.")
    parser.add_argument("--load", action="store_true", help="Load it.")
    parser.add_argument("--output-dir", default="build/icebreaker", help="Where it goes, with csr.csv.")
    args = parser.parse_args()
    if not args.build and not args.load:
        parser.error("give --build, --load or both")

    flow    = IceStorm()
    builder = Builder(IntervalSoC(), output_dir=args.output_dir, csr_csv=f"{args.output_dir}/csr.csv")
    if args.load:
        flow.require_programmer(builder)
    if args.build:
        flow.require_tools()
        flow.write_project(builder)
        flow.compile(builder)
    if args.load:
        flow.load(builder)


if __name__ == "__main__":
    sys.exit(guarded(main))
