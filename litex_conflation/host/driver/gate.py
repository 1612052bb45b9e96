# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A tracker's gate, and the presets that close it."""

from dataclasses import dataclass

from litex_conflation import protocol
from litex_conflation.common import UsageError, check_range
from litex_conflation.host.driver.registers import Core, next_pause
from litex_conflation.host.errors import CoreError

_PRESETS        = tuple(f"preset_{name}" for name in protocol.PRESETS)
_SWITCH_TIMEOUT = 5.0
_SWITCH_CLOCKS  = 1000 # Far more event clocks than `gate_switch` needs to reach that clock and be reported back.


@dataclass(frozen=True, kw_only=True)
class GateStatus:
    """The register `gate_switch`, the fields of `gate_status`, and the presets. A preset of 0 sets no limit.

    With `switch` set, the gate is not `switched_on` for as long as the design holds `gate_enable` low.
    """
    switch:      bool
    switched_on: bool
    expired:     bool
    open:        bool
    real_clocks: int
    live_clocks: int
    events:      int

    @property
    def active(self) -> bool:
        """Events are counted, as far as the design's own inputs allow."""
        return self.switch and not self.expired


class Gate:
    """A tracker's gate, from `TrackerDriver.gate`. While it is closed, the core takes events and discards them."""
    def __init__(self, core: Core) -> None:
        if not core.config.has_gate:
            raise UsageError(f"'{core.name}' has no gate; build it with --with-gate, or add_tracker(with_gate=True)")
        self._core = core

    def status(self) -> GateStatus:
        """Read the gate's state and its presets."""
        values = self._core.read_twice("gate_switch", *_PRESETS)
        return GateStatus(**self._flags(),
            switch      = bool(values["gate_switch"]),
            real_clocks = values["preset_real"],
            live_clocks = values["preset_live"],
            events      = values["preset_events"])

    def open(self, *, real_clocks: int = 0, live_clocks: int = 0, events: int = 0) -> None:
        """Open the gate until the first of these presets is reached, counted from now. 0 sets no limit.

        A gate that was open is closed for a moment first, because it takes its presets as it is switched on.
        If the design holds `gate_enable` low, the gate opens when that rises.
        """
        presets = dict(zip(_PRESETS, (real_clocks, live_clocks, events), strict=True))
        for name, value in presets.items():
            check_range(f"the gate's {name}", value, 0, 2**64 - 1)
        self.close()
        self._core.store(**presets)
        self._switch(True)

    def close(self) -> None:
        """Switch the gate off, and return once the event clock has seen that. Later events are discarded."""
        self._switch(False)

    def wait(self) -> None:
        """Return once a preset has been reached, or the gate has been switched off. There is no time-out."""
        waited = 0.0
        while self.status().active:
            self._core.bus.pause(pause := next_pause(waited))
            waited += pause

    def _flags(self) -> dict[str, bool]:
        """A flag counts as set only if two readings show it, apart from `switched_on`, for which one is enough."""
        one, two = (protocol.unpack("gate_status", self._core.read_checked("gate_status")["gate_status"])
            for _ in range(2))
        return {name: bool(one[name] | two[name] if name == "switched_on" else one[name] & two[name]) for name in one}

    def _switch(self, on: bool) -> None:
        core = self._core
        core.store(gate_switch=int(on))
        waited, start = 0.0, (now := core.poll().clocks)
        while self._flags()["switched_on"] != on:
            if on and now > start + _SWITCH_CLOCKS: # The clock runs, so it is `gate_enable` that keeps it off.
                return
            if waited >= _SWITCH_TIMEOUT:
                raise CoreError("the gate does not follow its switch; the event clock has stopped")
            core.bus.pause(pause := next_pause(waited))
            waited, now = waited + pause, core.poll().clocks
