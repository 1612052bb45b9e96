# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""SPE, the text format of ORTEC's multichannel analysers. Channel n is bin n."""

from __future__ import annotations

from typing import IO

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.formats.exports._measurement import Measurement, figures

_MAX_CHANNELS     = 2**16
_EXACT_IN_SINGLES = 2**24 # A 32-bit float holds every whole number up to this.


def check(measurement: Measurement) -> None:
    """Refuse a layout that SPE cannot hold. This looks at no count, so one frame can stand for a folder."""
    axis, *others = measurement.view.axes
    if others:
        raise UsageError("SPE holds one dimension, and this histogram has two; use NeXus (.nxs) or ROOT (.root)")
    if not measurement.times:
        raise UsageError("SPE needs a live time and a real time, and a CSV or a snapshot of an older core has neither; "
            "use NeXus (.nxs) or ROOT (.root)")
    if axis.bins.start:
        raise UsageError(f"SPE's channels start at 0, and these start at {axis.bins.start:,}; export the keys from 0, "
            "or use NeXus (.nxs) or ROOT (.root)")
    if len(axis) > _MAX_CHANNELS:
        raise UsageError(f"SPE is written with up to {_MAX_CHANNELS:,} channels, not {len(axis):,}; give --last, "
            "or use NeXus (.nxs) or ROOT (.root)")


def write(file: IO[bytes], measurement: Measurement) -> list[str]:
    check(measurement)
    measurement.check_floats("SPE's readers")
    times, (axis,) = measurement.times, measurement.view.axes
    assert times and measurement.started
    if not times.live:
        raise UsageError("SPE needs a live time above 0, and this histogram has none; use NeXus (.nxs) or ROOT (.root)")
    under, *counts, over = measurement.view.integers(flow=True).tolist()
    outliers = [f"underflow {under}, overflow {over}: these are in no channel"] if under or over else []

    sections = {
        "SPEC_ID":  [_text(measurement.title)],
        "SPEC_REM": [_text(line) for line in ("AP# litex_conflation", f"axis: {axis.label}", "the date is in UTC",
            "dead time {dead_time:.6g} s; {event_rate:.6g} events/s of live time".format(**figures(measurement.info)),
            *outliers, *measurement.notes)],
        "DATE_MEA": [f"{measurement.started:%m/%d/%Y %H:%M:%S}"],
        "MEAS_TIM": [" ".join(np.format_float_positional(seconds, trim="-") for seconds in (times.live, times.real))],
        "DATA":     [f"0 {len(counts) - 1}", *(f"{count:8}" for count in counts)],
    }
    warnings = []
    terms, unit = axis.axis.coefficients(), axis.axis.unit
    if terms != [0, 1] or unit:
        _ = axis.edges # This refuses a calibration that does not rise.
        numbers = [np.format_float_scientific(term, trim="0").upper() for term in terms]
        if not any(terms[2:]): # This older section has no room for a curve.
            sections["ENER_FIT"] = [" ".join(numbers[:2])]
        sections["MCA_CAL"] = [str(len(terms)), _text(" ".join([*numbers, unit]).strip())]
        if unit != "keV":
            warnings.append("programs that read SPE may drop the calibration, or take this axis to be in keV, and it "
                + (f"is in {unit}" if unit else "has no unit"))
    if max(counts) > _EXACT_IN_SINGLES:
        warnings.append("programs that read SPE through SpecUtils, such as InterSpec, round counts above 2^24, and "
            f"this spectrum has up to {max(counts):,}")
    for name, lines in sections.items():
        file.write("".join(f"{line}\r\n" for line in (f"${name}:", *lines)).encode("ascii"))
    return warnings + outliers


def _text(line: str) -> str:
    """SPE is ASCII, and a line that starts with $ opens a section."""
    line = line.strip().encode("ascii", "backslashreplace").decode()
    return f"'{line}" if line.startswith("$") else line
