# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The link rates at which the flow meter keeps up with the smallest frames."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.log_rates import Run
from bench.measure import simulated_row
from bench.page import table
from bench.rows import Benchmark, Results, Row
from bench.sustain import PEAKS, Load
from litex_conflation.common import ConflationError, FlowKey
from litex_conflation.formats.snapshots import _wide_keys as wide
from litex_conflation.host import Snapshot, WideHistogram
from litex_conflation.sim._wire import FlowSystem, WireSpool, flow_system, wire_bits
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.bench.tuning import build_tuned_bench
from litex_conflation.sim.streams.spool import temporary_spool

FLOWS = 2**18

_CHUNK = 2**17 # Frames.
_FRAME = np.frombuffer(bytes(12) + bytes.fromhex("0800 45000028 00000000 40060000").ljust(48, b"\0"), np.uint8)


class Case(NamedTuple):
    title: str
    key:   FlowKey
    gbits: int


CASES = {
    "whole-10": Case("the whole key", FlowKey(),                10),
    "whole-25": Case("the whole key", FlowKey(),                25),
    "ipv4-40":  Case("the IPv4 key",  FlowKey(with_ipv6=False), 40),
}


def _chunk(number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each frame's flow, its length by its IP header, and its TCP flags."""
    rng = np.random.default_rng(number)
    return rng.integers(FLOWS, size=_CHUNK), rng.integers(40, 47, _CHUNK), 1 << rng.integers(8, size=_CHUNK)


def _ends(flows: np.ndarray) -> np.ndarray:
    """The twelve bytes of each flow's addresses and ports. They rise with its number, and else look random."""
    rest = (flows.astype(np.uint64) + np.uint64(1))*np.uint64(0x9e3779b97f4a7c15)
    return np.hstack([wide.as_rows(flows*(2**32//FLOWS))[:, 4:], wide.as_rows(rest)])


class FlowLoad(Load):
    def send(self, gbits: int) -> None:
        assert isinstance(self.system, FlowSystem)
        self._spacing = float(wire_bits(np.array(len(_FRAME))))/gbits/1e9*self.system.event_freq
        self._chunks  = 0
        self._start   = self.cycles
        self._wire    = WireSpool(self.spool, self.system.data_width)
        self._feed(0)
        self.csr_map.write(self, "wire_start", 1)

    def _feed(self, cycles: int) -> None:
        while hasattr(self, "_wire") and self._wire.clocks < self.cycles + cycles - self._start + _CHUNK:
            flows, lengths, flags = _chunk(self._chunks)
            frames                = np.tile(_FRAME, (_CHUNK, 1))
            frames[:, 26:38], frames[:, 17], frames[:, 47] = _ends(flows), lengths, flags
            self._wire.extend([frame.tobytes() for frame in frames], np.full(_CHUNK, self._spacing))
            self._chunks += 1

    def _check_snapshot(self, snapshot: Snapshot) -> None:
        found = snapshot.read()
        assert isinstance(found, WideHistogram)
        flows, lengths, flags = (np.concatenate(each)[:snapshot.events]
            for each in zip(*map(_chunk, range(self._chunks)), strict=True))
        present, seen = np.unique(flows), np.zeros(FLOWS, np.int64)
        np.bitwise_or.at(seen, flows, flags)
        rows  = found.to_arrow()
        ports = _ends(present)[:, 8:].copy().view(">u2")
        right = {"src_port": ports[:, 0], "dst_port": ports[:, 1], "packets": np.bincount(flows)[present],
            "bytes": np.bincount(flows, lengths)[present], "tcp_flags": seen[present]}
        if not snapshot.info.dropped and not all(np.array_equal(rows[name], each) for name, each in right.items()):
            raise ConflationError("the flows are wrong")


def sustain(system: FlowSystem, *, gbits: int) -> dict[str, int]:
    """As for the hash engine."""
    with temporary_spool() as spool, FlowLoad(system, spool, built=build_tuned_bench(system)) as load:
        load.driver.init(seed=1)
        load.send(gbits)
        steady = load.run_until(8*FLOWS, peaks=PEAKS)
        wait   = load.take_snapshot()
        load.run(round(4*steady.log_peak*load._spacing))
        end = load.driver.status()
    return Run(steady.events, steady.log_peak, steady.log_capacity, end.dropped, end.log_peak, wait)._asdict()


def parse(system: FlowSystem, *, frames: int) -> dict[str, int]:
    """Offer a frame of 64 bytes in every clock. Each must reach the tracker, even if that then drops it."""
    with temporary_spool() as spool, Bench(system, spool) as bench:
        bench.driver.init(seed=1)
        wire = WireSpool(spool, system.data_width)
        wire.extend([_FRAME.tobytes() + bytes(4)]*frames, np.ones(frames))
        bench.csr_map.write(bench, "wire_start", 1)
        bench.run(wire.clocks + 100)
        status = bench.driver.status()
    return {"frames": status.events + status.dropped, "clocks": wire.clocks}


def _rows() -> Iterator[Row]:
    for name, case in CASES.items():
        yield simulated_row(f"flows/{name}", sustain, flow_system(case.key, capacity=FLOWS), gbits=case.gbits)
    yield simulated_row("flows/parser", parse, flow_system(FlowKey(), capacity=2**16), frames=100_000)


def _tables(results: Results) -> dict[str, str]:
    runs = {case: Run(**results[f"flows/{name}"]) for name, case in CASES.items()}
    line = "At 512 bits, the parser takes {frames:,} frames of 64 bytes in {clocks:,} clocks.".format(
        **results["flows/parser"])
    return {"flow rates": table(["meter", "Gbit/s", "frames", "dropped", "`log_peak`", "`log_capacity`"], [
        [case.title, f"**{case.gbits}**", f"{run.events:,}", f"{run.dropped:,}", f"{run.peak:,}", f"{run.capacity:,}"]
        for case, run in runs.items()]) + f"\n\n{line}"}


def benchmark() -> Benchmark:
    return Benchmark(list(_rows()), _tables)
