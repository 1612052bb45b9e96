# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The few systems that the tracker's tests share, since each costs a Verilator build."""

from litex_conflation.common import Config
from litex_conflation.sim.system import System
from test.helpers.second_engine import SecondEngineSystem

# The paper's schedule, on each kind of memory.
IDEAL   = System(Config(key_width=12, weight_width=4), "ideal")
DDR4    = System(Config(key_width=18), "ddr4")
RLDRAM3 = System(Config(key_width=15), "rldram3", 375e6)
SDRAM   = System(Config(key_width=10, weight_width=16, schedule="0-6-40"), "sdram")

# Another engine than the conflation engine. Its schedule only sizes the tests' streams.
SECOND_ENGINE = SecondEngineSystem(Config(key_width=11, weight_width=3, schedule="0-9"), "onchip")

# Small counts, and a source that cannot wait.
TINY = System(Config(key_width=11, weight_width=3, counter_width=8, schedule="0-4-10"), "onchip",
    with_backpressure=False)
