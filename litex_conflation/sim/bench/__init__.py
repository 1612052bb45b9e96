# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The bench: a tracker and its memory alone, simulated inside this process."""

from litex_conflation.sim.bench.harness import Bench

__all__ = ["Bench"]
