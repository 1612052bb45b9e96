# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The checksum of a build's parameters, by which a driver notices the csr.csv of another build."""

import dataclasses
import zlib
from collections.abc import Collection

from litex_conflation.common import Config, Schedule, TrackerOptions
from litex_conflation.common._options import options_of

# An option enters the checksum only where it differs from its default, so adding an option changes no build's
# checksum. Releases 0.1 and 0.2 always included the first of these sets, and never the second. That stays so.
_ALWAYS = {"key_width", "weight_width", "counter_width", "queue", "schedule", "dsp_budget", "segment", "fanout",
    "ab_cascade", "log_size", "events_per_clock", "sorters"}
_NEVER  = {"auto_init", "with_statistics"}

# These have places of their own in the text. A ring enters by its actual size, also if that was left to its default.
_OWN_PLACE = {"with_backpressure", "with_gate", "with_frames", "ring_size"}


def build_checksum(config: Config, options: TrackerOptions, *, event_clk_freq: float, ring_words: int) -> int:
    """The CRC-32 of a text such as `(Config(key_width=24, ...), True, 125000000)`."""
    parts = [f"{type(config).__qualname__}({', '.join(_named_fields(config))})",
        options.with_backpressure, round(event_clk_freq)]
    if options.with_gate:
        parts += [True, ring_words]
    parts += _named_fields(options, but=_NEVER | _OWN_PLACE)
    return zlib.crc32(f"({', '.join(map(str, parts))})".encode())


def _named_fields(values: Config | TrackerOptions, *, but: Collection[str] = ()) -> list[str]:
    """A field that a user's subclass has added without declaring it as an option is always included."""
    at_default = {name for name, option in options_of(values).items() if getattr(values, name) == option.default}
    left_out   = (at_default - _ALWAYS).union(but)
    return [f"{field.name}={_spelt(getattr(values, field.name))}" for field in dataclasses.fields(values)
        if field.name not in left_out]


def _spelt(value: object) -> str:
    return f"Schedule(gaps={value.gaps})" if isinstance(value, Schedule) else repr(value)
