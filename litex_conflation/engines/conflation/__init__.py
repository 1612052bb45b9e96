# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The conflation engine: the paper's queue in front of direct updates of the counters."""

from litex_conflation.engines.conflation.engine import ConflationEngine

__all__ = ["ConflationEngine"]
