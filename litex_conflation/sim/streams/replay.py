# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Replaying the spool into a simulated tracker, and waiting for that to end."""

import math
from collections.abc import Callable

from litex_conflation.common import ConflationError
from litex_conflation.host import TrackerDriver

_POLL_SECONDS = 0.01
_STUCK_POLLS  = 2000 # After this many polls in a row in which no event was taken, the replay is given up.


class Replay:
    """The host's side of `Rig`, on the bus of `driver`."""
    def __init__(self, driver: TrackerDriver) -> None:
        self._bus     = driver.bus
        self._csr_map = driver.csr_map

    def start(self, *, rate: float | None = None) -> None:
        """Send the spool's events, from the first: `rate` in each event clock, or as many as the sink takes."""
        self._csr_map.write(self._bus, "rig_pace", math.ceil(rate*2**32) if rate else 0)
        self._csr_map.write(self._bus, "rig_start", 1)

    def snapshot_at(self, events: int) -> None:
        """Have the tracker's trigger input take one snapshot, once this many events have been sent."""
        self._csr_map.write(self._bus, "rig_alarm", events)
        self._csr_map.write(self._bus, "rig_arm", 1)

    def drive_gate(self, is_driven: bool, *, marker: int | None = None) -> None:
        """Have the gate on for exactly as long as a replay runs. The events with the key `marker` become markers."""
        self._csr_map.write(self._bus, "rig_gated", int(is_driven))
        self._csr_map.write(self._bus, "rig_marker", 0 if marker is None else 2**32 | marker)

    @property
    def sent(self) -> int:
        """The events that the tracker's sink has taken since the replay started, including any that it dropped."""
        return self._csr_map.read(self._bus, "rig_sent")

    @property
    def done(self) -> bool:
        """The tracker has taken the last event."""
        return bool(self._csr_map.read(self._bus, "rig_done"))

    @property
    def cycles(self) -> int:
        """Event clocks from the first event to the latest write. Read it with a snapshot held, when all are done."""
        return self._csr_map.read(self._bus, "rig_cycles")

    @property
    def waited(self) -> int:
        """Event clocks from when the latest snapshot was taken until it was held."""
        return self._csr_map.read(self._bus, "rig_waited")

    def wait(self, until: Callable[[], bool] | None = None, *, progress: Callable[[int], None] | None = None) -> None:
        """Wait for the last event, or until `until` is true. Raises if the stream stops moving before that.

        `progress` is called now and then with the number of events sent.
        """
        sent, idle_polls = 0, 0
        while not (until() if until else self.done):
            self._bus.pause(_POLL_SECONDS)
            sent, before = self.sent, sent
            idle_polls   = idle_polls + 1 if sent == before else 0
            if idle_polls > _STUCK_POLLS:
                raise ConflationError(f"the stream is stuck after {sent:,} events")
            if progress:
                progress(sent)
