# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A generated flow meter, read by the real host driver."""

import random

import cocotb
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiStreamFrame
from harness import SETTINGS, TrackerHarness
from memories import LateAXIMemory

from test.helpers.flows import any_frame, totals, totals_in


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def frames(dut):
    bench = TrackerHarness(dut)
    LateAXIMemory(dut, origin=SETTINGS.axi_origin, size=SETTINGS.region_bytes)
    await bench.start()
    await bench.call(bench.driver.init)
    sent = [any_frame(random) for _ in range(100)]
    for number, frame in enumerate(sent):
        await bench.source.send(AxiStreamFrame(frame, tuser=int(number < 3)))
    await bench.source.wait()
    await ClockCycles(dut.clk, 100)
    found           = (await bench.snapshot())[2]
    flows, left_out = totals(sent[3:])
    assert totals_in(found.to_arrow().to_pylist()) == flows and found.left_out == left_out | {"marked_bad": 3}
