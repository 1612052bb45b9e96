# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The logic around the queue must keep up with the event clock too."""

import pytest
from litex.build.xilinx.common import XilinxAsyncResetSynchronizerImpl
from migen.genlib.resetsync import AsyncResetSynchronizer

from litex_conflation.common import Config
from litex_conflation.engines.conflation.ingress import Ingress
from litex_conflation.memory.port import MemoryPort
from litex_conflation.queue import ConflationQueue
from litex_conflation.toolchain.verilog import to_verilog
from litex_conflation.toolchain.yosys import synthesise


@pytest.mark.parametrize("cells, with_backpressure", [(1, True), pytest.param(4, False, marks=pytest.mark.full)])
def test_the_event_domain_is_at_most_three_luts_deep(monkeypatch, cells, with_backpressure):
    """All of a tracker's event domain, as on the VCU118: eight channels of RLDRAM 3, or of DDR4."""
    monkeypatch.setattr(AsyncResetSynchronizer, "lower",
        staticmethod(lambda special: XilinxAsyncResetSynchronizerImpl(special.cd, special.async_reset)))
    config  = Config(queue="dsp48e2")
    ingress = Ingress(config, MemoryPort(config, depth=16, cells=cells, channels=8), queue=ConflationQueue,
        clock_domain="event", with_backpressure=with_backpressure, name="tracker")
    ports = {}
    for n, endpoint in enumerate([ingress.sink, ingress.order, ingress.report, *ingress.sources]):
        for m, signal in enumerate([endpoint.valid, endpoint.ready, *endpoint.payload.flatten()]):
            ports[f"port{n}_{m}"] = signal
    path = synthesise(to_verilog(ingress, ports)).deepest_path("event_clk")
    assert 0 < path.levels <= 3, str(path)
