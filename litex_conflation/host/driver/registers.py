# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""One tracker's registers on a bus: identifying it, polling it, and sending it commands."""

from __future__ import annotations

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from typing import Any

from litex_conflation import protocol
from litex_conflation.common import UsageError
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.host.driver.csrmap import CSRMap
from litex_conflation.host.driver.status import _LOST_CLOCK, Control, CoreConfig, Status
from litex_conflation.host.errors import BuildMismatchError, CoreError, LinkError
from litex_conflation.host.links.bus import Bus
from litex_conflation.protocol import COUNTS, LOG_REGISTERS, Command, Refusal, State

ATTEMPTS = 5 # How often to send a command that has had no effect. Over UDP a write can be lost.

_IDENTIFICATION = ("identity", "version", "config", "engine", "build", "event_clk_freq", "page_address")
_NUMBERS        = ("owner", "run", "interval", "serial", "snapshot_start", "snapshot_events", "snapshot_dropped")
_CONTROL        = ("identity", "build", "status", "refused", *_NUMBERS)
_SCAN           = ("scan_first", "scan_last", "scan_min")
_SINCE_1_1      = ("page_check", "released_by", "boot_id")
_SINCE_1_2      = ("snapshot_start_clock", "snapshot_end_clock", "snapshot_live")
_GATE_COUNTS    = tuple(f"gate_{name}" for name in protocol.GATE_COUNTS)
_NEVER_ALL_ONES = ("status", "refused", "owner", "run", "page", "released_by", "boot_id", *LOG_REGISTERS,
    "gate_status", "frame_status")

_FIRST_PAUSE   = 0.001
_LONGEST_PAUSE = 0.1

# Why a wait can be long, or endless. The user is told once a cause has cost `_NOTICEABLE` seconds.
_STARVED    = ("the source cannot wait, and its events leave the scan little of the memory's time, so it is starving "
    "the read-out; slow or pause it")
_STOPPED    = "the event clock has stopped, and a snapshot needs it"
_NOTICEABLE = 2.0


@dataclass(frozen=True, kw_only=True)
class Poll(Control):
    """The control registers, the three scan limits, the fields of `page` and a few more, read by rising address.

    A register that the core lacks keeps its default.
    """
    scan:        tuple[int, ...]
    page:        dict[str, int]
    clocks:      int        = 0
    page_check:  int | None = None
    released_by: int | None = None
    boot_id:     int        = 0

    snapshot_start_clock: int        = 0
    snapshot_end_clock:   int        = 0
    snapshot_live:        int        = 0
    snapshot_real:        int | None = None
    snapshot_keys:        int        = 0
    page_last:            int        = 0

    @property
    def numbers(self) -> tuple[int, ...]:
        """The registers that describe a held snapshot. They do not change while it is held."""
        return (self.boot_id, self.run, self.interval, self.serial, self.snapshot_start, self.snapshot_events,
            self.snapshot_dropped)

    @property
    def times(self) -> dict[str, Any]:
        """The held snapshot's clocks, as `SnapshotInfo` names them. They stand still too."""
        return {"start_clock": self.snapshot_start_clock, "end_clock": self.snapshot_end_clock,
            "live_clocks": self.snapshot_live, "real_clocks": self.snapshot_real, "late": self.snapshot_late}

    def agrees_with(self, other: Poll) -> bool:
        """Whether both show the same snapshot, with the same owner and the same flags."""
        return all(getattr(self, name) == getattr(other, name)
            for name in ("numbers", "times", "state", "owner", "snapshot_saturated", "memory_error"))


class Core:
    """Access to the registers of the tracker `name`. Making one checks that `csr_map` fits the running design."""
    def __init__(self, bus: Bus, csr_map: CSRMap, name: str | None, timeout: float | None,
        notify: Callable[[str], None] | None = None) -> None:
        self.bus     = bus
        self.csr_map = csr_map
        self.name    = choose_tracker(csr_map, name)
        self.timeout = timeout
        self._notify = notify or logging.getLogger("litex_conflation").warning
        self._told: set[str] = set()
        self.forget_delays()
        self._identify()

    def forget_delays(self) -> None:
        """Start afresh to add up what each cause of a long wait has cost, as for a new snapshot."""
        self._delays = {_STARVED: 0.0, _STOPPED: 0.0}

    @property
    def has_version_1_1(self) -> bool:
        """Whether the core has `page_check`, `released_by` and `boot_id`, and takes RELEASE in FREEZING."""
        return self.config.version >= (1, 1)

    def _identify(self) -> None:
        origin = self.csr_map.origin
        advice = "use the csr.csv of the build that is running"
        # Read just one word first. If another design is running, reading these addresses could have side effects.
        if (identity := self._read("identity")["identity"]) != protocol.IDENTITY:
            raise BuildMismatchError(
                f"there is no tracker where {origin} puts '{self.name}' (it reads {identity:#010x}); {advice}")
        found   = self.read_twice(*_IDENTIFICATION)
        version = protocol.unpack("version", found["version"])
        if version["major"] not in (protocol.VERSION_MAJOR, protocol._VERSION_OF_RECORDS):
            raise BuildMismatchError(f"the core has version {version['major']}.{version['minor']} of the registers, "
                f"and this driver knows up to {protocol._VERSION_OF_RECORDS}; install the release that built the core")
        self.build        = found["build"]
        self.page_address = found["page_address"]
        config            = protocol.unpack("config", found["config"])
        # `build` is only a checksum of the parameters, and stays the same from one release to the next.
        if (self.csr_map.constants.get(f"{self.name}_build_id") != self.build
            or version["minor"] >= 1 and f"{self.name}_boot_id" not in self.csr_map.registers
            or version["minor"] >= 2 and f"{self.name}_snapshot_live" not in self.csr_map.registers
            or version["minor"] >= 3 and config["gate"] and f"{self.name}_gate_real" not in self.csr_map.registers
            or self.csr_map.regions.get(f"{self.name}_page", self.page_address) != self.page_address):
            raise BuildMismatchError(f"{origin} is from another build than the running '{self.name}'; {advice}")
        engine = protocol.unpack("engine", found["engine"])
        self.config = CoreConfig(
            version        = (version["major"], version["minor"]),
            key_width      = config["key_width"],
            weight_width   = config["weight_width"],
            counter_width  = config["counter_width"],
            backpressure   = bool(config["backpressure"]),
            engine         = dict(enumerate(protocol.ENGINES)).get(engine["kind"], f"kind {engine['kind']}"),
            depth          = engine["depth"],
            event_clk_freq = found["event_clk_freq"],
            has_cpu        = "config_cpu_type_none" not in self.csr_map.constants,
            has_gate       = bool(config["gate"]),
            has_frames     = bool(config["frames"]),
            has_stream     = f"{self.name}_stream_send" in self.csr_map.registers)
        if version["major"] == protocol._VERSION_OF_RECORDS:
            self._identify_records()

    def _identify_records(self) -> None:
        found       = self.read_twice("record", "capacity")
        record      = protocol.unpack("record", found["record"])
        fields      = str(self.csr_map.constants.get(f"{self.name}_key_fields", "")).replace("+", ",")
        self.config = replace(self.config,
            key_width  = record["key_width"],
            capacity   = found["capacity"],
            has_times  = bool(record["times"]),
            flag_width = record["flag_width"],
            key_fields = fields)

    def describe(self, **fields: Any) -> SnapshotInfo:
        """The info of a whole snapshot of this core, from the `fields` that differ from one to the next."""
        config = self.config
        if fields.get("memory_error"):
            fields = _made_consistent(fields)
        return SnapshotInfo(**{
            "name":            self.name,
            "time":            datetime.now(timezone.utc),
            "key_width":       config.key_width,
            "weight_width":    config.weight_width,
            "counter_width":   config.counter_width,
            "first":           0,
            "last":            2**config.key_width - 1,
            "min_count":       1,
            "key_fields":      config.key_fields,
            "clock_frequency": config.event_clk_freq if fields.get("end_clock") else 0,
        } | fields)

    def _read(self, *registers: str) -> dict[str, int]:
        values = self.csr_map.read_together(self.bus, [f"{self.name}_{register}" for register in registers])
        return dict(zip(registers, values.values(), strict=True))

    def read_twice(self, *registers: str) -> dict[str, int]:
        """Read constants until two readings agree. Over UDP, any word may be the late reply to another request."""
        values = self._read(*registers)
        for _ in range(ATTEMPTS):
            earlier, values = values, self._read(*registers)
            if values == earlier:
                return values
        raise LinkError(f"the constant registers of '{self.name}' read differently each time; the link is faulty")

    def read_checked(self, *registers: str) -> dict[str, int]:
        """Read the control registers and these. Try again on all ones, which is how a bus time-out reads."""
        for _ in range(ATTEMPTS):
            values = self._read(*_CONTROL, *registers)
            known  = values["identity"] == protocol.IDENTITY and values["build"] == self.build
            status = protocol.unpack("status", values["status"])
            # From a glitch of the event clock until the end of an init, the counts may be anything.
            sound  = not status["clock_lost"] and status["state"] != State.INITIALISING
            upper  = [values[name] >> 32 for name in values if not name.endswith("_min") and sound]
            words  = [values.get(name) for name in _NEVER_ALL_ONES]
            if known and 0xffffffff not in upper + words and status["state"] <= max(State):
                return values
        raise LinkError(f"'{self.name}' no longer answers: the bus timed out, or another design was loaded")

    def poll(self) -> Poll:
        extras = ("clocks", *_SINCE_1_1*self.has_version_1_1, *_SINCE_1_2*(self.config.version >= (1, 2)),
            *["snapshot_real"]*self.config.has_gate, *("snapshot_keys", "page_last")*(self.config.capacity > 0))
        values = self.read_checked(*_SCAN, "page", *extras)
        return Poll(**_control(values, *extras), scan=tuple(values[name] for name in _SCAN),
            page=protocol.unpack("page", values["page"]))

    def confirm(self, poll: Poll) -> Poll:
        """Poll again until two in a row agree, so that nothing is concluded from one wrong word."""
        for _ in range(4*ATTEMPTS):
            earlier, poll = poll, self.poll()
            if poll.agrees_with(earlier):
                return poll
        raise LinkError(f"the registers of '{self.name}' do not settle; the link is faulty, or other readers are busy")

    def status(self) -> Status:
        # A count's two words are read at different times, upper word first. If the upper word is still the
        # same in the next burst, there was no carry in between, and the two belong together.
        counts  = COUNTS + _GATE_COUNTS*(self.config.has_gate and self.config.version >= (1, 3))
        numbers = counts + (LOG_REGISTERS if self.config.engine in ("log", "hash") else ())
        numbers += ("table_fill", "table_status")*(self.config.capacity > 0)
        values  = self.read_checked(*numbers)
        for _ in range(4*ATTEMPTS):
            again = self.read_checked(*numbers)
            if values["run"] == again["run"] and all(
                values[name] >> 32 == again[name] >> 32 and values[name] <= again[name] for name in counts):
                fields = _control(values, *numbers)
                return Status(table_full=bool(fields.pop("table_status", 0) & 1), **fields)
            values = again
        raise LinkError(f"the running counts of '{self.name}' do not settle; the link is too slow or faulty")

    def command(self, command: Command, token: int) -> None:
        self.write("command", protocol.pack("command", opcode=command, token=token))

    def write(self, register: str, value: int) -> None:
        self.csr_map.write(self.bus, f"{self.name}_{register}", value)

    def store(self, **values: int) -> None:
        """Write registers, and read them back. Over UDP a write can be lost."""
        for _ in range(ATTEMPTS):
            for register, value in values.items():
                self.write(register, value)
            if self._read(*values) == values:
                return
        raise LinkError(f"{', '.join(values)} of '{self.name}' did not read back as written; the link is faulty")

    def set_scan(self, scan: tuple[int, ...], current: tuple[int, ...]) -> None:
        for register, value, old in zip(_SCAN, scan, current, strict=True):
            if value != old or register == "scan_first": # Always write one, which clears page.valid.
                self.write(register, value)

    def wait(self, done: Callable[[Poll], object], what: str, *, limit: float | None = None) -> Poll:
        """Poll until `done`. The time-out counts the bus's pauses and not real time, so it suits a simulation too."""
        timeout = None if self.timeout is None else min(self.timeout, limit or self.timeout)
        waited  = 0.0
        earlier = None
        while not done(poll := self.poll()):
            stopped = earlier and earlier.state == poll.state == State.FREEZING and earlier.clocks == poll.clocks
            cause   = _STARVED if poll.scan_yields else _STOPPED if stopped else ""
            if timeout is not None and waited >= timeout:
                raise CoreError(f"gave up after {timeout:g} s of waiting for {what}" + (cause and f": {cause}"))
            pause = next_pause(waited)
            if cause:
                self._note_delay(cause, pause)
            self.bus.pause(pause)
            waited += pause
            earlier = poll
        return poll

    def note_starved_scan(self, seconds: float) -> None:
        """A wait has lasted this much longer while the events kept a scan from the memory."""
        self._note_delay(_STARVED, seconds)

    def _note_missing_packets(self) -> None:
        """Tell the user, once, that the stream port is busy and nothing comes."""
        self._tell("waiting: the stream port is busy, but no packet comes; its sink may not be ready")

    def note_long_interval(self) -> None:
        """Tell the user, once, why a snapshot of the hash engine has no times."""
        self._tell("the interval is longer than 2^47 clocks, so its keys' times have wrapped, and are left out")

    def note_lost_clock(self) -> None:
        """Tell the user, once, that the event clock has lost its lock."""
        self._tell(_LOST_CLOCK)

    def note_stopped_clock(self, seconds: float) -> None:
        """A wait has lasted this much longer while the event clock stood still."""
        self._note_delay(_STOPPED, seconds)

    def _note_delay(self, cause: str, seconds: float) -> None:
        self._delays[cause] += seconds
        if self._delays[cause] >= _NOTICEABLE:
            self._tell(f"waiting: {cause}")

    def _tell(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._notify(text)

    def retry(self, attempt: int, command: Command, poll: Poll) -> None:
        """Pause before a command is sent again, or give up after the last attempt."""
        if attempt < ATTEMPTS:
            self.bus.pause(_FIRST_PAUSE*2**attempt)
        elif poll.refusal == Refusal.EXHAUSTED:
            raise CoreError("the core has run out of snapshot numbers; `litex_conflation init` starts them again")
        else:
            raise CoreError(f"the core did not carry out {command.name} in {ATTEMPTS} attempts "
                f"(state {poll.state.name}, last refusal {poll.refusal.name})")


def next_pause(waited: float) -> float:
    """The seconds until the next poll. They grow with the wait so far."""
    return min(max(waited/4, _FIRST_PAUSE), _LONGEST_PAUSE)


def new_token() -> int:
    # Not from `random`: two programs that seed it alike would get the same token, and share one snapshot.
    return protocol.TOKEN_HOST + secrets.randbelow(2**28 - protocol.TOKEN_HOST)


def choose_tracker(csr_map: CSRMap, name: str | None) -> str:
    names = csr_map.trackers
    if not names:
        raise UsageError(f"{csr_map.origin} lists no tracker; is it from the right build?")
    if name is None and len(names) > 1:
        raise UsageError(f"the SoC has several trackers; choose one with --name: {', '.join(names)}")
    if name is not None and name not in names:
        raise UsageError(f"{csr_map.origin} has no tracker {name!r}, only {', '.join(names)}")
    return name or names[0]


def _made_consistent(fields: dict[str, Any]) -> dict[str, Any]:
    """After a glitch of the event clock, a snapshot can seem to end before its start. Such a file would not load."""
    fields = fields | {"events": max(fields["events"], fields["start"])}
    if "end_clock" in fields:
        fields["end_clock"] = max(fields["end_clock"], fields["start_clock"])
        most                = fields["end_clock"] - fields["start_clock"]
        if fields["real_clocks"] is not None:
            fields["real_clocks"] = most = min(fields["real_clocks"], most)
        fields["live_clocks"] = min(fields["live_clocks"], most)
    return fields


def _control(values: dict[str, int], *more: str) -> dict:
    status  = protocol.unpack("status",  values["status"])
    refused = protocol.unpack("refused", values["refused"])
    return {
        **{name: values[name] for name in _NUMBERS + more},
        **{name: bool(flag) for name, flag in status.items()},
        "state":   State(status["state"]),
        "refused": refused["count"],
        "refusal": Refusal(refused["reason"]) if refused["reason"] <= max(Refusal) else Refusal.INVALID,
    }
