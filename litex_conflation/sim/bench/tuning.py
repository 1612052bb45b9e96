# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A bench that takes a minute or two longer to build, and then simulates about twice as fast."""

from pathlib import Path

from litex_conflation.common import ToolError
from litex_conflation.sim.bench.build import build_bench
from litex_conflation.sim.bench.harness import Bench, with_event_clock
from litex_conflation.sim.streams._wide import pattern_for
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System

WORTH_TUNING = 30_000_000 # Events.

_TRAINING_EVENTS = 200_000
_TRAINING_KEYS   = 2**16


def build_tuned_bench(system: System) -> tuple[Path, Path]:
    """As `build_bench`, but the compiler is guided by the profile of a short job. If it cannot be, it is not."""
    config = system.config

    def train(design: Path, library: Path) -> None:
        stream = pattern_for(config, "uniform", count=_TRAINING_EVENTS*config.sink_events, distinct=_TRAINING_KEYS//4)
        with temporary_spool(stream) as spool, Bench(system, spool, built=(design, library)) as bench:
            with bench.without_events():
                bench.driver.init()
            replay = Replay(bench.driver)
            replay.start()
            replay.wait()
            with bench.driver.snapshot() as snapshot:
                snapshot.read(last=min(_TRAINING_KEYS, 2**config.key_width) - 1)

    try:
        return build_bench(with_event_clock(system), train=train)
    except ToolError:
        return build_bench(with_event_clock(system))
