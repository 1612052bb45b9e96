# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The streams on which the log engine's rate is measured."""

import numpy as np

from bench import streams
from litex_conflation.engines.log import LogConfig
from litex_conflation.sim.system import System


def test_one_stream_is_three_quarters_one_key_and_else_uniform():
    """It needs more of the log than any other, so the default log is sized by it."""
    system = System(LogConfig(key_width=8), "ideal")
    keys   = next(streams.plain(system.config, system.log_plan())["mostly one key"]())
    *others, hottest = np.sort(np.bincount(keys, minlength=256))/len(keys)
    assert np.isclose(hottest, 0.75, atol=0.01) and np.allclose(others, 0.25/256, rtol=0.3)
