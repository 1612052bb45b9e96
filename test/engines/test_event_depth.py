# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The logic around the queue must keep up with the event clock too."""

import pytest
from litex.build.xilinx.common import XilinxAsyncResetSynchronizerImpl
from migen import Signal
from migen.genlib.resetsync import AsyncResetSynchronizer

from litex_conflation.common import Config
from litex_conflation.engines.conflation.ingress import Ingress
from litex_conflation.engines.interface import Timing
from litex_conflation.engines.log import LogConfig, make_plan
from litex_conflation.engines.log.dealer import DealingSide
from litex_conflation.memory.port import MemoryPort
from litex_conflation.queue import ConflationQueue
from litex_conflation.toolchain.verilog import to_verilog
from litex_conflation.toolchain.yosys import synthesise


@pytest.fixture(autouse=True)
def _use_xilinx_synchronisers(monkeypatch):
    monkeypatch.setattr(AsyncResetSynchronizer, "lower",
        staticmethod(lambda special: XilinxAsyncResetSynchronizerImpl(special.cd, special.async_reset)))


def assert_shallow(side, timing=None):
    signals = [each for each in vars(timing).values() if isinstance(each, Signal)] if timing else []
    ports   = {f"timing{n}": each for n, each in enumerate(signals + list(timing.presets.values() if timing else []))}
    for n, endpoint in enumerate([side.sink, side.order, side.report, *side.sources]):
        for m, signal in enumerate([endpoint.valid, endpoint.ready, *endpoint.payload.flatten()]):
            ports[f"port{n}_{m}"] = signal
    path = synthesise(to_verilog(side, ports)).deepest_path("event_clk")
    assert 0 < path.levels <= 3, str(path)


@pytest.mark.full
@pytest.mark.parametrize("cells, with_backpressure", [(1, True), (4, False)])
def test_the_event_domain_is_at_most_three_luts_deep(cells, with_backpressure):
    """All of a tracker's event domain, as on the VCU118: eight channels of RLDRAM 3, or of DDR4."""
    config  = Config(queue="dsp48e2")
    ingress = Ingress(config, MemoryPort(config, depth=16, cells=cells, channels=8), queue=ConflationQueue,
        clock_domain="event", with_backpressure=with_backpressure, name="tracker")
    assert_shallow(ingress)


@pytest.mark.full
def test_the_log_engines_event_domain_is_as_shallow():
    """As on the VCU118: one event a clock, geared down into four sorters."""
    config = LogConfig(sorters=4)
    side   = DealingSide(config, make_plan(config, word_width=512, cells=4), clock_domain="event",
        with_backpressure=True, name="tracker")
    assert_shallow(side)


@pytest.mark.full
def test_a_gate_and_frames_keep_it_shallow():
    config = LogConfig(sorters=4)
    side   = DealingSide(config, make_plan(config, word_width=512, cells=4), clock_domain="event",
        with_backpressure=True, name="tracker", timing=(timing := Timing(with_frames=True)))
    assert_shallow(side, timing)
