# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The checksum that tells whether a page came back from the memory as it was written."""

from litex.gen import LiteXModule
from migen import Cat, If, Signal

from litex_conflation.engines.hash._hashing import folded
from litex_conflation.engines.hash._plan import CHECK_WIDTH

EMPTY_CHECK = 1 # That of no words. It is not 0, so that a page of zeros has a checksum that depends on its length.


class Checksum(LiteXModule):
    """Folds each word with XOR, and divides the folds by the polynomial x^17 + x^3 + 1.

    Two flipped bits of one word go unnoticed if they are a multiple of 17 apart.

    add    In: `word` is the next word. It is in `value` two clocks later.
    load   In: go on from `start`, with the words that are added from this clock on.
    """
    def __init__(self, word: Signal) -> None:
        self.add   = Signal()
        self.load  = Signal()
        self.start = Signal(CHECK_WIDTH, reset=EMPTY_CHECK)
        self.value = value = Signal(CHECK_WIDTH, reset_less=True)

        # # #

        adds, fold = Signal(), Signal(CHECK_WIDTH, reset_less=True)
        self.sync += [
            adds.eq(self.add),
            If(self.add, fold.eq(folded(word, CHECK_WIDTH))),
            If(adds, value.eq(Cat(value[-1], value[:2], value[2] ^ value[-1], value[3:-1]) ^ fold)),
            If(self.load, value.eq(self.start)),
        ]
