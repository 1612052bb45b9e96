# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Xilinx's RLDRAM 3 controller IP: the Tcl that creates it, and its instance."""

import re
from fractions import Fraction
from typing import Any

from litex.gen import LiteXModule
from migen import ClockDomain, Instance, Record, ResetSignal, Signal
from migen.genlib.resetsync import AsyncResetSynchronizer

from litex_conflation.common import UsageError, check_range
from litex_conflation.memory.rldram3 import user_interface

MODULE = "rld3_0"

_PAD_DIRECTIONS = {"dq": "io", "qk_p": "i", "qk_n": "i", "qvld": "i"}
_COMMANDS       = ("cmd_en", "cmd", "addr", "ba", "wr_en", "wr_data", "wr_dm")
_REPLIES        = ("rd_valid", "rd_data", "afifo_full", "wdfifo_full")


def clock_ratio(ref_clk_freq: float, clk_freq: float) -> Fraction:
    """The ratio of the user clock to the reference clock: the nearest to `clk_freq` that an MMCM can make."""
    ratios = [Fraction(multiply, divide*out) for divide in (1, 2, 3) for multiply in range(2, 65)
        for out in range(2, 33) if 800e6 <= ref_clk_freq*multiply/divide <= 1600e6]
    return min(ratios, key=lambda ratio: abs(ratio*ref_clk_freq - clk_freq))


class RLDRAM3Controller(LiteXModule):
    """The controller for a 72-bit memory at burst length 2, with its user clock as the domain `rldram3`.

    ui        The `user_interface`, for `RLDRAM3Memory`.
    clk_freq  The user clock that it really has: a quarter of the memory clock.

    `ref_period` is the reference clock's period as the IP wants it, in picoseconds. By default it is derived from
    the memory's period, but the IP does not always round in the same way.

    Every `sys` reset resets the controller and the domain. That stops the user clock, so the domain's
    reset is asynchronous, and so is the clearing of the calibration flags.
    """
    def __init__(self, platform: Any, *, pads: Record, ref_clk: Record, ref_clk_freq: float, clk_freq: float,
        part: str, ref_period: int | None = None) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", part):
            raise UsageError(f"an RLDRAM 3 part is named in letters, digits and '-', not {part!r}")
        if not 50e6 <= clk_freq <= 300e6:
            raise UsageError(f"the RLDRAM 3 user clock must be from 50e6 to 300e6 Hz, not {clk_freq:g}")
        if ref_period is not None: # Within 1 % of the real clock's.
            check_range("the RLDRAM 3 reference period in picoseconds", ref_period,
                round(0.99e12/ref_clk_freq), round(1.01e12/ref_clk_freq))
        ratio = clock_ratio(ref_clk_freq, clk_freq)
        self.ui         = ui = user_interface()
        self.clk_freq   = float(ratio*ref_clk_freq)
        self.cd_rldram3 = domain = ClockDomain("rldram3")

        # # #

        reset = Signal()
        flags = {name: Signal(name=f"rld3_{name}_raw") for name in ("init_calib_complete", "calib_error")}
        ports = {
            "i_sys_rst":                 ResetSignal("sys"),
            "i_c0_sys_clk_p":            ref_clk.p,
            "i_c0_sys_clk_n":            ref_clk.n,
            "o_c0_rld3_ui_clk":          domain.clk,
            "o_c0_rld3_ui_clk_sync_rst": reset,
            **{f"o_c0_{name}": flag for name, flag in flags.items()},
            **{f"i_c0_rld3_user_{name}": getattr(ui, name) for name in _COMMANDS},
            **{f"o_c0_rld3_user_{name}": getattr(ui, name) for name in _REPLIES},
        }
        for name, _ in pads.layout:
            ports[f"{_PAD_DIRECTIONS.get(name, 'o')}_c0_rld3_{name}"] = getattr(pads, name)
        self.specials += [
            Instance(MODULE, name="rldram3_controller", **ports),
            AsyncResetSynchronizer(domain, reset | ResetSignal("sys")),
        ]
        self.specials += [
            Instance("FDCE", i_C=domain.clk, i_CE=1, i_CLR=domain.rst, i_D=flag, o_Q=getattr(ui, name))
            for name, flag in flags.items()
        ]

        # The IP accepts only a reference period from which its MMCM makes exactly the memory's period. Both are
        # in picoseconds, so derive the first from the second.
        period   = round(1e12/(4*self.clk_freq))
        settings = {
            "ControllerType":        "RLDRAM3",
            "RLD3_MemoryPart":       part,
            "RLD3_MemoryVoltage":    "1.2V",
            "RLD3_TimePeriod":       period,
            "RLD3_InputClockPeriod": ref_period or round(4*period*ratio),
            "RLD3_PhyClockRatio":    "4:1",
            "RLD3_DataWidth":        len(pads.dq),
            "RLD3_BurstLength":      2,
            "RLD3_AddressMux":       "Non_Multiplexed",
        }
        platform.toolchain.pre_synthesis_commands.extend([
            f"create_ip -vlnv xilinx.com:ip:rld3:1.4 -module_name {MODULE}",
            "set_property -dict [list \\",
            *(f"    CONFIG.C0.{name} {value} \\" for name, value in settings.items()),
            f"] [get_ips {MODULE}]",
            f"generate_target all [get_ips {MODULE}]",
            f"synth_ip [get_ips {MODULE}]",
        ])
