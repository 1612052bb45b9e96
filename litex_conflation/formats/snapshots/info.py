# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What is known about a snapshot, apart from its counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from litex_conflation.common._key_fields import check_fields_fit
from litex_conflation.formats.snapshots.axes import Axis, check_axes

LATE_NOTE = "late: it was to end earlier, and has grown instead"


class Times(NamedTuple):
    """A snapshot's real time, live time and dead time, in seconds."""
    real: float
    live: float
    dead: float


@dataclass(frozen=True, kw_only=True)
class SnapshotInfo:
    """Where a histogram comes from, and how far to trust it.

    name                    The tracker's.
    time                    When the reader got hold of the snapshot, in UTC. For a frame or for flows: when it ended.
    run, interval, serial   Inits since reset; clears and snapshots since the last init. Of two
                            snapshots with the same run and interval, the later includes the earlier.
    start, events           It counts accepted events number `start` to `events - 1`.
    dropped                 Events that found no room in that time, and are not in the counts.
    saturated               A counter has stopped at its highest value.
    memory_error            The memory has failed since the last init.
    first, last, min_count  The part that was read.
    boot_id                 A random number that the core keeps until it is reset, when `run` and the other
                            numbers start again. 0 if the core or the file is too old to have one.
    start_clock, end_clock  The event clocks from the init to its start and to its end.
    live_clocks             Those between them in which the gate was open and an event could have been taken.
    real_clocks             Those in which the gate was switched on; a veto by its pin does not count against them.
                            None for a core without a gate, where that is all of them.
    clock_frequency         Of the event clock, in Hz. 0 if the core or the file is too old to have any of these.
    late                    It was to end earlier, at a frame's end or at the trigger, and has grown instead.
    partial                 A frame that is not of the length asked for: what came before the first, or the last.
    axes                    What the keys stand for: x, or x and y. Empty if they are only keys.
    key_fields              The named parts of a wide key, as in "src:ipv4,port:16", or "".
    """
    name:          str
    time:          datetime
    key_width:     int
    weight_width:  int
    counter_width: int
    run:           int
    interval:      int
    serial:        int
    start:         int
    events:        int
    dropped:       int
    saturated:     bool
    memory_error:  bool
    first:         int
    last:          int
    min_count:     int
    boot_id:       int = 0

    start_clock:     int        = 0
    end_clock:       int        = 0
    live_clocks:     int        = 0
    real_clocks:     int | None = None
    clock_frequency: int        = 0
    late:            bool       = False
    partial:         bool       = False

    axes:       tuple[Axis, ...] = ()
    key_fields: str              = ""

    def __post_init__(self) -> None:
        check_axes(self.axes, self.key_width) # Axes that do not fit would be saved, and the file would not load.
        check_fields_fit(self.key_fields, self.key_width)
        object.__setattr__(self, "axes", tuple(self.axes))

    @property
    def times(self) -> Times | None:
        """The real, live and dead time in seconds. None if the core or the file has no clocks."""
        if not self.clock_frequency:
            return None
        real = self.end_clock - self.start_clock if self.real_clocks is None else self.real_clocks
        return Times(*(clocks/self.clock_frequency for clocks in (real, self.live_clocks, real - self.live_clocks)))

    @property
    def event_count(self) -> int:
        """The number of events in the snapshot: `events - start`."""
        return self.events - self.start

    def followed_by(self, later: SnapshotInfo) -> SnapshotInfo:
        """The info of the sum of two intervals. What lay between them adds neither events nor real time."""
        real = [info.end_clock - info.start_clock if info.real_clocks is None else info.real_clocks
            for info in (self, later)]
        same_run = (self.boot_id, self.run) == (later.boot_id, later.run) and later.start_clock >= self.end_clock
        return replace(later,
            start        = self.start,
            events       = self.events + later.event_count,
            dropped      = self.dropped + later.dropped,
            saturated    = self.saturated or later.saturated,
            memory_error = self.memory_error or later.memory_error,
            start_clock  = self.start_clock,
            end_clock    = later.end_clock + (0 if same_run else self.end_clock - later.start_clock),
            live_clocks  = self.live_clocks + later.live_clocks,
            real_clocks  = sum(real) if later.clock_frequency else None,
            late         = self.late or later.late)

    @property
    def complete(self) -> bool:
        """Every counter that is not zero was read."""
        return (self.first, self.last, self.min_count) == (0, 2**self.key_width - 1, 1)

    @property
    def warnings(self) -> list[str]:
        """Each reason why the counts are not those of the whole stream, as a line for the user."""
        return describe_faults(dropped=self.dropped, saturated=self.saturated, memory_error=self.memory_error,
            counter_width=self.counter_width)


def describe_faults(*, dropped: int, saturated: bool, memory_error: bool, counter_width: int) -> list[str]:
    faults = {
        f"{dropped:,} dropped event{' is' if dropped == 1 else 's are'} not in the counts": dropped,
        f"saturated: a count of {2**counter_width - 1:,} means at least that many":         saturated,
        "the memory reported an error, so counts may be wrong":                             memory_error,
    }
    return [text for text, present in faults.items() if present]
