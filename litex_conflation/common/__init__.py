# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Errors, options, memory regions and stream layouts. Imports no gateware, so that the host can use it."""

from litex_conflation.common._config import (
    BASELINES,
    MAX_CHANNELS,
    MAX_COUNTER_WIDTH,
    MAX_KEY_WIDTH,
    MAX_WEIGHT_WIDTH,
    PAGE_ENTRIES,
    QUEUE_FIELDS,
    QUEUE_KINDS,
    Config,
    TrackerOptions,
)
from litex_conflation.common._errors import ConflationError, ToolError, UsageError, check_range
from litex_conflation.common._flows import FlowKey
from litex_conflation.common._layouts import REPLICATE, Layout, entry_layout, event_layout, sink_layout, update_layout
from litex_conflation.common._options import option, parse_size
from litex_conflation.common._region import SERIAL_WIDTH, Region
from litex_conflation.common._schedule import MAX_GAP, MAX_STAGES, Schedule

__all__ = [
    "ConflationError", "UsageError", "ToolError", "check_range",
    "Config", "TrackerOptions", "FlowKey", "Schedule", "Region", "option", "parse_size",
    "Layout", "event_layout", "sink_layout", "update_layout", "entry_layout",
    "QUEUE_KINDS", "QUEUE_FIELDS", "BASELINES", "MAX_KEY_WIDTH", "MAX_WEIGHT_WIDTH", "MAX_COUNTER_WIDTH",
    "MAX_CHANNELS", "MAX_STAGES", "MAX_GAP", "PAGE_ENTRIES", "SERIAL_WIDTH", "REPLICATE",
]
