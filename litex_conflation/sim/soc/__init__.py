# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The simulated SoC: a CPU with its firmware, under LiteX's simulator, behind a real litex_server."""

from litex_conflation.sim.soc.build import SoCBuild, build_soc, build_system
from litex_conflation.sim.soc.design import SimulatedSoC, TrackerSoC
from litex_conflation.sim.soc.simulation import Simulation

__all__ = ["SimulatedSoC", "Simulation", "SoCBuild", "TrackerSoC", "build_soc", "build_system"]
