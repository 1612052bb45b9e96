# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Event streams for a simulation: making them up, storing them, and replaying them into a tracker."""

from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Spool, temporary_spool

__all__ = ["Replay", "Spool", "make_pattern", "temporary_spool"]
