# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The checksum that tells whether a batch came back from the memory as it was written."""

from functools import reduce
from operator import xor

from migen import Signal

from litex_conflation.table.addressing import Value

CHECKSUM_WIDTH = 24

_FOLD = 17 # No multiple of an entry's width, so that equal entries in a word do not cancel.


def with_word(checksum: Signal, word: Signal) -> Value:
    """`checksum` after one more word. It is a sum, because the words come back in another order."""
    return checksum + reduce(xor, (word[start:start + _FOLD] for start in range(0, len(word), _FOLD)))
