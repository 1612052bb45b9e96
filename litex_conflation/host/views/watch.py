# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The live view: one round of reading, and the screen that shows it."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from datetime import datetime

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.log import OvertakenError, SnapshotLog
from litex_conflation.host.driver import TrackerDriver
from litex_conflation.host.driver.snapshot import Snapshot
from litex_conflation.host.driver.tracker import TakeOver
from litex_conflation.host.errors import BusyError
from litex_conflation.host.views._hottest import hottest_table
from litex_conflation.host.views.text import (
    _FULL_LIMIT,
    _describe_table,
    describe_core,
    describe_log,
    describe_snapshot,
    describe_state,
    describe_times,
    difference,
    metric,
    rate_limit,
    status_faults,
)
from litex_conflation.protocol import COUNTS, State

_SPARKS  = " ▁▂▃▄▅▆▇█"
_HISTORY = 30


class Watcher:
    """The state of `watch`. Rates are measured by the core's clock, so a slow link or simulation does not skew them."""

    def __init__(self, tracker: TrackerDriver, *, count: int, names: Mapping[int, str], hex_keys: bool,
        log: SnapshotLog | None, clear: bool, take_over: bool) -> None:
        self._tracker   = tracker
        self._count     = count
        self._names     = names
        self._hex_keys  = hex_keys
        self._log       = log
        self._clear     = clear
        self._take_over: TakeOver = take_over
        self._status    = tracker.status()
        self._change    = dict.fromkeys(COUNTS, 0)
        self._rates: deque[float]       = deque(maxlen=_HISTORY)
        self._best: Histogram | None    = None
        self._earlier: Histogram | None = None # The round before's, if that was of the same interval.
        self._note      = ""
        self._saturated = False # In any interval so far. Otherwise a clear would hide the warning after one round.

    @property
    def _info(self) -> SnapshotInfo | None:
        """Of the last snapshot that was read."""
        return None if self._best is None else self._best.info

    def update(self) -> bool:
        """Read the core once. False if there was no snapshot to be had."""
        taken = self._tracker.status().state not in (State.UNINITIALISED, State.INITIALISING) and self._read()
        before, self._status = self._status, self._tracker.status()
        restarted    = before.run != self._status.run or before.clocks > self._status.clocks
        self._change = difference(self._status, before)
        self._rates.append(self._per_second("events"))
        self._saturated = self._saturated and not restarted or self._status.saturated or bool(
            taken and self._info and self._info.saturated)
        return taken

    def _read(self) -> bool:
        # Only the first round takes over from a reader. One that holds a snapshot after that is alive, and must be
        # left alone. The trigger's snapshots are there to be taken over.
        take_over       = self._take_over
        self._take_over = "trigger" if take_over else False
        try:
            with self._tracker.snapshot(clear=self._clear, take_over=take_over) as snapshot:
                earlier = self._best if self._goes_on(snapshot) else None
                if self._log:
                    histogram  = snapshot.read()
                    self._note = f"saved {self._log.save(histogram)}"
                    self._best = histogram._hottest(self._count)
                else:
                    # Counts only grow within an interval, so none below the last list's lowest is worth reading.
                    least      = int(earlier.counts.min()) if earlier and len(earlier) == self._count else 1
                    self._best = snapshot._hottest(self._count, min_count=max(least, 1))
                    self._note = ""
                self._earlier = earlier
        except (BusyError, OvertakenError) as error:
            self._note = str(error)
            return False
        return True

    def _goes_on(self, snapshot: Snapshot) -> bool:
        """Whether it is a later one of the last round's interval."""
        old, new = self._info, snapshot.info
        return old is not None and old.serial <= new.serial and (
            (old.boot_id, old.run, old.interval) == (new.boot_id, new.run, new.interval))

    def _per_second(self, count: str) -> float:
        clocks = self._change["clocks"]
        return self._change[count]*self._tracker.config.event_clk_freq/clocks if clocks else 0

    def frame(self, *, graphics: bool) -> RenderableType:
        status, config, change = self._status, self._tracker.config, self._change
        facts = Table.grid(padding=(0, 2))
        facts.add_column(style="dim", no_wrap=True)
        facts.add_row("state",  Text(f"{describe_state(status, config)}, at {datetime.now():%H:%M:%S}"))
        facts.add_row("events", f"{status.events:,}")
        if self._rates:
            rate = Text(f"{metric(self._rates[-1])} events/s".ljust(18))
            if graphics and (peak := max(self._rates)):
                rate.append("".join(_SPARKS[max(round(8*value/peak), value > 0)] for value in self._rates), "cyan")
            facts.add_row("rate", rate)
            facts.add_row("dropped", Text(f"{status.dropped:,}" + (f", now {metric(self._per_second('dropped'))}"
                " events/s" if change["dropped"] else ""), "red" if status.dropped else ""))
            facts.add_row("limit", _FULL_LIMIT if status.table_full else
                rate_limit(change, has_log=bool(status.log_capacity)))
        if config.capacity:
            facts.add_row("table", _describe_table(status, config))
        if status.log_capacity:
            facts.add_row("log", describe_log(status))
        parts: list[RenderableType] = [Text(describe_core(self._tracker.name, config), "bold"), facts]
        faults = status_faults(status, config)
        if self._saturated and not status.saturated:
            faults.append("saturated: a counter has reached its highest value during this watch")
        parts += [Text(f"warning: {fault}", "bold red") for fault in faults]
        if self._note:
            parts.append(Text(self._note, "yellow" if self._note.startswith("busy") else "dim"))
        if self._info:
            parts += ["", Text(describe_snapshot(self._info), "dim")]
            parts += [Text(line, "dim") for line in describe_times(self._info)]
            if self._best:
                parts.append(hottest_table(self._best, earlier=self._earlier, names=self._names,
                    hex_keys=self._hex_keys, bars=graphics))
        return Group(*parts)
