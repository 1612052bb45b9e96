# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Engines that were written for release 0.1, which had no `Engine`, by following its `ConflationEngine`."""

from typing import Any

from migen import Signal

from litex_conflation.common import Config
from litex_conflation.engines.interface import Engine
from litex_conflation.memory.port import MemoryPort
from litex_conflation.protocol import EngineIdentity


def with_whole_interface(engine: Any, config: Config, port: MemoryPort) -> Engine:
    """Give such an engine the signals of `Engine` that it has under other names. Any other is left as it is."""
    if not hasattr(engine, "scan_start"):
        scanner = engine.snapshot
        engine.identity     = EngineIdentity.of_conflation(config)
        engine.accepting    = 1
        engine.log_gauge    = None
        engine.cut_clocks   = engine.cut_live = engine.cut_late = 0
        engine.clock_locked = Signal(reset=1)
        engine.clock_lost   = 0
        engine.drained      = engine.zeroing.start
        engine.scan_start   = scanner.start
        engine.scan_first   = scanner.first
        engine.scan_last    = scanner.last
        engine.scan_min     = scanner.minimum
        engine.scan_stop    = scanner.stop
        engine.scan_busy    = scanner.busy
        engine.scan_yields  = 0
        engine.entries      = scanner.source
        engine.memory_ready = port.ready
        engine.memory_error = port.error | engine.corrupt
    return engine
