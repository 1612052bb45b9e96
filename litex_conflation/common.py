# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Errors, configuration, memory regions and stream layouts. Imports no gateware, so that the host can use it."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass

Layout = list[tuple[str, int]]

QUEUE_KINDS = ("dsp48e2", "dsp48e1", "fabric", "cam")
BASELINES   = ("stall", "bloom")                             # What `bench` compares a queue with.
MEMORIES    = ("ddr4", "sdram", "rldram3", "onchip", "ideal") # Those that can be simulated.
PATTERNS    = ("uniform", "zipf", "single", "sweep")

MAX_KEY_WIDTH     = 32
MAX_WEIGHT_WIDTH  = 32
MAX_COUNTER_WIDTH = 64
MAX_STAGES        = 3
MAX_GAP           = 1024

SERIAL_WIDTH = 32 # Bits of a snapshot's number.

# Errors -------------------------------------------------------------------------------------------

class ConflationError(Exception):
    """A failure whose message is one line for the user. The command exits with `exit_status`."""
    exit_status = 1


class UsageError(ConflationError, ValueError):
    """A bad parameter or bad input."""
    exit_status = 2


class ToolError(ConflationError):
    """An external tool is missing, or failed."""


def check_range(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
        raise UsageError(f"{name} must be a whole number from {low} to {high}, not {value!r}")

# Schedule -----------------------------------------------------------------------------------------

@dataclass(frozen=True)
class Schedule:
    """The stages of a conflation queue, given as the gap at its input and after each stage.

    The queue moves on by one slot in each clock, and a slot holds an update or is empty. The gap is the
    least number of other slots between two updates of the same key. A stage widens the gap by merging an
    update into an earlier one of its key, and needs one matcher (a key comparator and an adder) for each
    slot that it adds. So 0-6-250 is a stage of 6 matchers, followed by one of 244.
    """
    gaps: tuple[int, ...] = (0, 6, 250)

    def __post_init__(self) -> None:
        if not 1 <= len(self.gaps) - 1 <= MAX_STAGES:
            raise UsageError(f"schedule {self} must have 1 to {MAX_STAGES} stages, as in 0-6 or 0-6-250")
        if self.gaps[0] != 0:
            raise UsageError(f"schedule {self} must start at 0: equal keys may arrive back to back")
        if any(gap_out <= gap_in for gap_in, gap_out in self.stages):
            raise UsageError(f"schedule {self} must rise: each stage needs at least one matcher")
        if self.gap > MAX_GAP:
            raise UsageError(f"schedule {self} must end at {MAX_GAP} or below")

    @classmethod
    def parse(cls, text: str | Schedule) -> Schedule:
        if isinstance(text, Schedule):
            return text
        if not isinstance(text, str) or not re.fullmatch(r"[0-9]{1,9}(-[0-9]{1,9})*", text.strip()):
            raise UsageError(f"schedule must be gaps joined by '-', as in 0-6-250, not {text!r}")
        return cls(tuple(int(gap) for gap in text.split("-")))

    def __str__(self) -> str:
        return "-".join(map(str, self.gaps))

    @property
    def stages(self) -> list[tuple[int, int]]:
        """Each stage's input gap and output gap. Their difference is its number of matchers."""
        return list(itertools.pairwise(self.gaps))

    @property
    def gap(self) -> int:
        """Equal keys leave the queue with at least this many other slots between them."""
        return self.gaps[-1]

    @property
    def most_merged(self) -> int:
        """The most events that one update can hold."""
        return math.prod(gap_out//(gap_in + 1) + 1 for gap_in, gap_out in self.stages)

# Regions ------------------------------------------------------------------------------------------

@dataclass(frozen=True, kw_only=True)
class Region:
    """The room that is asked of a memory: 2**`index_width` cells, each of which stores `used_width` bits.

    It says nothing of what the bits mean. `name` is what an error message calls the region.
    """
    index_width: int
    used_width:  int
    name:        str = "region"

    def cell_width(self, least: int = 1) -> int:
        """Bits that a cell takes in memory: whole bytes, a power of two, and at least `least`."""
        return max(1 << (self.used_width - 1).bit_length(), 8, least)

    def check_index_width(self, memory: str, most: int) -> None:
        """Refuse this region if `memory` has room for only 2**`most` cells."""
        if self.index_width > most:
            raise UsageError(f"{memory} holds {self._describe_index_limit(most)}")

    def check_used_width(self, memory: str, most: int) -> None:
        """Refuse this region if a cell of `memory` has only `most` bits."""
        if self.used_width > most:
            raise UsageError(f"{memory} holds {self._describe_width_limit(most)}")

    def _describe_index_limit(self, most: int) -> str:
        return f"up to 2^{most} cells, not 2^{self.index_width}"

    def _describe_width_limit(self, most: int) -> str:
        return f"cells of up to {most} bits, not {self.used_width}"


class _TableRegion(Region):
    """A region whose errors speak of key bits and count bits, which the user can change, instead of cells."""
    def _describe_index_limit(self, most: int) -> str:
        return f"keys of up to {most} bits, not {self.index_width}"

    def _describe_width_limit(self, most: int) -> str:
        return f"counts of up to {(most - SERIAL_WIDTH)//2} bits, not {(self.used_width - SERIAL_WIDTH)//2}"

# Configuration ------------------------------------------------------------------------------------

@dataclass(frozen=True, kw_only=True)
class Config:
    """What a core counts, and with which queue.

    key_width      Bits of a key. There is a counter for every key.
    weight_width   Bits of a weight. With 0, events have no weight field and each counts 1.
    counter_width  Bits of a count.
    queue          One of `QUEUE_KINDS`.
    schedule       A `Schedule`, or its text.
    dsp_budget     The most DSP slices to use; the other matchers go to fabric. None: no limit.
    segment        The most matchers in one DSP cascade.
    fanout         The most matchers that one copy of the queue's input registers feeds.
    ab_cascade     The most DSP slices that share one A:B input through the cascade.
    """
    key_width:     int        = 24
    weight_width:  int        = 0
    counter_width: int        = 48
    queue:         str        = "fabric"
    schedule:      Schedule   = Schedule()
    dsp_budget:    int | None = None
    segment:       int        = 42
    fanout:        int        = 42
    ab_cascade:    int        = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "schedule", Schedule.parse(self.schedule))
        check_range("key width",     self.key_width,     1, MAX_KEY_WIDTH)
        check_range("weight width",  self.weight_width,  0, MAX_WEIGHT_WIDTH)
        check_range("counter width", self.counter_width, 1, MAX_COUNTER_WIDTH)
        check_range("segment",       self.segment,       1, MAX_GAP)
        check_range("fanout",        self.fanout,        1, MAX_GAP)
        check_range("A:B cascade",   self.ab_cascade,    1, MAX_GAP)
        if self.dsp_budget is not None:
            check_range("DSP budget", self.dsp_budget, 0, 2**16)
        if self.queue not in QUEUE_KINDS + BASELINES:
            raise UsageError(f"queue must be one of {', '.join(QUEUE_KINDS)}, not {self.queue!r}")

    @property
    def max_weight(self) -> int:
        return max(2**self.weight_width - 1, 1)

    @property
    def lane_width(self) -> int:
        """Bits of each of the two sums, or lanes, in the queue's updates. No merge can overflow one."""
        return (self.schedule.most_merged*self.max_weight).bit_length()

    @property
    def table_region(self) -> Region:
        """The memory that the counters need: one cell for each key, of the size that table/counter.py fills."""
        return _TableRegion(name="table", index_width=self.key_width, used_width=2*self.counter_width + SERIAL_WIDTH)

# Layouts ------------------------------------------------------------------------------------------

def event_layout(config: Config) -> Layout:
    """What a source sends."""
    return [("key", config.key_width)] + ([("weight", config.weight_width)] if config.weight_width else [])


def update_layout(config: Config) -> Layout:
    """What leaves the queue: a key, and the weights of its merged events, summed separately in two lanes."""
    return [("key", config.key_width), ("master", config.lane_width), ("shadow", config.lane_width)]


def entry_layout(config: Config) -> Layout:
    """What a scan of a snapshot finds."""
    return [("key", config.key_width), ("count", config.counter_width)]
