# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The few systems that the tracker's tests share, since each costs a Verilator build."""

from litex_conflation.common import Config
from litex_conflation.engines import register_engine
from litex_conflation.engines.hash import HashConfig
from litex_conflation.engines.log import LogConfig
from litex_conflation.sim.system import System
from test.helpers.second_engine import OneAtATime, SerialConfig
from test.helpers.tearing import TearingSystem
from test.helpers.tiny_log import TinyLogSystem

# The paper's schedule, on each kind of memory.
IDEAL   = System(Config(key_width=12, weight_width=4), "ideal")
DDR4    = System(Config(key_width=18), "ddr4")
RLDRAM3 = System(Config(key_width=15), "rldram3", 375e6)
SDRAM   = System(Config(key_width=10, weight_width=16, schedule="0-6-40", channels=2, page_entries=200), "sdram")

# RLDRAM 3 behind a short queue, which is quicker to build.
RLDRAM3_SHORT = System(Config(key_width=12, schedule="0-6-20"), "rldram3", 375e6)

# The Arty's defaults, with all its channels and with one. And every bank of the SDRAM on a channel of its own.
DDR3             = System(Config(key_width=16), "ddr3").with_default_schedule()
DDR3_ONE_CHANNEL = System(Config(key_width=16, channels=1), "ddr3").with_default_schedule()
SDRAM_ALL_BANKS  = System(Config(key_width=10, weight_width=16, schedule="0-6-40"), "sdram")

# An engine from outside the package.
register_engine(OneAtATime)
SECOND_ENGINE = System(SerialConfig(key_width=11, weight_width=3, rest=2), "onchip")

# Small counts, and a source that cannot wait.
TINY = System(Config(key_width=11, weight_width=3, counter_width=8, schedule="0-4-10"), "onchip",
    with_backpressure=False)

# A memory that tears words, with back-pressure and without. Their lower half ends inside the shadow count.
TEARING       = TearingSystem(Config(key_width=6, counter_width=40, schedule="0-3-30"), "onchip")
TEARING_LOSSY = TearingSystem(TEARING.config, "onchip", with_backpressure=False)

# The log engine, in the places of IDEAL, TINY, DDR4 and SDRAM. All but the first have the tiles that it chooses.
LOG_IDEAL = TinyLogSystem(LogConfig(key_width=12, weight_width=4, events_per_clock=4), "ideal")
LOG_TINY  = System(LogConfig(key_width=11, weight_width=3, counter_width=8), "ideal", with_backpressure=False)
LOG_DDR4  = System(LogConfig(key_width=16, events_per_clock=2, sorters=4), "ddr4")
LOG_SDRAM = System(LogConfig(key_width=10, weight_width=16, log_size=40_000), "sdram")

# A source that cannot wait, and a log with little to spare.
LOG_TIGHT = System(LogConfig(key_width=11, log_size=2**15), "ideal", with_backpressure=False)

# With `--rate`, these ask `bench` for the same build as LOG_TINY.
LOG_TINY_OPTIONS = ["--engine", "log", "--key-width", "11", "--weight-width", "3", "--counter-width", "8",
    "--memory", "ideal"]

# The hash engine, with keys so narrow that the tests of every engine can check it against an array.
HASH_IDEAL = System(HashConfig(key_width=12, weight_width=4, capacity=4096), "ideal")
HASH_DDR4  = System(HashConfig(key_width=16, capacity=2**16), "ddr4")
HASH_DDR3  = System(HashConfig(key_width=12, weight_width=16, capacity=4096), "ddr3")
