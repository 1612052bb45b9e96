# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Offering a stream to the log engine at a fixed rate, for as long as it takes to show that the rate is sustained."""

import contextlib
from collections.abc import Iterator

from bench.streams import Keys, with_weights
from litex_conflation.engines.log import LogConfig
from litex_conflation.host import Snapshot, Status
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.bench.tuning import build_tuned_bench
from litex_conflation.sim.checks import checked_pages
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import Chunk, temporary_spool
from litex_conflation.sim.system import System

PEAKS = 10 # A stream this many times as long as the log's peak and the buffers on chip cannot have been just buffered.

_LEAD = 100_000 # Events that are in the spool before the replay needs them.


def log_system(memory: str, *, key_width: int, weight_width: int = 0, events_per_clock: int = 1) -> System:
    config = LogConfig(key_width=key_width, weight_width=weight_width, events_per_clock=events_per_clock)
    return System(config, memory, with_backpressure=False)


class Load(Bench):
    """A bench whose spool grows ahead of the replay, so that a stream need not have its length beforehand."""
    _stream: Iterator[Chunk] | None = None

    def offer(self, keys: Keys, rate: float) -> None:
        self.spool.fill([])
        self._stream, self._rate, self._start = with_weights(self.system.config, keys), rate, self.cycles
        self._feed(0)
        Replay(self.driver).start(rate=rate)

    def run_until(self, events: int, *, peaks: int = 0) -> Status:
        """Until the core has taken so many events, and `peaks` times what it has held, or has dropped one."""
        on_chip = self.system._plan().buffered_events
        while not (status := self.driver.status()).dropped and (
            status.events < max(events, peaks*(status.log_peak + on_chip))):
            self.run(20_000)
        return status

    def take_snapshot(self, *, read: bool = True) -> int:
        """Returns the event clocks until it was held. Raises if it is read and is wrong."""
        with self.driver.snapshot() as snapshot:
            if read:
                self._check_snapshot(snapshot)
            return Replay(self.driver).waited

    def end(self) -> Status:
        """End the stream. Raises if the histogram is wrong."""
        self._stream = None
        Replay(self.driver).wait()
        with self.driver.snapshot() as snapshot, self.without_events():
            self._check_snapshot(snapshot)
            return self.driver.status()

    def run(self, cycles: int) -> None:
        self._feed(cycles)
        super().run(cycles)

    def read(self, address: int, length: int) -> list[int]:
        self._feed(0)
        return list(super().read(address, length))

    def _feed(self, cycles: int) -> None:
        while self._stream and self.spool.events < (self.cycles + cycles - self._start)*self._rate + _LEAD:
            if (chunk := next(self._stream, None)) is None:
                return
            self.spool.extend([chunk])

    def _check_snapshot(self, snapshot: Snapshot) -> None:
        for _ in checked_pages(snapshot.pages(), self.spool.count(snapshot.events), snapshot.events):
            pass


@contextlib.contextmanager
def open_load(system: System) -> Iterator[Load]:
    """A `Load` that has been initialised."""
    with temporary_spool() as spool, Load(system, spool, built=build_tuned_bench(system)) as load:
        with load.without_events():
            load.driver.init()
        yield load
