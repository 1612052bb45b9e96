# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The events that `RandomSource` sends, to check a core's counts against."""

import numpy as np
from numpy.typing import NDArray

from litex_conflation.common import MAX_KEY_WIDTH, MAX_WEIGHT_WIDTH, check_range

Words = NDArray[np.uint32]


def _step(x: Words) -> Words:
    x = x ^ x << np.uint32(13)
    x = x ^ x >> np.uint32(17)
    return x ^ x << np.uint32(5)


def _multiply(columns: Words, x: Words) -> Words:
    """A 32 x 32 matrix over GF(2), given by its columns, times each of the words."""
    product = np.zeros_like(x)
    for bit, column in enumerate(columns):
        product ^= (x >> np.uint32(bit) & np.uint32(1))*column
    return product


def source_events(*, seed: int, count: int, key_width: int, weight_width: int = 0,
    mask: int = 2**32 - 1) -> tuple[Words, Words]:
    """The keys and the weights of the source's first `count` events."""
    check_range("seed",         seed,         0, 2**32 - 1)
    check_range("count",        count,        0, 2**32 - 1)
    check_range("mask",         mask,         0, 2**32 - 1)
    check_range("key width",    key_width,    1, MAX_KEY_WIDTH)
    check_range("weight width", weight_width, 0, MAX_WEIGHT_WIDTH)

    # A step is linear over GF(2), so n steps are one matrix, `leap`. It turns the first n states into the next
    # n all at once, and squaring it gives the matrix for the next round.
    states = np.array([seed], dtype=np.uint32)
    leap   = _step(np.uint32(1) << np.arange(32, dtype=np.uint32))
    while len(states) < count:
        states = np.concatenate([states, _multiply(leap, states[:count - len(states)])])
        leap   = _multiply(leap, leap)
    states = states[:count]

    keys = states & np.uint32(mask & (2**key_width - 1))
    return keys, states >> np.uint32(32 - weight_width) if weight_width else np.ones_like(keys)
