# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The small simulated SoC of the `soc` fixture. `SOC_OPTIONS` asks `litex_conflation sim` for the same build."""

from litex_conflation.common import Config
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.system import System

SOC_SYSTEM  = System(Config(key_width=12, queue="fabric", schedule="0-6"), "onchip")
SOC_OPTIONS = ["--key-width", "12", "--queue", "fabric", "--schedule", "0-6", "--memory", "onchip"]


def replay(soc, keys):
    """Send these keys to the tracker. For an endless load, type `start` into the console."""
    soc.spool.fill([(keys, None)])
    with soc.connect() as tracker:
        rig = Replay(tracker)
        rig.start()
        rig.wait()
