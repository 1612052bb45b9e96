# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Bunches from an event side that is faster than the sorters: what `add_tracker` promises, and what is taken."""

import logging
import re

import numpy as np
import pytest

from litex_conflation.engines import Site
from litex_conflation.engines.log import LogConfig, LogEngine
from litex_conflation.sim.system import System
from litex_conflation.soc import add_tracker
from test.helpers.bench import count, open_bench
from test.helpers.dram import make_soc


def promised(text):
    return int(re.search(r"up to ([\d,]+) events", text)[1].replace(",", ""))


@pytest.mark.parametrize("given, bunch", [
    ({"events_per_clock": 4},                       88),
    ({"events_per_clock": 4, "intake_depth": 1024}, 2008),
    ({"sorters": 1},                                22),
    ({},                                            None),
])
def test_add_tracker_says_what_bunch_it_can_take(caplog, given, bunch):
    with caplog.at_level(logging.INFO, logger="litex_conflation"):
        add_tracker(make_soc(dram=True), engine="log", key_width=8, clock_domain="adc", event_clk_freq=100e6, **given)
    assert (promised(caplog.text) if "Bunches" in caplog.text else None) == bunch


@pytest.mark.parametrize("depth", [1024, pytest.param(None, marks=pytest.mark.full)])
def test_that_bunch_is_taken_whole_and_one_of_twice_the_length_is_not(depth):
    config = LogConfig(key_width=8, events_per_clock=4, sorters=4, intake_depth=depth)
    rng    = np.random.default_rng(1)
    with open_bench(System(config, "ideal", with_backpressure=False)) as bench:
        for frequency in (133e6, 250e6, 611e6):
            site  = Site(clk_freq=125e6, event_clk_freq=frequency)
            bunch = promised(LogEngine.description.limits(config, site)["Bunches"])
            for length in (bunch, 2*bunch):
                bench.restart(frequency, latency=10)
                idle = np.where(np.arange(5*length) % length, 0, 60_000)
                bench.play(keys := rng.integers(256, size=len(idle)), idle=idle)
                bench.finish()
                assert np.array_equal(bench.histogram(), count(bench, keys)) == (length == bunch)
