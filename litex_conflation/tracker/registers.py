# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The register map. Firmware and host take its addresses from what LiteX generates."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect.csr import CSRConstant, CSRField, CSRStatus, CSRStorage
from litex.soc.interconnect.csr_eventmanager import EventManager, EventSourcePulse

from litex_conflation import protocol
from litex_conflation.common import Config, TrackerOptions
from litex_conflation.common._records import RecordFormat
from litex_conflation.engines.interface import LogGauge
from litex_conflation.tracker._checksum import build_checksum
from litex_conflation.tracker._record_page import page_capacity

# The ring's positions start just below 2^32, so that they wrap within the first frames. A reader that mishandles the
# wrap then fails at once, and not after 16 GiB of frames.
_RING_START = 2**32 - 2048


class Registers(LiteXModule):
    """The CSRs of one tracker, as attributes of the same name. No read has a side effect.

    Registers wider than 32 bits are not read atomically. Those of a held snapshot stand still. For
    the running counts, read until the upper word is the same before and after the lower one.

    `engine_identity` is the engine's `identity`. By default it is that of the default engine.
    `log_gauge` is the engine's attribute of that name. `with_gate` adds the gate's registers, and a `ring_words`
    above 0 adds those of frames. `more` are any other fields of `TrackerOptions`.
    """
    def __init__(self, config: Config, *, with_backpressure: bool, event_clk_freq: float,
        engine_identity: protocol.EngineIdentity | None = None, log_gauge: LogGauge | None = None,
        with_gate: bool = False, ring_words: int = 0, with_statistics: bool = True, **more: Any) -> None:
        options     = TrackerOptions(with_backpressure, with_gate, with_statistics=with_statistics, **more)
        kind, depth = engine_identity or protocol.EngineIdentity.of_conflation(config)
        major       = protocol._VERSION_OF_RECORDS if config._record else protocol.VERSION_MAJOR

        # The names of the registers that never change in this tracker.
        self.constant  = {"identity", "version", "config", "engine", "build", "event_clk_freq", "page_address",
            "log_capacity", "frame_least", "ring_words"}
        self.constant |= {"dropped", "snapshot_dropped"} if with_backpressure else {"stalls"}
        self.constant |= {"merged"} if log_gauge else {"log_fill", "log_peak"}
        self.unused    = set() if with_statistics else {"merged", "stalls", "reads", "writes"} # They stay at 0.
        self.constant |= self.unused

        # Identification.
        self._status("identity", "Reads 0x434e464c, ASCII for CNFL.", reset=protocol.IDENTITY)
        self._fields("version",  "Version of this register map.",
            major = major,
            minor = protocol.VERSION_MINOR)
        self._fields("config", "What the core counts.",
            key_width     = 0 if config._record else config.key_width,
            weight_width  = config.weight_width,
            counter_width = config.counter_width,
            backpressure  = with_backpressure,
            gate          = with_gate,
            frames        = ring_words > 0)
        self._fields("engine", "How the core counts; for display only.",
            kind  = protocol.ENGINES.index(kind),
            depth = depth)
        build = build_checksum(config, options, event_clk_freq=event_clk_freq, ring_words=ring_words)
        self._status("build", "Checksum of the parameters. Equals the constant `build_id` in this build's csr.csv.",
            reset = build)
        self._status("event_clk_freq", "The event clock, in Hz.", reset=round(event_clk_freq))
        self._status("page_address",   "Bus address of the page.")

        # Control.
        self.command = CSRStorage(name="command", fields=_csr_fields("command"),
            description = "A write runs one command, or is refused and changes nothing but `refused`.")
        self._fields("status",  "State and flags.")
        self._status("owner",   "Token of the reader that holds the snapshot; 0 when there is none.")
        self._fields("refused", "Refused commands.")

        # Snapshot.
        self._status("run",      "INITs since reset.")
        self._status("interval", "CLEARs since INIT. A later snapshot of the same interval includes an earlier one.")
        self._status("serial",   "Snapshots released since INIT, which is the number of the held one.")
        self._status("snapshot_start",   "Events that CLEAR has removed. The snapshot starts after them.", 64)
        self._status("snapshot_events",  "Events accepted from INIT to the snapshot.", 64)
        self._status("snapshot_dropped", "Events dropped between the snapshot's start and its end.", 64)

        # Read-out.
        self.scan_first = CSRStorage(32, name="scan_first", description="Lowest key to report.")
        self.scan_last  = CSRStorage(32, name="scan_last",  description="Highest key to report.",
            reset = 2**config._scan_width - 1)
        self.scan_min   = CSRStorage(64, name="scan_min",   description="Lowest count to report; 0 acts as 1.",
            atomic_write = True)
        self._fields("page", "The result of the last SCAN.")

        # Running counts.
        self._status("events",  "Events accepted since INIT.", 64)
        self._status("dropped", "Events dropped since the last INIT began. The first INIT keeps those since reset.", 64)
        self._status("merged",  "Events that joined another one and so needed no update of their own.", 64)
        self._status("clocks",  "Event clocks since INIT ended.", 64)
        self._status("stalls",  "Event clocks in which an event had to wait.", 64)
        self._status("reads",   "Memory words read for updates, and from any log.", 64)
        self._status("writes",  "Memory words written for updates, and to any log.", 64)

        # Interrupts.
        self.ev = EventManager()
        self.ev.ready   = EventSourcePulse(name="ready",   description="INIT has ended.")
        self.ev.held    = EventSourcePulse(name="held",    description="A snapshot can be read.")
        self.ev.scanned = EventSourcePulse(name="scanned", description="A SCAN has ended.")
        self.ev.fault   = EventSourcePulse(name="fault",
            description = "The first saturation, drop, memory error or full table since the flag or count was cleared.")
        self.ev.finalize()

        # Registers of version 1.1. They come last, so that the others keep their addresses.
        self._status("page_check",  "Checksum of the page's entries, while `page.valid` is set.")
        self._status("released_by", "Token of the last RELEASE or CLEAR of a held snapshot; 0 if none since INIT.")
        self._status("boot_id",     "0 until a host owns a snapshot; then a random number until the next reset.")
        self._status("log_capacity", "Events that the log engine's log can hold; 0 with another engine.",
            reset = log_gauge.capacity if log_gauge else 0)
        self._status("log_fill", "Events in that log.")
        self._status("log_peak", "The highest `log_fill` since INIT.")
        if log_gauge:
            self.comb += [
                self.log_fill.status.eq(log_gauge.fill),
                self.log_peak.status.eq(log_gauge.peak),
            ]

        # Registers of version 1.2.
        self._status("snapshot_start_clock", "`clocks` where the snapshot starts.", 64)
        self._status("snapshot_end_clock",   "`clocks` where it ends; 0 if the engine keeps no time.", 64)
        self._status("snapshot_live", "The clocks between the two in which an event could have been taken.", 64)
        if with_gate:
            self._add_gate()
        if ring_words:
            self._add_frames(config, ring_words)

        # Registers of version 1.3.
        if with_gate:
            self._status("gate_real", "Gate: the clocks since INIT in which it was switched on and not expired.", 64)
            self._status("gate_live", "Gate: those of them in which an event could have been taken.", 64)
            self._status("gate_discarded", "Gate: the events since INIT that found it closed.", 64)
        if config._record:
            self._add_records(config._record)
        if options.with_stream:
            self._add_stream()

        # Constants, for C and for csr.csv.
        constants = {"build_id": build}
        for name in ("identity", "version_major", "page_stride", "page_entries", "page_rotation", "token_gateware",
            "token_firmware", "token_frames"):
            constants[f"{name}_value" if name == "identity" else name] = getattr(protocol, name.upper())
        constants["page_entries"] = page_capacity(config)
        constants["version_major"] = major
        for enum in (protocol.State, protocol.Command, protocol.Refusal):
            constants |= {f"{enum.__name__}_{member.name}".lower(): member.value for member in enum}
        for name, value in constants.items():
            setattr(self, name, CSRConstant(value, name=name))

    def _add_records(self, record: RecordFormat) -> None:
        self.constant |= {"record", "capacity"}
        self._fields("record", "Hash engine: what it keeps of each key.",
            key_width  = record.key_width,
            flag_width = record.flag_width,
            times      = record.with_times)
        self._status("capacity",      "Hash engine: the distinct keys that an interval surely has room for.")
        self._status("table_fill",    "Hash engine: its records. Events in the log may add more.")
        self._fields("table_status",  "Hash engine: the state of its table.")
        self._status("snapshot_keys", "Hash engine: the records of the held snapshot.")
        self._status("page_last",     "Hash engine: the position of the page's last record. Scan on from the next.")
        self._storage("hash_seed",    "Hash engine: a secret, which keys the hash from the next INIT on.", 64)

    def _add_stream(self) -> None:
        self._storage("stream_first",   "Stream: the first key or position to send. Its lowest 4 bits count as 0.", 32)
        self._storage("stream_last",    "Stream: the last one. Its lowest 4 bits count as 1.", 32, reset=2**32 - 1)
        self._storage("stream_min",     "Stream: the lowest count to send, as in `scan_min`.", 64)
        self._storage("stream_tag",     "Stream: any number, which the packets repeat.", 32)
        self._storage("stream_packets", "Stream: the most packets to send; 0 for no limit.", 16)
        self.stream_send = CSRStorage(name="stream_send", fields=_csr_fields("stream_send"),
            description = "Stream: a write starts a train of packets, and ends any earlier one.")
        self._fields("stream_status", "Stream: its state.")

    def _add_gate(self) -> None:
        self._status("snapshot_real", "Gate: the snapshot's clocks in which it was switched on and not expired.", 64)
        self._storage("gate_switch", "Gate: 1 switches it on, with the presets as they are then.", 1, reset=1)
        self._fields("gate_status", "Gate: its state.")
        self._storage("preset_real",   "Gate: it closes after this many clocks; 0 for never.", 64)
        self._storage("preset_live",   "Gate: the same, for live clocks.", 64)
        self._storage("preset_events", "Gate: the same, for accepted events.", 64)

    def _add_frames(self, config: Config, ring_words: int) -> None:
        self._storage("frame_run",  "Frames: write 1 to start them, and 0 to end the last one now.", 1)
        self._storage("frame_mode", "Frames: what ends one, from the next start: 0 clocks, 1 events, 2 a marker.", 2)
        self._storage("frame_length", "Frames: those clocks or events; at least `frame_least`.", 64)
        self._status("frame_least",   "Frames: the events that the sink takes at once.", reset=config.sink_events)
        self._storage("frame_reader", "Frames: the token of the host that reads them. It also seeds `boot_id`.", 28)
        self._fields("frame_status",  "Frames: their state.")
        self._status("ring_words",    "Frames: the size of the ring, in words.", reset=ring_words)
        self._status("ring_head",     "Frames: the position after the newest. Positions count words, and wrap at 2^32.",
            reset = _RING_START)
        self._status("ring_tail",     "Frames: the position of the oldest.", reset=_RING_START)
        self._storage("ring_free",    "Frames: write the position after one to free it, and all before it.", 32)
        self._storage("ring_window",  "Frames: the position that the window's first word shows.", 32)

    def _storage(self, name: str, description: str, size: int, reset: int = 0) -> None:
        setattr(self, name, CSRStorage(size, name=name, description=description, reset=reset))

    def _status(self, name: str, description: str, size: int = 32, reset: int = 0) -> None:
        setattr(self, name, CSRStatus(size, name=name, description=description, reset=reset))

    def _fields(self, name: str, description: str, **resets: int) -> None:
        setattr(self, name, CSRStatus(name=name, description=description, fields=_csr_fields(name, **resets)))


def _csr_fields(register: str, **resets: int) -> list[CSRField]:
    return [
        CSRField(name, size=size, offset=offset, description=description, reset=int(resets.get(name, 0)))
        for name, offset, size, description in protocol.FIELDS[register]
    ]
