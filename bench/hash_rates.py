# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The rates that the hash engine sustains."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bench import fingerprints, wide_streams
from bench.log_rates import Run
from bench.measure import simulated_row
from bench.page import table
from bench.rows import Benchmark, Results, Row
from bench.streams import Cutter, Keys
from bench.sustain import PEAKS, Load
from litex_conflation.engines.hash import HashConfig
from litex_conflation.host import Snapshot
from litex_conflation.sim.bench.tuning import build_tuned_bench
from litex_conflation.sim.streams._wide import Reference
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System

_SEED = 1 # Of the hash.


class Case(NamedTuple):
    name:   str
    title:  str
    config: HashConfig
    memory: str
    rate:   float
    only:   tuple[str, ...] = () # Run only these of `wide_streams.every`.
    events: int = 0              # The least in a run, if that is more than eight for each key.

    @property
    def system(self) -> System:
        return System(self.config, self.memory, with_backpressure=False)


_FLOW_CONFIG = HashConfig(key_width=104, weight_width=16, capacity=2**18)

CASES = [
    Case("ddr4", "`ddr4`, 2^18 keys of 104 bits, 16-bit weights", _FLOW_CONFIG, "ddr4", 0.8),
    Case("ddr4-large", "the same, 2^22 keys", replace(_FLOW_CONFIG, capacity=2**22), "ddr4", 0.8,
        only=("uniform",), events=2*10**8),
    Case("ddr4-ipv6", "`ddr4`, 2^18 keys of 296 bits, 16-bit weights, times, 8 flags",
        replace(_FLOW_CONFIG, key_width=296, with_times=True, flag_width=8), "ddr4", 0.25),
    Case("ddr3", "`ddr3`, 2^16 keys of 64 bits", HashConfig(key_width=64, capacity=2**16), "ddr3", 0.3),
]


class WideLoad(Load):
    def offer(self, keys: Keys, rate: float) -> None:
        self.spool.fill([])
        self._stream, self._rate, self._start = wide_streams.with_values(self._config, keys), rate, self.cycles
        self._feed(0)
        self._reference = Reference(self.spool, self._config._record)
        Replay(self.driver).start(rate=rate)

    @property
    def _config(self) -> HashConfig:
        assert isinstance(self.system.config, HashConfig)
        return self.system.config

    def _check_snapshot(self, snapshot: Snapshot) -> None:
        self._reference.check(snapshot.read())


@contextlib.contextmanager
def _open_load(system: System) -> Iterator[WideLoad]:
    with temporary_spool() as spool, WideLoad(system, spool, built=build_tuned_bench(system)) as load:
        load.driver.init(seed=_SEED)
        yield load


def sustain(system: System, stream: Callable[[], Keys], *, rate: float, least_events: int) -> dict[str, int]:
    """Offer one stream until it is long enough. Then read a snapshot wholly and check it, and go on for a while."""
    with _open_load(system) as load:
        load.offer(stream(), rate)
        steady = load.run_until(least_events, peaks=PEAKS)
        wait   = load.take_snapshot()
        load.run(round(4*steady.log_peak/rate)) # The released records are merged with those that have come since.
        end = load.driver.status()
    return Run(steady.events, steady.log_peak, steady.log_capacity, end.dropped, end.log_peak, wait)._asdict()


def learn(system: System, stream: Callable[[], Keys], *, events: int) -> dict[str, int]:
    """The clocks from the first of so many events, one in each clock, until their snapshot is held."""
    with _open_load(system) as load:
        load.offer(Cutter(stream()).take(events), 1)
        replay = Replay(load.driver)
        replay.snapshot_at(events)
        replay.wait()
        with load.driver.snapshot(take_over=True) as snapshot:
            load._check_snapshot(snapshot)
            return {"events": snapshot.events, "clocks": max(replay.cycles, events + replay.waited)}


def group_by(streams: dict[str, Callable[[], Keys]], *, events: dict[str, int]) -> dict[str, float]:
    """DuckDB's rows a second of wall-clock time, on one thread, at best of three. The rows are in a table before."""
    import duckdb
    import pyarrow

    rates = {}
    for name, stream in streams.items():
        keys, weights, *_ = zip(*wide_streams.with_values(_FLOW_CONFIG, Cutter(stream()).take(events[name])),
            strict=True)
        halves = np.pad(np.concatenate(keys), ((0, 0), (3, 0))).view(">u8").astype(np.uint64)
        source = pyarrow.table({"high": halves[:, 0], "low": halves[:, 1], "weight": np.concatenate(weights)})
        times  = []
        with duckdb.connect(config={"threads": 1}) as database:
            database.from_arrow(source).create("events")
            for _ in range(3):
                start = time.perf_counter()
                database.execute("CREATE OR REPLACE TABLE totals AS "
                    "SELECT high, low, count(*), sum(weight) FROM events GROUP BY high, low")
                times.append(time.perf_counter() - start)
        rates[name] = events[name]/min(times)
    return rates

# Rows and tables ----------------------------------------------------------------------------------

def _streams(case: Case) -> dict[str, Callable[[], Keys]]:
    return {name: make for name, make in wide_streams.every(case.config).items() if name in case.only or not case.only}


def _row_name(case: Case, stream: str) -> str:
    return f"hash/{case.name}/{stream.replace(' ', '-')}"


def _rows() -> Iterator[Row]:
    for case in CASES:
        for name, stream in _streams(case).items():
            yield simulated_row(_row_name(case, name), sustain, case.system, stream, rate=case.rate,
                least_events=max(8*case.config.capacity, case.events))
    new_keys = partial(wide_streams.random_keys, _FLOW_CONFIG, _FLOW_CONFIG.capacity, "sweep")
    yield simulated_row("hash/new-keys", learn, CASES[0].system, new_keys, events=_FLOW_CONFIG.capacity)

    duckdb = partial(group_by, {"uniform": _streams(CASES[0])["uniform"], "new": new_keys},
        events={"uniform": 32*_FLOW_CONFIG.capacity, "new": _FLOW_CONFIG.capacity})
    yield Row("hash/duckdb", duckdb, {"harness": fingerprints.of_call(duckdb)}, is_timed=True)


def _line(case: Case, results: Results) -> list[str]:
    runs  = {name: Run(**results[_row_name(case, name)]) for name in _streams(case)}
    worst = max(runs, key=lambda name: runs[name].peak)
    return [case.title, f"**{case.rate:.2f}**", ", ".join(case.only) or "all",
        f"{sum(run.events for run in runs.values()):,}", f"{sum(run.dropped for run in runs.values()):,}",
        f"{runs[worst].peak:,}", f"{runs[worst].capacity:,}",
        f"{1000*max(run.longest_wait for run in runs.values())/case.system.event_freq:.1f} ms"]


def _tables(results: Results) -> dict[str, str]:
    new, duckdb, clock = results["hash/new-keys"], results["hash/duckdb"], CASES[0].system.event_freq
    learnt = new["events"]/new["clocks"]
    return {
        "hash": table(["memory and core", "offered", "streams", "events", "dropped", "highest `log_peak`",
            "`log_capacity`", "longest wait for a snapshot"], [_line(case, results) for case in CASES]),
        "duckdb": table(["stream", "the core, in modelled time", "DuckDB, in wall-clock time"], [
            ["uniform", f"{CASES[0].rate*clock/1e6:.0f}", f"{duckdb['uniform']/1e6:.0f}"],
            ["every key new", f"{learnt*clock/1e6:.0f} ({learnt:.2f} a clock)", f"{duckdb['new']/1e6:.0f}"]]),
    }


def benchmark() -> Benchmark:
    return Benchmark(list(_rows()), _tables)
