# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Simulation.

    bench/      Simulates a tracker and its memory alone.
    soc/        Simulates a whole SoC.
    system.py   The tracker and the memory that both simulate.
    job.py      Replays a stream on either, and checks the result. report.py describes the run.
    flows.py    Meters a packet capture on the bench.
    streams/    The events.
    models/     Gateware that is only for simulation. The models that are written in Verilog are in verilog/.
"""

MEMORIES = ("ddr4", "sdram", "rldram3", "onchip", "ideal", "ddr3")
PATTERNS = ("uniform", "zipf", "single", "sweep")

__all__ = ["MEMORIES", "PATTERNS", "bench", "flows", "soc", "streams", "system"]
