# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a profiler's keys hold. The gateware packs them by this, and the host knows them by it.

A *run* is some instructions that have retired one after the other, at rising addresses. It reaches from `start` to
`source`, and the next instruction was at `target`. With `taken`, that one is not the one after `source`.
"""

import re
from typing import Any

LENGTH_WIDTH = 12 # A run's weight is the number of its instructions. A longer one counts as several.


def run_config(address_width: int) -> dict[str, Any]:
    """The fields of `HashConfig` for addresses of so many bits."""
    fields = "".join(f"{name}:hex{address_width}," for name in ("start", "source", "target")) + "taken:1"
    return {"key_width": 3*address_width + 1, "key_fields": fields, "weight_width": LENGTH_WIDTH}


def are_of_runs(key_fields: str) -> bool:
    return bool(re.fullmatch(r"start:(hex\d+),source:\1,target:\1,taken:1", key_fields))
