# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A simulated flow meter, and the wire that brings it frames."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from liteeth.common import eth_phy_description
from litex.gen import LiteXModule
from litex.soc.integration.soc import LiteXSoC
from litex.soc.interconnect import stream
from litex.soc.interconnect.csr import CSRStorage
from migen import ClockDomainsRenamer, ClockSignal, If, Instance, Signal

from litex_conflation.common import FlowKey
from litex_conflation.engines.hash import HashConfig
from litex_conflation.frontend import FlowParser
from litex_conflation.sim.streams.spool import Spool
from litex_conflation.sim.system import System

_SHORTEST_FRAME = 60
_AROUND_A_FRAME = 24 # Its checksum, its preamble and the gap.


@dataclass(frozen=True, kw_only=True)
class FlowSystem(System):
    """A `System` whose tracker also gets the events of a `FlowParser`, on a `Wire`."""
    key:        FlowKey = field(default_factory=FlowKey)
    data_width: int     = 512

    def _add_source(self, soc: LiteXSoC) -> stream.Endpoint:
        soc.wire   = Wire(self.data_width, self.event_domain)
        soc.parser = ClockDomainsRenamer(self.event_domain)(FlowParser(self.data_width, self.key))
        soc.comb  += soc.wire.source.connect(soc.parser.sink)
        return soc.parser.source


def flow_system(key: FlowKey, *, capacity: int, memory: str = "ddr4", **options: object) -> FlowSystem:
    config = HashConfig(**key.config_arguments, capacity=capacity, with_times=True)
    return FlowSystem(config, memory, with_backpressure=False, key=key, **options) # type: ignore[arg-type]


class Wire(LiteXModule):
    """Plays what `WireSpool` has written onto `source`, a LiteEth stream in `clock_domain`."""
    def __init__(self, data_width: int, clock_domain: str) -> None:
        self.source = source = stream.Endpoint(eth_phy_description(data_width))
        self.start  = CSRStorage(1, name="start", description="A write plays the frames from the first.")

        # # #

        asked, started, sync = Signal(), Signal(), getattr(self.sync, clock_domain)
        self.sync += If(self.start.re, asked.eq(~asked))
        sync      += started.eq(asked)
        self.specials += Instance("frame_replay",
            p_BYTES   = data_width//8,
            i_clk     = ClockSignal(clock_domain),
            i_start   = asked != started,
            o_valid   = source.valid,
            o_last    = source.last,
            o_error   = source.error[0],
            o_last_be = source.last_be,
            o_data    = source.data)


def wire_bits(lengths: np.ndarray) -> np.ndarray:
    """What frames of these lengths take of a link."""
    return 8*(np.maximum(lengths, _SHORTEST_FRAME) + _AROUND_A_FRAME)


class WireSpool:
    """The file that `frame_replay.v` reads, beside `spool`'s. `clocks` is how long its frames take."""
    def __init__(self, spool: Spool, data_width: int) -> None:
        self.clocks  = 0
        self._due    = 0.0
        self._lanes  = data_width//8
        self._record = np.dtype([("idle", ">u4"), ("size", "u1"), ("flags", "u1"), ("data", "u1", (self._lanes,))])
        self._path   = Path(f"{spool.path}.frames")
        self._path.write_bytes(b"")

    def extend(self, frames: Sequence[bytes], spacings: np.ndarray, are_bad: np.ndarray | bool = False) -> np.ndarray:
        """Each frame ends so many clocks after the one before, or as soon as it can. Returns those ends."""
        lanes   = self._lanes
        lengths = np.fromiter(map(len, frames), np.int64, len(frames))
        beats   = np.cumsum(-(-lengths//lanes))
        due     = self._due + np.cumsum(spacings)
        idle    = np.maximum.accumulate(np.maximum(due.astype(np.int64) - self.clocks - beats, 0))

        records = np.zeros(beats[-1], self._record)
        records["data"] = np.frombuffer(b"".join(frame + bytes(-len(frame) % lanes) for frame in frames),
            np.uint8).reshape(-1, lanes)[:, ::-1]
        records["idle"][np.append(0, beats[:-1])] = np.diff(idle, prepend=0)
        records["size"][beats - 1]                = (lengths - 1) % lanes + 1
        records["flags"][beats - 1]               = 1 + 2*are_bad
        with self._path.open("ab") as file:
            file.write(records.tobytes())
        ends                   = self.clocks + beats + idle
        self.clocks, self._due = int(ends[-1]), float(due[-1])
        return ends
