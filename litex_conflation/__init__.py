# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Counts a stream of events into millions of counters in off-chip memory."""

from litex_conflation._compat.importer import keep_importable
from litex_conflation._compat.moved import MOVED

keep_importable(__name__, MOVED)
