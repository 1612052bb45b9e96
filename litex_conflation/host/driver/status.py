# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a core says about itself."""

from dataclasses import dataclass

from litex_conflation import protocol
from litex_conflation.common._records import RecordFormat
from litex_conflation.protocol import Refusal, State

_LOST_CLOCK = ("the event clock has lost its lock, which is flagged like a memory error: counts may be wrong, and "
    "nothing more is counted until `litex_conflation init`")


@dataclass(frozen=True, kw_only=True)
class CoreConfig:
    """How the core was built. `version` is the register map's; `depth` is the queue's, in slots, or 0.

    `has_cpu` is about the SoC around it. The fields from `capacity` to `key_fields` are the hash engine's.
    """
    version:        tuple[int, int]
    key_width:      int
    weight_width:   int
    counter_width:  int
    backpressure:   bool
    engine:         str
    depth:          int
    event_clk_freq: int
    has_cpu:        bool = True
    has_gate:       bool = False
    has_frames:     bool = False
    capacity:       int  = 0
    has_times:      bool = False
    flag_width:     int  = 0
    key_fields:     str  = ""
    has_stream:     bool = False

    @property
    def _record(self) -> RecordFormat | None:
        widths = self.key_width, self.weight_width, self.counter_width
        return RecordFormat(*widths, self.has_times, self.flag_width) if self.capacity else None

    def clocks(self, seconds: float) -> int:
        """The event clocks that come nearest to this time, and at least one."""
        return max(round(seconds*self.event_clk_freq), 1)

    @property
    def calibration_advice(self) -> str:
        """What to do about a memory that is not ready."""
        return "has the BIOS calibrated it?" if self.has_cpu else ("the SoC has no CPU to calibrate it, so add one, "
            "or do that from the host (see docs/without_cpu.md)")


@dataclass(frozen=True, kw_only=True)
class Control:
    """The state, the flags and the snapshot's registers. `refused` counts commands; `refusal` is the last reason."""
    state:              State
    memory_ready:       bool
    memory_error:       bool
    saturated:          bool
    snapshot_saturated: bool
    owner:              int
    refused:            int
    refusal:            Refusal
    run:                int
    interval:           int
    serial:             int
    snapshot_start:     int
    snapshot_events:    int
    snapshot_dropped:   int
    scan_yields:        bool = False
    snapshot_late:      bool = False
    clock_lost:         bool = False

    @property
    def held(self) -> bool:
        """Someone owns a snapshot, whether or not it can be read yet."""
        return self.state in (State.FREEZING, State.HELD)

    @property
    def holder(self) -> str:
        """The owner, in words."""
        known = {
            protocol.TOKEN_NOBODY:   "nobody",
            protocol.TOKEN_GATEWARE: "the trigger input",
            protocol.TOKEN_FIRMWARE: "the firmware",
            protocol.TOKEN_FRAMES:   "the framer",
        }
        return known.get(self.owner, f"{'a host' if self.owner >= protocol.TOKEN_HOST else 'a reader'} "
            f"(token {self.owner:#x})")


@dataclass(frozen=True, kw_only=True)
class Status(Control):
    """Every status register. Each running count is exact, but they are read one after the other.

    The log's three numbers are in events, and are 0 for a core without a log. The gate's three count from the init:
    the clocks of real and of live time, and the events that it has discarded. They are None without a gate, and in a
    core from before release 0.3. `table_fill` counts the hash engine's records.
    """
    events:       int
    dropped:      int
    merged:       int
    clocks:       int
    stalls:       int
    reads:        int
    writes:       int
    log_capacity: int = 0
    log_fill:     int = 0
    log_peak:     int = 0

    table_fill: int  = 0
    table_full: bool = False

    gate_real:      int | None = None
    gate_live:      int | None = None
    gate_discarded: int | None = None
