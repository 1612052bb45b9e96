# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The tracker: an engine, with the registers, the commands and the page through which software uses it."""

from litex_conflation.tracker.core import Tracker

__all__ = ["Tracker"]
