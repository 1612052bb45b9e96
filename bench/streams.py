# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Endless streams that try to spoil the log engine's rate. They know its plan, which a real source would not."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from litex_conflation.common import Config
from litex_conflation.engines.log import Plan
from litex_conflation.sim import PATTERNS
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.sim.streams.spool import Chunk

Keys = Iterator[np.ndarray]

_CHUNK = 2**18


def pattern(config: Config, name: str, *, stride: int = 1, seed: int = 0) -> Keys:
    return (keys for keys, _ in make_pattern(name, count=2**62, key_width=config.key_width, stride=stride, seed=seed))


def one_range(config: Config, plan: Plan) -> Keys:
    """Random keys of the last range."""
    return (keys | np.uint32(2**config.key_width - 2**plan.tile_width) for keys in pattern(config, "uniform", seed=1))


def rotation(config: Config, plan: Plan) -> Keys:
    """Each sorter gets a random key of every range in turn, so all its buffers fill in the same few clocks."""
    ranges = (np.arange(_CHUNK)//plan.sorters % plan.ranges << plan.tile_width).astype(np.uint32)
    return (ranges | keys % np.uint32(2**plan.tile_width) for keys in pattern(config, "uniform", seed=2))


def mostly_one_key(config: Config) -> Keys:
    """Three events in four have one key, and the others are uniform. It needs more of the log than uniform keys do."""
    rng = np.random.default_rng(5)
    return (keys*(rng.random(len(keys)) < 0.25) for keys in pattern(config, "uniform", seed=3))


def strides(config: Config) -> dict[str, Callable[[], Keys]]:
    return {f"stride 2^{bit}": partial(pattern, config, "sweep", stride=2**bit) for bit in range(1, config.key_width)}


def plain(config: Config, plan: Plan) -> dict[str, Callable[[], Keys]]:
    return {name: partial(pattern, config, name) for name in PATTERNS} | {
        "one range": partial(one_range, config, plan), "rotation": partial(rotation, config, plan),
        "mostly one key": partial(mostly_one_key, config)}


def switching(config: Config, plan: Plan, *, longest: int) -> Keys:
    """Stretches of up to `longest` events. Every other one is uniform, and as long as the one before it.

    The others are the other plain streams and a stride, in turn. Half of the lengths are spread evenly, and
    half logarithmically, so that there are switches within a chunk as well as after a whole batch.
    """
    rng             = np.random.default_rng(3)
    uniform, *other = (Cutter(make()) for make in plain(config, plan).values())
    strided         = itertools.cycle([Cutter(make()) for make in strides(config).values()])
    while True:
        for stream in (*other, next(strided)):
            length = int(rng.integers(1, longest) if rng.random() < 0.5 else longest**rng.random())
            yield from stream.take(length)
            yield from uniform.take(length)


class Cutter:
    """Hands a stream out in stretches of any length."""
    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._left = np.zeros(0, np.uint32)

    def take(self, count: int) -> Keys:
        while count:
            keys             = self._left if len(self._left) else next(self._keys)
            keys, self._left = keys[:count], keys[count:]
            count           -= len(keys)
            yield keys


def with_weights(config: Config, stream: Keys) -> Iterator[Chunk]:
    rng = np.random.default_rng(4)
    for keys in stream:
        yield keys, rng.integers(1, config.max_weight + 1, size=len(keys)) if config.weight_width else None
