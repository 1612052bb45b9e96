# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The options that every engine has, and those of the tracker around it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from litex_conflation.common._errors import UsageError
from litex_conflation.common._options import option, options_of
from litex_conflation.common._records import RecordFormat
from litex_conflation.common._region import SERIAL_WIDTH, Region, TableRegion
from litex_conflation.common._schedule import MAX_GAP, Schedule

QUEUE_KINDS  = ("dsp48e2", "dsp48e1", "fabric", "cam", "mac")
BASELINES    = ("stall", "bloom") # What `bench` compares a queue with.
QUEUE_FIELDS = ("queue", "schedule", "dsp_budget", "segment", "fanout", "ab_cascade")

MAX_KEY_WIDTH     = 32
MAX_WEIGHT_WIDTH  = 32
MAX_COUNTER_WIDTH = 64
MAX_CHANNELS      = 64
PAGE_ENTRIES      = 1020 # Four full Etherbone bursts.

_MATCHERS = range(1, MAX_GAP + 1)


@dataclass(frozen=True, kw_only=True)
class Config:
    """What a core counts, and with which queue. This class chooses the conflation engine; others have a subclass."""
    key_width: int = option(24, "Bits of a key.", values=range(1, MAX_KEY_WIDTH + 1), metavar="BITS")
    weight_width: int = option(0, "Bits of a weight; with 0 each event counts 1.",
        values=range(MAX_WEIGHT_WIDTH + 1), metavar="BITS")
    counter_width: int = option(48, "Bits of a count ({default}).",
        values=range(1, MAX_COUNTER_WIDTH + 1), metavar="BITS")

    queue: str = option("fabric", "What the queue is made of.", values=QUEUE_KINDS)
    schedule: Schedule = option(Schedule(), "Gaps between equal keys, stage by stage, as in 0-6-250.",
        parse=Schedule.parse, metavar="GAPS")
    dsp_budget: int | None = option(None, "The most DSP slices to use; the other matchers go to the fabric.",
        values=range(2**16 + 1), title="DSP budget")
    segment: int = option(42, "Most matchers in one DSP cascade ({default}).", values=_MATCHERS)
    fanout: int = option(42, "Most matchers on one copy of the queue's input registers ({default}).", values=_MATCHERS)
    ab_cascade: int = option(2, "Most DSP slices that share one A:B input ({default}).",
        values=_MATCHERS, title="A:B cascade")

    channels: int | None = option(None, "Most memory channels to use, a power of two; fewer make a smaller and slower "
        "core (all).", values=range(1, MAX_CHANNELS + 1))
    page_entries: int | None = option(None, f"Counts that a reader gets at once; fewer save RAM ({PAGE_ENTRIES}).",
        values=range(1, PAGE_ENTRIES + 1))

    def __post_init__(self) -> None:
        for name, declared in options_of(self).items():
            if not (name == "queue" and self.queue in BASELINES):
                object.__setattr__(self, name, declared.checked(getattr(self, name)))
        if self.channels and self.channels & (self.channels - 1):
            raise UsageError(f"channels must be a power of two, not {self.channels}")

    @property
    def page_capacity(self) -> int:
        """`page_entries`, or its default."""
        return self.page_entries or PAGE_ENTRIES

    @property
    def max_weight(self) -> int:
        """The most that one event can add to a count."""
        return max(2**self.weight_width - 1, 1)

    @property
    def lane_width(self) -> int:
        """Bits of each of the two sums, or lanes, in the queue's updates. No merge can overflow one."""
        return (self.schedule.most_merged*self.max_weight).bit_length()

    @property
    def table_region(self) -> Region:
        """The memory that the counters need: one cell for each key, of the size that table/counter.py fills."""
        return TableRegion(name="table", index_width=self.key_width, used_width=2*self.counter_width + SERIAL_WIDTH,
            most_channels=self.channels)

    @property
    def region(self) -> Region:
        """All the memory that the core needs."""
        return self.table_region

    @property
    def sink_events(self) -> int:
        """The most events that the sink takes in one clock."""
        return 1

    @property
    def _record(self) -> RecordFormat | None:
        """What an engine for wide keys keeps of each. None where a key is the address of a counter."""
        return None

    @property
    def _scan_width(self) -> int:
        """Bits of a place in a snapshot: of a key, or of a record's position."""
        return 32 if self._record else self.key_width


@dataclass(frozen=True)
class TrackerOptions:
    """The options that hold whatever the engine. `add_tracker`, the commands and `gen`'s YAML all have them."""
    # These four are also the last positional arguments of `System`.
    with_backpressure: bool = option(True, "The source can wait for the core.",
        if_off="The source cannot wait: events that find no room count as dropped.")
    with_gate: bool = option(False, "Add a gate, with presets of real time, live time and events.")
    with_frames: bool = option(False, "Add frames that the gateware cuts, and a gate.")
    ring_size: int | None = option(None, "Room for the frames that wait for their reader, a power of two (enough for "
        "any one frame).", values=range(1, 2**32 + 1), is_size=True)

    _: KW_ONLY
    auto_init: bool = option(True, "Start counting as soon as the memory is ready, without an INIT command.",
        if_off="Start counting only after an INIT command.")
    with_statistics: bool = option(True, "Count `merged`, `stalls`, `reads` and `writes`.",
        if_off="Save the logic of the registers merged, stalls, reads and writes, which then read 0.")
    with_stream: bool = option(False, "Add a stream port, on which snapshots and frames can leave as packets.")

    def __post_init__(self) -> None:
        if self.ring_size is not None and not self.with_frames:
            raise UsageError("ring_size is the room for frames, and needs with_frames")

    @property
    def tracker_arguments(self) -> dict[str, Any]:
        """These options as keyword arguments of `add_tracker` or `Tracker`, without any fields of a subclass."""
        return {name: getattr(self, name) for name in options_of(TrackerOptions)}
