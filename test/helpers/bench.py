# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Driving the bench register by register, for tests that need to do what the host driver never would."""

import contextlib

import numpy as np

from litex_conflation.host import TrackerDriver
from litex_conflation.protocol import Command, Refusal, State, pack, unpack
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.bench.harness import _CLOCKS_PER_SECOND
from litex_conflation.sim.streams._wide import rows_of
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool

WATCHDOG = 5_000_000
TOKEN    = 0x1234


class TestBench(Bench):
    __test__ = False

    def __init__(self, system, spool):
        """The driver's default time-out would let a core that hangs run for hours."""
        super().__init__(system, spool)
        clocks      = WATCHDOG + (0 if system.config._record else 64*2**system.config.key_width)
        self.driver = TrackerDriver(self, self.csr_map, timeout=clocks/_CLOCKS_PER_SECOND)

    def get(self, name):
        return self.csr_map.read(self, name if name in self.csr_map.registers else f"tracker_{name}")

    def set(self, name, value):
        self.csr_map.write(self, name if name in self.csr_map.registers else f"tracker_{name}", value)

    def fields(self, name):
        return unpack(name, self.get(name))

    @property
    def state(self):
        return State(self.fields("status")["state"])

    def command(self, opcode, token=TOKEN):
        """Send a command, and return why it was refused."""
        before = self.fields("refused")["count"]
        self.set("command", pack("command", opcode=opcode, token=token))
        refused = self.fields("refused")
        return Refusal(refused["reason"]) if refused["count"] != before else Refusal.NONE

    def until(self, condition, step=50, limit=WATCHDOG):
        """Run until `condition` holds, and return the clocks that took."""
        start = self.cycles
        while not condition():
            assert self.cycles - start < limit, "watchdog"
            self.run(step)
        return self.cycles - start

    def restart(self, event_clk_freq=None, *, seed=1, **memory):
        """A clean, initialised core. `memory` sets the ideal memory's latencies and stalls. `seed` keys a hash."""
        self.set_clock("event", event_clk_freq or self.system.event_freq)
        self.spool.fill([])
        self.set("rig_start", 1)
        self.run(200)
        self.reset(cycles=200)
        self.driver.init(seed=seed if self.system.config._record else None)
        for name, value in memory.items():
            self.set(f"memory_{name}", value)

    @property
    def has_log(self):
        return self.driver.config.engine in ("log", "hash")

    def play(self, keys, weights=None, idle=0, *, rate=None):
        if self.system.config._record:
            keys = rows_of(np.asarray(keys), self.system.config.key_width)
        self.spool.fill([(keys, weights, idle)])
        Replay(self.driver).start(rate=rate)

    def finish(self):
        self.until(lambda: self.get("rig_done"), step=200)

    def hold(self):
        assert self.command(Command.TAKE) == Refusal.NONE
        self.until(lambda: self.state == State.HELD)

    def histogram(self, **arguments):
        with self.driver.snapshot(**arguments) as snapshot:
            return dense(snapshot)

    def rate(self, keys, weights=None):
        """Events a clock, from the first event to the last write. The stream must be counted exactly."""
        self.play(keys, weights)
        self.finish()
        with self.driver.snapshot(clear=True) as snapshot, self.without_events():
            cycles = self.get("rig_cycles")
            assert np.array_equal(dense(snapshot), count(self, keys, weights))
        return len(keys)/cycles


@contextlib.contextmanager
def open_bench(system):
    with temporary_spool() as spool, TestBench(system, spool) as bench:
        yield bench


def dense(snapshot, **selection):
    histogram = snapshot.read(**selection)
    assert np.all(np.diff(histogram.keys.astype(np.int64)) > 0)
    counts = np.zeros(2**snapshot.info.key_width, np.uint64)
    counts[histogram.keys] = histogram.counts
    return counts


def count(bench, keys, weights=None, part=slice(None)):
    """numpy's histogram of a part of a stream, saturated as the core's would be."""
    config = bench.system.config
    counts = np.bincount(np.asarray(keys, np.int64)[part], None if weights is None else weights[part],
        minlength=2**config.key_width)
    return np.minimum(counts, 2**config.counter_width - 1).astype(np.uint64)


def every_distance(rng, key_width, longest):
    """A stream in which a key recurs at each distance from 1 to `longest`, among otherwise distinct keys."""
    parts = []
    for distance in range(1, longest + 1):
        keys = rng.choice(2**key_width, distance, replace=False)
        parts += [keys, keys[:1]]
    return np.concatenate(parts)


def mixed(rng, key_width, events):
    """Stretches of every kind of locality: hot keys, neighbours in a word, sweeps, the two end keys."""
    size, parts = 2**key_width, []
    while sum(map(len, parts)) < events:
        n, base = int(rng.integers(1, 600)), int(rng.integers(size))
        parts.append([
            rng.integers(size, size=n),
            base + rng.integers(8, size=n),
            base + rng.integers(400, size=n),
            base + np.arange(n),
            base + np.arange(n) % int(rng.integers(1, 300)),
            np.full(n, base),
            rng.choice([0, size - 1], n),
        ][rng.integers(7)] % size)
    return np.concatenate(parts)[:events]


def gaps(rng, events):
    """Empty places before each event: mostly none, some short, a few about as long as the queue."""
    return rng.choice([0, 1, 3, 240], events, p=[0.9, 0.07, 0.028, 0.002])*rng.integers(1, 3, events)
