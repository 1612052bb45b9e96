# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What reading, saving and loading millions of records costs the host."""

import contextlib
import re
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bench import fingerprints, wide_streams
from bench.measure import verilog_of
from bench.page import table
from bench.rows import Benchmark, Results, Row
from bench.streams import Cutter
from litex_conflation.common import ConflationError
from litex_conflation.engines.hash import HashConfig
from litex_conflation.host import Histogram, WideHistogram
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.bench.tuning import build_tuned_bench
from litex_conflation.sim.streams._wide import Reference
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System
from litex_conflation.toolchain.cache import PACKAGE

SIZES = (2**19, 2**22)

_CONFIG = HashConfig(key_width=104, weight_width=16, capacity=max(SIZES), log_size=2**25)
_SYSTEM = System(_CONFIG, "ideal")


class _TimedBench(Bench):
    """`seconds` is the processor time that the simulation itself has taken."""
    seconds = 0.0

    def run(self, cycles: int) -> None:
        with self._timed():
            super().run(cycles)

    def read(self, address: int, length: int) -> Sequence[int]:
        with self._timed():
            return super().read(address, length)

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.process_time()
        yield
        self.seconds += time.process_time() - start


def _memory(name: str) -> int:
    return 1024*int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


@contextlib.contextmanager
def cost(results: dict[str, dict[str, float]], name: str) -> Iterator[None]:
    """Note the block's processor time, and by how many bytes the process has grown at its peak."""
    Path("/proc/self/clear_refs").write_text("5") # Forget the peak so far.
    start, before = time.process_time(), _memory("VmRSS")
    yield
    results[name] = {"seconds": time.process_time() - start, "bytes": _memory("VmHWM") - before}


def measure(records: int) -> dict[str, dict[str, float]]:
    costs: dict[str, dict[str, float]] = {}
    keys = Cutter(wide_streams.random_keys(_CONFIG, records, "sweep")).take(records)
    with (temporary_spool(wide_streams.with_values(_CONFIG, keys)) as spool,
        _TimedBench(_SYSTEM, spool, built=build_tuned_bench(_SYSTEM)) as bench):
        bench.driver.init(seed=1)
        Replay(bench.driver).start()
        Replay(bench.driver).wait()
        with bench.driver.snapshot() as snapshot, bench.without_events(), cost(costs, "read"):
            bench.seconds = 0
            histogram     = snapshot.read()
        costs["read"]["seconds"] -= bench.seconds
        Reference(spool, _CONFIG._record).check(histogram)

    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".npz", ".csv"):
            with cost(costs, f"save `{suffix}`"):
                histogram.save(path := Path(folder)/f"records{suffix}")
            with cost(costs, f"load `{suffix}`"):
                loaded = Histogram.load(path)
            if not (isinstance(loaded, WideHistogram) and np.array_equal(loaded.keys, histogram.keys)
                and np.array_equal(loaded.counts, histogram.counts)):
                raise ConflationError(f"the {suffix} file has not come back as it was saved")
            del loaded
    return costs


def _tables(results: Results) -> dict[str, str]:
    columns = [results[f"records/{size}"] for size in SIZES]
    return {"records": table(["records", *(f"{size:,}" for size in SIZES)], [
        [step, *(f"{each[step]['seconds']:.1f} s, {each[step]['bytes']/2**20:.0f} MiB" for each in columns)]
        for step in columns[0]])}


def benchmark() -> Benchmark:
    timed  = [*(PACKAGE/"formats"/"snapshots").glob("_wide*.py"), PACKAGE/"host"/"driver"/"_records.py"]
    inputs = {"harness": fingerprints.of_call(measure), "host code": fingerprints.of_files(*sorted(timed))}
    return Benchmark([Row(f"records/{size}", partial(measure, size), inputs, design=partial(verilog_of, _SYSTEM),
        is_timed=True) for size in SIZES], _tables)
