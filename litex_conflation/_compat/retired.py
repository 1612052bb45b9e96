# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Released names whose successors have another shape. The package itself no longer uses them."""

import argparse
from typing import Any

from migen import Signal

from litex_conflation.cli.core_options import add_tracker_options, tracker_arguments
from litex_conflation.common import Config, TrackerOptions
from litex_conflation.common._options import options_of
from litex_conflation.engines._registry import default_engine, engines
from litex_conflation.engines.conflation import feeder
from litex_conflation.engines.conflation.guard import Guard
from litex_conflation.gen._keys import keys_for
from litex_conflation.memory.port import MemoryPort
from litex_conflation.sizing import _design
from litex_conflation.soc import add_tracker
from litex_conflation.table.arbiter import Arbiter
from litex_conflation.table.core import TableChannel
from litex_conflation.toolchain.build_dir import BuildDir

ENGINES      = engines()
ENGINE_NAMES = ("conflation", "log")
KEYS         = keys_for(default_engine())
LOG_FIELDS   = {"log_size": None, "events_per_clock": 1, "sorters": None}

_TIMING_OPTIONS = ("with_gate", "with_frames", "ring_size")


def add_timing_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    return add_tracker_options(parser, but=options_of(TrackerOptions).keys() - _TIMING_OPTIONS)


def timing_arguments(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in tracker_arguments(args).items() if name in _TIMING_OPTIONS}


class MeasuredSoC(_design.MeasuredSoC):
    def add_measured_tracker(self, **options: Any) -> None:
        self.add(add_tracker, **options)


class Feeder(feeder.Feeder):
    """A feeder with an `Arbiter` of its own, which today is part of the table."""
    def __init__(self, config: Config, port: MemoryPort, *, guard: type[Guard]) -> None:
        super().__init__(config, port, guard=guard)
        self.arbiter = arbiter = Arbiter(config, port)

        self.scans    = arbiter.scans
        self.source   = arbiter.source
        self.updating = self.guard.passes
        self.written  = Signal()

        # # #

        self.comb += self.connect(TableChannel(arbiter.updates, arbiter.waiting, arbiter.writing, self.written))


class Workshop(BuildDir):
    reach = BuildDir.plain_path
