# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The counters in memory: what one holds and where it is, and how they are added to, zeroed and scanned.

Every engine counts into a `Table`. The table knows nothing of how an engine orders or merges its updates.
"""

from litex_conflation.table.core import Table

__all__ = ["Table"]
