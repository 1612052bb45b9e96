# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The bench: a simulated tracker and memory in this process, behind the host's own driver."""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from litex_conflation.common import ToolError
from litex_conflation.host import CSRMap, TrackerDriver
from litex_conflation.protocol import _PACKET_BYTES
from litex_conflation.sim.bench._design import CLOCKS
from litex_conflation.sim.bench.build import build_bench
from litex_conflation.sim.streams.spool import Spool
from litex_conflation.sim.system import System

# The clocks to run for each second that a driver pauses. The driver's time-outs thus become watchdogs.
_CLOCKS_PER_SECOND = 250_000

_PACKET_ROOM = 1024

_Self = TypeVar("_Self", bound="Bench")

_FAILURES = {1: "a model ended the simulation", 2: "a bus access was never acknowledged"}


def with_event_clock(system: System) -> System:
    return dataclasses.replace(system, event_clk_freq=system.event_freq)


class Bench:
    """A `host.PacketBus` to a simulated tracker. Clocks run only during an access or a pause. Use it in a `with` block.

        with temporary_spool([(keys, None)]) as spool, Bench(System(config, "ideal"), spool) as bench:
            bench.driver.init()
            Replay(bench.driver).start()

    Events always have their own clock, so that one build serves any ratio: see `set_clock`.
    `cycles` counts system clocks. `folder` holds the Verilog and csr.csv. `built` is the result of
    `build_bench` for `with_event_clock(system)`, if the caller has it.
    """
    def __init__(self, system: System, spool: Spool, *, built: tuple[Path, Path] | None = None) -> None:
        self.system = with_event_clock(system)
        self.spool  = spool
        self.folder, library = built or build_bench(self.system)
        self.csr_map  = CSRMap.load(self.folder/"csr.csv")
        self._library = ctypes.CDLL(str(library))
        self._library.bench_new.restype    = ctypes.c_void_p
        self._library.bench_cycles.restype = ctypes.c_uint64
        self._handle = ctypes.c_void_p(self._library.bench_new(spool.plusarg.encode(errors="surrogateescape")))
        self._frequencies: dict[str, float] = {}
        for name, frequency in self.system.clocks.items():
            self.set_clock(name, frequency)
        self.reset()
        self.driver = TrackerDriver(self, self.csr_map)

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self._library.bench_delete(self._handle)

    @property
    def cycles(self) -> int:
        return self._library.bench_cycles(self._handle)

    def set_clock(self, name: str, frequency: float) -> None:
        """Change a clock's frequency from now on. 0 stops the clock, which `sys` does not allow."""
        self._frequencies[name] = frequency
        period = round(1e15/frequency) if frequency else 0
        self._library.bench_set_period(self._handle, CLOCKS.index(name), ctypes.c_int64(period))

    @contextlib.contextmanager
    def without_events(self) -> Iterator[None]:
        """Slow the event clock down while no events move. A large table's init or read-out then simulates faster."""
        frequency = self._frequencies["event"]
        self.set_clock("event", min(frequency, self._frequencies["sys"]/16))
        yield
        self.set_clock("event", frequency)

    def reset(self, *, cycles: int = 16, calibrate: bool = True) -> None:
        """Reset the design, and do to a DRAM controller what the BIOS would."""
        self._library.bench_set_reset(self._handle, 1)
        self.run(cycles)
        self._library.bench_set_reset(self._handle, 0)
        if calibrate and "sdram_dfii_control" in self.csr_map.registers:
            for hardware_control in (0, 1):
                self.csr_map.write(self, "sdram_dfii_control", hardware_control)

    def run(self, cycles: int) -> None:
        """Simulate this many system clocks."""
        self._check(self._library.bench_run(self._handle, ctypes.c_uint64(cycles)))

    def read(self, address: int, length: int) -> Sequence[int]:
        return self._access(address, False, np.zeros(length, np.uint32)).tolist()

    def write(self, address: int, words: Sequence[int]) -> None:
        self._access(address, True, np.array(words, np.uint32))

    def pause(self, seconds: float) -> None:
        """A driver's wait runs clocks instead, 250,000 for each second."""
        self.run(round(seconds*_CLOCKS_PER_SECOND))

    def packet_room(self, name: str) -> int:
        """As in a `PacketBus`. The stream port's packets wait in a file."""
        return _PACKET_ROOM

    def receive_packets(self, seconds: float) -> list[bytes]:
        """As in a `PacketBus`."""
        path = Path(f"{self.spool.path}.packets")
        self.pause(seconds)
        with path.open("a+b") as file:
            file.seek(0)
            data  = file.read()
            whole = len(data) - len(data) % _PACKET_BYTES
            file.truncate(0)
            file.write(data[whole:])
        return [data[start:start + _PACKET_BYTES] for start in range(0, whole, _PACKET_BYTES)]

    def _access(self, address: int, write: bool, words: np.ndarray) -> np.ndarray:
        self._check(self._library.bench_access(self._handle, ctypes.c_uint32(address), write,
            words.ctypes.data_as(ctypes.c_void_p), len(words)))
        return words

    def _check(self, outcome: int) -> None:
        if outcome:
            raise ToolError(f"the bench stopped at clock {self.cycles}: {_FAILURES[outcome]}")
