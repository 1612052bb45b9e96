# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The checksum that tells whether a batch came back from the memory as it was written."""

from functools import reduce
from operator import xor

from litex.gen import LiteXModule
from migen import Cat, If, Signal

_FOLD = 17 # No multiple of an entry's width, so that a word of equal entries does not fold to zero.

CHECKSUM_WIDTH = 2*_FOLD


class Checksum(LiteXModule):
    """Folds each word into a short number with XOR, and adds up the squares of those.

    It is a sum because the words come back in another order. Without the squares, a bit that flips up in one
    word and down in another would go unnoticed. Two flips in one word still do, if they are a multiple of 17 apart.

    add    In: `word` is the next word.
    busy   Out: `value` does not yet include every word.
    clear  In: start again, while not `busy`.
    """
    def __init__(self, word: Signal) -> None:
        self.add   = Signal()
        self.busy  = Signal()
        self.clear = Signal()
        self.value = Signal(CHECKSUM_WIDTH)

        # # #

        valid  = Signal(2)
        folded = Signal(_FOLD, reset_less=True)
        square = Signal(CHECKSUM_WIDTH, reset_less=True)
        self.comb += self.busy.eq(valid != 0)
        self.sync += [
            valid.eq(Cat(self.add, valid)),
            If(self.add, folded.eq(reduce(xor, (word[start:start + _FOLD] for start in range(0, len(word), _FOLD))))),
            square.eq(folded*folded),
            If(valid[1], self.value.eq(self.value + square)),
            If(self.clear, self.value.eq(0)),
        ]
