# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Endless streams of wide keys, for the hash engine. Each has at most `capacity` distinct keys."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bench.streams import Cutter, Keys
from litex_conflation.engines.hash import HashConfig
from litex_conflation.sim.streams._wide import rows_of, scattered
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.sim.streams.spool import Chunk


def _numbers(distinct: int, pattern: str) -> Keys:
    return (keys for keys, _ in make_pattern(pattern, count=2**62, key_width=distinct.bit_length() - 1))


def random_keys(config: HashConfig, distinct: int, pattern: str) -> Keys:
    """Keys that look random, drawn as `pattern` draws its numbers."""
    return (scattered(numbers, config.key_width) for numbers in _numbers(distinct, pattern))


def shifted_keys(config: HashConfig, distinct: int, pattern: str, shift: int) -> Keys:
    """Keys that differ only in the bits from `shift` up that `distinct` numbers need. Their other bits are set."""
    fixed = (2**config.key_width - 1) & ~((distinct - 1) << shift)
    ones  = np.frombuffer(fixed.to_bytes(-(-config.key_width//8), "big"), np.uint8)
    return (rows_of(numbers, config.key_width, shift=shift) | ones for numbers in _numbers(distinct, pattern))


def plain(config: HashConfig, distinct: int) -> dict[str, Callable[[], Keys]]:
    top = config.key_width - (distinct.bit_length() - 1)
    return {
        "uniform":     partial(random_keys,  config, distinct, "uniform"),
        "zipf":        partial(random_keys,  config, distinct, "zipf"),
        "one key":     partial(random_keys,  config, distinct, "single"),
        "counter":     partial(shifted_keys, config, distinct, "sweep", 0),
        "stride":      partial(shifted_keys, config, distinct, "sweep", top//2),
        "bottom bits": partial(shifted_keys, config, distinct, "uniform", 0),
        "top bits":    partial(shifted_keys, config, distinct, "uniform", top),
    }


def switching(config: HashConfig) -> Keys:
    """Stretches of the plain streams in turn, each of up to `capacity` events. Their lengths are as in `streams`.

    The streams draw on four sets of keys, so each gets a quarter of the capacity.
    """
    rng = np.random.default_rng(3)
    for stream in itertools.cycle([Cutter(make()) for make in plain(config, config.capacity//4).values()]):
        longest = config.capacity
        yield from stream.take(int(rng.integers(1, longest) if rng.random() < 0.5 else longest**rng.random()))


def every(config: HashConfig) -> dict[str, Callable[[], Keys]]:
    return plain(config, config.capacity) | {"switching": partial(switching, config)}


def with_values(config: HashConfig, stream: Keys) -> Iterator[Chunk]:
    """Random weights, and one random flag in every other event."""
    rng = np.random.default_rng(4)
    for keys in stream:
        weights = rng.integers(config.max_weight + 1, size=len(keys)) if config.weight_width else None
        yield keys, weights, 0, rng.integers(2, size=len(keys)) << rng.integers(config.flag_width or 1, size=len(keys))
