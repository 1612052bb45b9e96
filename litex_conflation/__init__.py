# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Counts a stream of events into millions of counters in off-chip memory."""

from litex_conflation._compat import importer as _importer
from litex_conflation._compat import moved as _moved

_importer.keep_importable(__name__, _moved.MOVED)

__all__ = [
    "soc", "common", "tracker", "frontend", "links", "memory", "firmware", "host", "formats", "sim", "queue", "engines",
    "table", "boards", "toolchain", "cli",
]
