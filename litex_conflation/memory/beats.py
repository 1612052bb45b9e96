# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A word that is wider than a memory's bus takes several beats."""

from migen import If, Module, Signal


def count_beats(module: Module, strobe: Signal, beats: int) -> tuple[Signal, Signal]:
    """Add a counter of `strobe` to `module`. Returns the number of the present beat, and whether it is the last."""
    beat = Signal(max=max(beats, 2))
    if beats > 1:
        module.sync += If(strobe, beat.eq(beat + 1))
    return beat, beat == beats - 1
