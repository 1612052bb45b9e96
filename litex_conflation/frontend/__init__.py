# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Sources and adapters that go in front of a tracker."""

from litex_conflation.frontend.binning import Binner
from litex_conflation.frontend.bundle import Bundler
from litex_conflation.frontend.merge import Merger
from litex_conflation.frontend.source import RandomSource, add_random_source

__all__ = ["Binner", "Bundler", "Merger", "RandomSource", "add_random_source"]
