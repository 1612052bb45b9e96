# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Made-up event streams."""

from collections.abc import Iterator

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.sim import PATTERNS

_CHUNK   = 2**18
_SCATTER = 0x9e3779b1 # Odd, so multiplying by it permutes the keys of any width.


def make_pattern(pattern: str, *, count: int, key_width: int, weight_width: int = 0, seed: int = 0,
    stride: int = 1) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """`count` events, in chunks of keys and weights. With a `weight_width`, weights are uniform from 1.

    uniform  Every key is as likely as any other.
    zipf     The key of rank r has a chance of about 1/r. Ranks are scattered over the keys.
    single   One key throughout.
    sweep    0, `stride`, 2*`stride` and so on, wrapping round.
    """
    if pattern not in PATTERNS:
        raise UsageError(f"pattern must be one of {', '.join(PATTERNS)}, not {pattern!r}")
    rng  = np.random.default_rng(seed)
    size = 2**key_width
    only = rng.integers(size)
    keys: np.ndarray
    for start in range(0, count, _CHUNK):
        n = min(_CHUNK, count - start)
        if pattern == "uniform":
            keys = rng.integers(size, size=n)
        elif pattern == "zipf":
            keys = (np.power(size + 1.0, rng.random(n)).astype(np.uint64) - np.uint64(1))*np.uint64(_SCATTER)
        elif pattern == "single":
            keys = np.full(n, only)
        else:
            keys = np.arange(start, start + n, dtype=np.uint64)*np.uint64(stride % size)
        weights = rng.integers(1, 2**weight_width, size=n).astype(np.uint32) if weight_width else None
        yield (keys.astype(np.uint64) % np.uint64(size)).astype(np.uint32), weights
