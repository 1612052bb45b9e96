# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Sources and adapters that go in front of a tracker."""

from litex_conflation.frontend._flows.parser import FlowParser
from litex_conflation.frontend._runs import Trace
from litex_conflation.frontend.axes import add_axes
from litex_conflation.frontend.binning import Binner, Binner2D
from litex_conflation.frontend.bundle import Bundler
from litex_conflation.frontend.merge import Merger
from litex_conflation.frontend.source import RandomSource, add_random_source

__all__ = [
    "Binner", "Binner2D", "Bundler", "FlowParser", "Merger", "RandomSource", "Trace", "add_axes", "add_random_source",
]
