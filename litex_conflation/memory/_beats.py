# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A word that is wider than a memory's bus takes several beats."""

from litex.soc.interconnect import stream
from migen import Cat, If, Module, Signal


def count_beats(module: Module, strobe: Signal, beats: int) -> tuple[Signal, Signal]:
    """Add a counter of `strobe` to `module`. Returns the number of the present beat, and whether it is the last."""
    beat = Signal(max=max(beats, 2))
    if beats > 1:
        module.sync += If(strobe, beat.eq(beat + 1))
    return beat, beat == beats - 1


def join_beats(module: Module, beats: stream.Endpoint, word: stream.Endpoint, *, is_last: Signal) -> None:
    """Shift the data of `beats` into `word`, lowest first. `word` is valid for the clock after the last of them."""
    module.sync += [
        If(beats.valid, word.data.eq(Cat(word.data, beats.data)[len(beats.data):])),
        word.valid.eq(beats.valid & is_last),
    ]
