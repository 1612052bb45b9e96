# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The hash engine: exact totals for keys that are too wide to be addresses."""

from litex_conflation.engines.hash._description import HashConfig
from litex_conflation.engines.hash._engine import HashEngine

__all__ = ["HashConfig", "HashEngine"]
