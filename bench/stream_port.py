# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""How fast snapshots leave the stream port, how much of a gigabit wire they fill, and how the host keeps up."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench import fingerprints, hash_rates, loopback, streams, wide_streams
from bench.measure import simulated_row, verilog_of
from bench.page import table
from bench.rows import Benchmark, Results, Row
from bench.sustain import PEAKS, Load, open_load
from litex_conflation.common import Config, ConflationError
from litex_conflation.engines.hash import HashConfig
from litex_conflation.engines.log import LogConfig
from litex_conflation.sim.soc import Simulation, build_system
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System
from litex_conflation.toolchain.cache import PACKAGE


def _system(config: Config) -> System:
    return System(config, "ddr4", with_backpressure=False, with_stream=True).with_defaults(given=["key_width"])


_LOG  = _system(LogConfig(key_width=19, events_per_clock=4))
_WIRE = System(LogConfig(key_width=18, weight_width=8), "ddr4", with_stream=True)

# By the row's name: its title, the system, and the events that its source offers in a clock.
_CASES = {
    "log":        ("log engine, 2^19 keys",                  _LOG,                                  0.25),
    "log-loaded": ("the same",                               _LOG,                                  3.0),
    "conflation": ("conflation engine, 2^18 keys",           _system(Config(key_width=18)),         0.05),
    "hash":       ("hash engine, 2^18 keys of 104 bits",     _system(hash_rates._FLOW_CONFIG),      0.25),
}


def _every_key(config: Config, size: int) -> streams.Keys:
    """Each of so many keys once, and then uniform ones."""
    if isinstance(config, HashConfig):
        return itertools.chain(streams.Cutter(wide_streams.random_keys(config, size, "sweep")).take(size),
            wide_streams.random_keys(config, size, "uniform"))
    uniform = make_pattern("uniform", count=2**62, key_width=config.key_width)
    return itertools.chain([np.arange(size)], (keys for keys, _ in uniform))


def leave(system: System, *, rate: float) -> dict[str, int]:
    """The clocks of a whole read with its checks, once the log has settled, and the drops until long after."""
    size = system.config.capacity if isinstance(system.config, HashConfig) else 2**system.config.key_width
    load: Load
    with (hash_rates._open_load if system.config._record else open_load)(system) as load:
        load.offer(_every_key(system.config, size), rate)
        while load.driver.status().events < size:
            load.run(20_000)
        if system.config.region.bulk_bytes:
            load.run_until(size, peaks=PEAKS)
        with load.driver.snapshot() as snapshot:
            start = load.cycles
            load._check_snapshot(snapshot)
            clocks = load.cycles - start
        load.run(round(4*load.driver.status().log_peak/rate))
        return {"keys": size, "clocks": clocks, "dropped": load.driver.status().dropped}


def fill_the_wire() -> dict[str, int]:
    """The clocks of a whole read of counts below 256 from the simulated SoC, whose wire takes a byte in each."""
    keys    = np.arange(2**_WIRE.config.key_width)
    weights = np.random.default_rng(0).integers(1, 256, len(keys))
    with tempfile.TemporaryDirectory() as folder, temporary_spool([(keys, weights)]) as spool:
        build = build_system(_WIRE, Path(folder), flags=["--with-etherbone"])
        with Simulation(build, plusargs=[spool.plusarg]) as sim, sim.connect(udp=True) as tracker:
            Replay(tracker).start()
            Replay(tracker).wait()
            with tracker.snapshot() as snapshot:
                start  = tracker.csr_map.read(tracker.bus, "tracker_clocks")
                counts = snapshot.read().to_numpy()
                clocks = tracker.csr_map.read(tracker.bus, "tracker_clocks") - start
    if not np.array_equal(counts, weights):
        raise ConflationError("the counts are wrong")
    return {"keys": len(keys), "clocks": clocks}


def _rows() -> Iterator[Row]:
    driver = [PACKAGE/"host"/"driver"/name for name in ("_packets.py", "_trains.py", "snapshot.py")]
    for name, (_, system, rate) in _CASES.items():
        row = simulated_row(f"stream/{name}", leave, system, rate=rate)
        yield replace(row, inputs={**row.inputs, "host code": fingerprints.of_files(*driver)})

    link   = [*driver, PACKAGE/"host"/"links"/"udp.py", PACKAGE/"host"/"links"/"_etherbone.py"]
    saving = [PACKAGE/path for path in ("host/driver/ring.py", "host/driver/frames.py", "formats/_npz.py",
        "formats/_batches.py", "formats/snapshots/frame_log.py", "formats/snapshots/save.py", "cli/record.py")]
    timed: dict[str, tuple[Callable[[], Any], System, list[Path]]] = {
        "wire":    (fill_the_wire,                    _WIRE,                  [*link, PACKAGE/"links"]),
        "1-byte":  (partial(loopback.read_counts, 1), loopback.COUNTS_SYSTEM, link),
        "5-bytes": (partial(loopback.read_counts, 5), loopback.COUNTS_SYSTEM, link),
        "frames":  (loopback.record_frames,           loopback.FRAMES_SYSTEM, link + saving),
    }
    for name, (measure, system, code) in timed.items():
        inputs = {"harness": fingerprints.of_call(measure), "host code": fingerprints.of_files(*code)}
        yield Row(f"stream/{name}", measure, inputs, design=partial(verilog_of, system), is_timed=True)


def keys_a_clock(results: Results, name: str) -> float:
    return results[f"stream/{name}"]["keys"]/results[f"stream/{name}"]["clocks"]


def _tables(results: Results) -> dict[str, str]:
    def host(name: str) -> str:
        found = results[f"stream/{name}"]
        return f"{loopback.KEYS/found['seconds']/1e6:.0f} million a second, in {found['memory']:.1f} times their memory"

    return {
        "stream port": table(["core on `ddr4`", "events a clock beside it", "keys a clock", "dropped"], [
            [title, f"{rate:g}", f"**{keys_a_clock(results, name):.2f}**", f"{results[f'stream/{name}']['dropped']:,}"]
            for name, (title, _, rate) in _CASES.items()]),
        "stream links": table(["what", "figure"], [
            ["Counts below 256 on the modelled wire", f"{keys_a_clock(results, 'wire'):.1%} of its time"],
            ["The host reads counts below 256", host("1-byte")],
            ["The host reads counts of 5 bytes", host("5-bytes")],
            [f"`record` saves frames of {loopback.FRAME_KEYS:,} keys",
                f"{loopback.FRAMES/results['stream/frames']['seconds']:,.0f} a second"]]),
    }


def benchmark() -> Benchmark:
    return Benchmark(list(_rows()), _tables)
