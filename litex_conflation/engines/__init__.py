# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Engines: the ways to get a stream of events into the table.

    interface.py     `Engine`: all that a tracker knows of one.
    _description.py  `EngineDescription`: all that the tools know of one. _registry.py finds it by name.
    base.py          `TableEngine`: the part that every engine here shares, with event_side.py and intake.py.
    timed/           The intake for a tracker that has a gate or frames.
    released.py      Fits an engine that was written for release 0.1 to the interface.
    conflation/      Merges equal keys in a queue, and updates the counters directly.
    log/             Sorts the events through a log in the memory, and updates the counters in batches.

Terms:

    lane     One of an update's two sums. The lanes keep the events in a snapshot apart from those after it.
    order    A message from `sys` to the intake: open or close the stream, or change lanes.
    cut      The place in the stream where a snapshot ends.
    fence    A request to report when every event accepted so far is in memory.
    channel  A part of the memory that works independently of the others.
"""

from litex_conflation.engines._description import EngineDescription, Site
from litex_conflation.engines._registry import make_config, register_engine
from litex_conflation.engines.base import TableEngine
from litex_conflation.engines.event_side import EventSide
from litex_conflation.engines.interface import Engine, Timing

__all__ = [
    "make_config", "register_engine", "EngineDescription", "Site", "Engine", "TableEngine", "EventSide", "Timing",
    "conflation", "log", "hash",
]
