# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Vivado's constraints for signals that cross clocks."""

import itertools
from typing import Any

from litex.build.generic_platform import GenericPlatform
from litex.build.sim import SimPlatform
from litex.build.xilinx.vivado import XilinxVivadoToolchain
from migen import Signal

from litex_conflation.common import UsageError


def add_crossing_constraints(platform: GenericPlatform, *clocks: tuple[Signal, float]) -> None:
    """Limit every path between these clocks to the shorter period. Give each as (signal, frequency in Hz).

    A false path would leave the delays free. But a FIFO works only if the bits of a Gray pointer arrive within one
    period of each other, and if its data arrives before the pointer has been synchronised. The shorter period as a
    limit gives both. It replaces any false path that the clocks already have.

    LiteX's false path into every synchroniser would override the limit, so it is left out of the project. Every
    other pair of clocks with a crossing then needs this call too, or `add_false_path_constraints`.

    It is for Vivado, and does nothing in a simulation.
    """
    if isinstance(platform, SimPlatform):
        return
    if not isinstance(platform.toolchain, XilinxVivadoToolchain):
        raise UsageError("add_crossing_constraints writes Vivado's commands; with another tool, limit the paths "
            "between the clocks to the shorter period in its own way, or use platform.add_false_path_constraints")
    if len(clocks) < 2 or not all(isinstance(clock, tuple) and isinstance(clock[0], Signal) for clock in clocks):
        raise UsageError("add_crossing_constraints needs two or more clocks, each as in (soc.crg.cd_sys.clk, 100e6)")

    add_command = platform.add_platform_command

    def unless_into_synchronisers(command: str, **signals: Any) -> None:
        if not (command.startswith("set_false_path") and "mr_ff" in command):
            add_command(command, **signals)

    platform.add_platform_command = unless_into_synchronisers
    for (source, source_freq), (target, target_freq) in itertools.permutations(clocks, 2):
        source.attr.add("keep")
        platform.toolchain.false_paths.discard((source, target))
        platform.toolchain.pre_optimize_commands.add( # After synthesis, when the clocks that an IP makes exist.
            f"set_max_delay -datapath_only {1e12//max(source_freq, target_freq)/1e3:.3f} "
            "-from [get_clocks -of_objects [get_nets {source}]] -to [get_clocks -of_objects [get_nets {target}]]",
            source=source, target=target)
