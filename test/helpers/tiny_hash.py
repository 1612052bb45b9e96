# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A hash engine in which everything is far too small, and streams and checks for wide keys."""

import contextlib
import dataclasses

import numpy as np
from migen import Mux, Signal

from litex_conflation.engines.hash import HashConfig, HashEngine
from litex_conflation.engines.hash._store import Store
from litex_conflation.engines.hash._tile import Tile
from litex_conflation.sim.streams._wide import Reference, rows_of, scattered
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.system import System
from test.helpers.bench import open_bench

CONSTANT = 0 # With this seed, the tiny engine's hashes are the same for every key.


class _Tile(Tile):
    def make_hash(self, key, width, *, bit):
        self.is_constant, hashed = Signal(), Signal.like(key)
        self.comb += hashed.eq(Mux(self.is_constant, 0, key))
        return super().make_hash(hashed, width, bit=bit)


class _Store(Store):
    tile_type = _Tile

    def make_hash(self, key, width, *, advance):
        hashed = Signal.like(key)
        self.comb += [self.tile.is_constant.eq(self.seed == CONSTANT), hashed.eq(Mux(self.tile.is_constant, 0, key))]
        return super().make_hash(hashed, width, advance=advance)


class TinyHashEngine(HashEngine):
    """A pass keeps at most a dozen keys, in four buckets of four. One key in eight has another's fingerprint."""
    _store_type = _Store

    def _make_plan(self, config, port):
        return dataclasses.replace(super()._make_plan(config, port), range_width=2, chunk_words=2, page_words=4,
            buffers=12, tile_records=14, bucket_width=2, ways=4, fingerprint_width=3, epoch_width=2,
            most_items=3*config.capacity)


@dataclasses.dataclass(frozen=True)
class TinyHashSystem(System):
    engine_class = TinyHashEngine


TINY = TinyHashSystem(HashConfig(key_width=139, weight_width=5, counter_width=16, with_times=True, flag_width=3,
    capacity=256), "ideal", with_frames=True)

# The engine's own plan, and a source that cannot wait.
FLOWS = System(HashConfig(key_width=56, weight_width=8, capacity=1024,
    key_fields="src:ipv4,port:16,protocol:hex8"), "ideal", with_backpressure=False, with_frames=True)


def keys_of(config, rng, distinct):
    """Among them are all zeros, all ones, and keys that differ from another in only one bit, of any place."""
    width = config.key_width
    keys  = scattered(np.arange(distinct), width)
    for number in range(1, distinct, 2):
        keys[number] = keys[number - 1] ^ rows_of(np.ones(1), width, shift=int(rng.integers(width)))[0]
    keys[0], keys[-1] = 0, np.frombuffer((2**width - 1).to_bytes(keys.shape[1], "big"), np.uint8)
    return keys


def awkward(config, rng, events, distinct):
    """A chunk for the spool: runs of one key, keys that alternate or recur at short distances, and scattered ones."""
    parts = []
    while sum(map(len, parts)) < events:
        length, few = int(rng.integers(1, 120)), rng.integers(distinct, size=rng.integers(1, 9))
        parts.append([rng.integers(distinct, size=length), np.resize(few, length), rng.choice(few, length),
            rng.choice([0, distinct - 1], length)][rng.integers(4)])
    return with_values(config, rng, keys_of(config, rng, distinct)[np.concatenate(parts)[:events]])


def with_values(config, rng, keys):
    weights = rng.choice([0, 1, config.max_weight], len(keys)) if config.weight_width else None
    return keys, weights, 0, (rng.random(len(keys)) < 0.05) << rng.integers(config.flag_width or 1, size=len(keys))


def play(bench, chunk, *, rate=None):
    """Returns numpy's count, which follows the snapshots that are checked with it."""
    bench.spool.fill([chunk])
    Replay(bench.driver).start(rate=rate)
    return Reference(bench.spool, bench.system.config._record)


def check_snapshot(bench, reference, *, clear=False):
    with bench.driver.snapshot(clear=clear) as snapshot:
        reference.check(histogram := snapshot.read())
    assert not histogram.info.memory_error
    if clear:
        reference.clear()
    return histogram


@contextlib.contextmanager
def started(system, **options):
    with open_bench(system) as bench:
        bench.restart(**{"latency": 3} | options)
        yield bench
