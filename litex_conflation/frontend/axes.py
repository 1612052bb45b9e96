# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Telling the host what a binner's keys stand for. host/driver/axes.py reads what this writes."""

import zlib
from collections.abc import Sequence
from typing import Any

from litex.gen import LiteXModule
from litex.soc.integration.soc import LiteXSoC
from litex.soc.interconnect.csr import CSRStatus
from migen import Cat, If, Mux, Replicate

from litex_conflation.common import UsageError
from litex_conflation.formats.snapshots.axes import Axis, axes_to_json
from litex_conflation.frontend.binning import MAX_SAMPLE_WIDTH, _Binning
from litex_conflation.protocol import State


def add_axes(soc: LiteXSoC, binner: _Binning, *, name: str = "tracker", label: str = "", unit: str = "",
    calibration: Sequence[float] = (0, 1), y_label: str = "", y_unit: str = "",
    y_calibration: Sequence[float] = (0, 1)) -> None:
    """Say that all the keys of the tracker `name` come from `binner`, so that its snapshots are saved with axes.

    `label`, `unit` and `calibration` are those of an `Axis`. They describe x, and the other three a `Binner2D`'s y.
    This adds the constant `<name>_axes`, and a few read-only CSRs with that prefix.
    """
    tracker = getattr(soc, name, None)
    if tracker is None or not hasattr(tracker, "registers"):
        raise UsageError(f"the SoC has no tracker {name!r}; call add_tracker first")
    if not isinstance(binner, _Binning):
        raise UsageError(f"add_axes needs a Binner or a Binner2D, not a {type(binner).__name__}")
    if f"{name}_axes".upper() in soc.constants:
        raise UsageError(f"the tracker {name!r} has its axes already")
    if (bits := sum(scale.bits for scale in binner._scales)) != tracker.config.key_width:
        raise UsageError(f"the binner makes keys of {bits} bits, but {name!r} takes {tracker.config.key_width}")
    meanings: list[dict[str, Any]] = [
        {"label": label,   "unit": unit,   "calibration": calibration},
        {"label": y_label, "unit": y_unit, "calibration": y_calibration},
    ]
    if len(binner._scales) == 1 and Axis(bits=1, **meanings.pop()) != Axis(bits=1):
        raise UsageError("y_label, y_unit and y_calibration need a Binner2D")
    if len(binner._scales) == 2:
        for default, meaning in zip("xy", meanings, strict=True):
            meaning["label"] = meaning["label"] or default
    axes = [Axis(bits=scale.bits, flow=True, offset=scale.offset, shift=scale.shift, **meaning)
        for scale, meaning in zip(binner._scales, meanings, strict=True)]
    text = axes_to_json(axes)
    soc.add_constant(f"{name}_axes", _percent_encoded(text))
    soc.add_module(name=f"{name}_axes", module=_AxisRegisters(binner, tracker.registers, zlib.crc32(text.encode())))


def _percent_encoded(text: str) -> str:
    """`text` with all but lower-case letters and digits as %xx, so that it survives as a LiteX constant.

    LiteX puts a constant into csr.csv in lower case, and escapes nothing there or in its C headers.
    """
    return "".join(c if c.islower() or c.isdigit() else f"%{ord(c):02x}" for c in text) # The JSON is ASCII.


class _AxisRegisters(LiteXModule):
    """A checksum by which a host notices a stale csr.csv, and for a binner with CSRs, the settings that are in use.

    A host cannot take those settings from the binner's own CSRs, which also show values that have been written but not
    yet applied.
    """
    def __init__(self, binner: _Binning, tracker_registers: Any, check: int) -> None:
        self.check = CSRStatus(32, name="check", reset=check, description="CRC-32 of the axes in this build's csr.csv.")
        if not binner._applied:
            return
        self.since_run = CSRStatus(32, name="since_run", description="The tracker's `run` at the last change.")
        self.since     = CSRStatus(64, name="since",     description="Its `events` at that moment.")
        for axis, scale, (offset, shift) in zip("xy", binner._scales, binner._applied, strict=False):
            sign = Replicate(offset[-1] if scale.signed else 0, MAX_SAMPLE_WIDTH + 1 - len(offset))
            self._add_status(f"{axis}_offset", Cat(offset, sign), "The offset in use, in 65 bits of two's complement.")
            self._add_status(f"{axis}_shift",  shift,             "The shift in use.")

        # # #

        # INIT increments `run` at once, but `events` keeps the previous run's count for a while. A change during the
        # init comes before all events of the new run, so note it at event 0. With the stale count, the host would think
        # that the settings changed in the middle of the new run.
        is_initialising = tracker_registers.status.fields.state == int(State.INITIALISING)
        self.sync += If(binner._changes,
            self.since_run.status.eq(tracker_registers.run.status),
            self.since.status.eq(Mux(is_initialising, 0, tracker_registers.events.status)),
        )

    def _add_status(self, name: str, value: Any, description: str) -> None:
        setattr(self, name, csr := CSRStatus(len(value), name=name, description=description))
        self.comb += csr.status.eq(value)
