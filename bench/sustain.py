# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Offering a stream at a fixed rate until it is ten times as long as the log's peak, and checking the result."""

from collections.abc import Iterator
from dataclasses import dataclass

from bench.streams import Keys, with_weights
from litex_conflation.common import LogConfig
from litex_conflation.host import Snapshot
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.bench.tuning import build_tuned_bench
from litex_conflation.sim.job import checked_pages
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Chunk, Spool, temporary_spool
from litex_conflation.sim.system import System

PEAKS = 10 # A stream this many times as long as the log's peak cannot have been just buffered.

_LEAD = 100_000 # Events that are in the spool before the replay needs them.


@dataclass(frozen=True)
class Run:
    """`events` and `peak` are from the moment when the stream was long enough. Snapshots come after that.

    `dropped` is for the whole run. `waits` has the event clocks that each snapshot took to be held.
    """
    events:   int
    dropped:  int
    peak:     int
    capacity: int
    waits:    list[int]

    @property
    def sustained(self) -> bool:
        return not self.dropped and self.events >= PEAKS*self.peak


def log_system(memory: str, **config: int) -> System:
    return System(LogConfig(**config), memory, with_backpressure=False) # type: ignore[arg-type]


class _FedBench(Bench):
    """While it has a `stream`, it keeps the spool ahead of the replay. The run can so be as long as it needs."""
    stream: Iterator[Chunk] | None = None

    def offer(self, stream: Iterator[Chunk], rate: float) -> None:
        self.spool.fill([])
        self.stream, self._rate, self._start = stream, rate, self.cycles
        self._feed(0)
        Replay(self.driver).start(rate=rate)

    def run(self, cycles: int) -> None:
        self._feed(cycles)
        super().run(cycles)

    def read(self, address: int, length: int) -> list[int]:
        self._feed(0)
        return list(super().read(address, length))

    def _feed(self, cycles: int) -> None:
        while self.stream and self.spool.events < (self.cycles + cycles - self._start)*self._rate + _LEAD:
            self.spool.extend([next(self.stream)])


def sustain(system: System, keys: Keys, *, rate: float, least: int, snapshots: int = 0) -> Run:
    """Offer at least `least` events. Raises if a histogram is wrong.

    The stream then goes on while `snapshots` are taken and read, one after the other.
    """
    with temporary_spool() as spool, _FedBench(system, spool, built=build_tuned_bench(system)) as bench:
        driver, replay, waits = bench.driver, Replay(bench.driver), []
        with bench.without_events():
            driver.init()
        bench.offer(with_weights(system.config, keys), rate)
        while (steady := driver.status()).events < max(least, PEAKS*steady.log_peak) and not steady.dropped:
            bench.run(20_000)
        for _ in range(snapshots):
            with driver.snapshot() as snapshot:
                waits.append(replay.waited)
                _check(spool, snapshot)
        bench.stream = None
        replay.wait()
        with driver.snapshot() as snapshot, bench.without_events():
            status = driver.status()
            _check(spool, snapshot)
    return Run(steady.events, status.dropped, steady.log_peak, status.log_capacity, waits)


def _check(spool: Spool, snapshot: Snapshot) -> None:
    for _ in checked_pages(snapshot.pages(), spool.count(snapshot.events), snapshot.events):
        pass
