# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The register map. Firmware and host take its addresses from what LiteX generates."""

import zlib

from litex.gen import LiteXModule
from litex.soc.interconnect.csr import CSRConstant, CSRField, CSRStatus, CSRStorage
from litex.soc.interconnect.csr_eventmanager import EventManager, EventSourcePulse

from litex_conflation import protocol
from litex_conflation.common import Config
from litex_conflation.engines.interface import LogGauge


class Registers(LiteXModule):
    """The CSRs of one tracker, as attributes of the same name. No read has a side effect.

    Registers wider than 32 bits are not read atomically. Those of a held snapshot stand still. For
    the running counts, read until the upper word is the same before and after the lower one.

    `engine_identity` is the engine's `identity`. By default it is that of the default engine.
    `log_gauge` is the engine's too.
    """
    def __init__(self, config: Config, *, with_backpressure: bool, event_clk_freq: float,
        engine_identity: protocol.EngineIdentity | None = None, log_gauge: LogGauge | None = None) -> None:
        kind, depth = engine_identity or protocol.EngineIdentity.of_conflation(config)

        # Identification.
        self._status("identity", "Reads 0x434e464c, ASCII for CNFL.", reset=protocol.IDENTITY)
        self._fields("version",  "Version of this register map.",
            major = protocol.VERSION_MAJOR,
            minor = protocol.VERSION_MINOR)
        self._fields("config", "What the core counts.",
            key_width     = config.key_width,
            weight_width  = config.weight_width,
            counter_width = config.counter_width,
            backpressure  = with_backpressure)
        self._fields("engine", "How the core counts; for display only.",
            kind  = protocol.ENGINES.index(kind),
            depth = depth)
        build = zlib.crc32(repr((config, with_backpressure, round(event_clk_freq))).encode())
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
            reset = 2**config.key_width - 1)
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
            description = "The first saturation, drop or memory error since the flag or count was cleared.")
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

        # Constants, for C and for csr.csv.
        constants = {"build_id": build}
        for name in ("identity", "version_major", "page_stride", "page_entries", "page_rotation", "token_gateware",
            "token_firmware"):
            constants[f"{name}_value" if name == "identity" else name] = getattr(protocol, name.upper())
        for enum in (protocol.State, protocol.Command, protocol.Refusal):
            constants |= {f"{enum.__name__}_{member.name}".lower(): member.value for member in enum}
        for name, value in constants.items():
            setattr(self, name, CSRConstant(value, name=name))

    def _status(self, name: str, description: str, size: int = 32, reset: int = 0) -> None:
        setattr(self, name, CSRStatus(size, name=name, description=description, reset=reset))

    def _fields(self, name: str, description: str, **resets: int) -> None:
        setattr(self, name, CSRStatus(name=name, description=description, fields=_csr_fields(name, **resets)))


def _csr_fields(register: str, **resets: int) -> list[CSRField]:
    return [
        CSRField(name, size=size, offset=offset, description=description, reset=int(resets.get(name, 0)))
        for name, offset, size, description in protocol.FIELDS[register]
    ]
