# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The checksum of a build's parameters, by which a driver notices the csr.csv of another build."""

import dataclasses
import zlib
from collections.abc import Collection

from litex_conflation.common import Config, Schedule, TrackerOptions

# An option counts only where it differs from its default, so that adding one changes no build's checksum. These
# are the exceptions, because released builds have the checksums that they have.
_ALWAYS = {"key_width", "weight_width", "counter_width", "queue", "schedule", "dsp_budget", "segment", "fanout",
    "ab_cascade", "log_size", "events_per_clock", "sorters"}
_NEVER  = {"auto_init", "with_statistics"}

# These options of the tracker count by what comes of them, such as the ring's actual size.
_BY_EFFECT = {"with_backpressure", "with_gate", "with_frames", "ring_size"}


def build_checksum(config: Config, options: TrackerOptions, *, event_clk_freq: float, ring_words: int) -> int:
    """The CRC-32 of a text such as `(Config(key_width=24, ...), True, 125000000)`."""
    parts = [f"{type(config).__qualname__}({', '.join(_named_fields(config))})",
        options.with_backpressure, round(event_clk_freq)]
    if options.with_gate:
        parts += [True, ring_words]
    parts += _named_fields(options, but=_NEVER | _BY_EFFECT)
    return zlib.crc32(f"({', '.join(map(str, parts))})".encode())


def _named_fields(values: Config | TrackerOptions, *, but: Collection[str] = ()) -> list[str]:
    return [f"{field.name}={_spelt(value)}" for field in dataclasses.fields(values) if field.name not in but
        and ((value := getattr(values, field.name)) != field.default or field.name in _ALWAYS)]


def _spelt(value: object) -> str:
    return f"Schedule(gaps={value.gaps})" if isinstance(value, Schedule) else repr(value)
