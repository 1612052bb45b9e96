# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""How signals are declared: the fields of a core's streams, and an attribute for synthesis."""

from litex_conflation.common._config import Config

Layout = list[tuple[str, int]]

# An attribute for a register with many loads. Vivado then makes copies of it, which LiteX's `keep` would forbid.
REPLICATE = ("max_fanout", 64)


def event_layout(config: Config) -> Layout:
    """What a source sends."""
    flags  = config._record.flag_width if config._record else 0
    widths = {"key": config.key_width, "weight": config.weight_width, "flags": flags}
    return [(name, width) for name, width in widths.items() if width]


def sink_layout(config: Config) -> Layout:
    """What a tracker's sink takes: an event, or several side by side.

    Several events have the fields `key0`, `weight0`, `key1` and so on, and bit n of `mask` says whether
    event n is there. Among the events of one clock, the one with the lowest number counts as the earliest.
    """
    if config.sink_events == 1:
        return event_layout(config)
    events = [(f"{name}{n}", width) for n in range(config.sink_events) for name, width in event_layout(config)]
    return [*events, ("mask", config.sink_events)]


def update_layout(config: Config) -> Layout:
    """What leaves the queue: a key, and the weights of its merged events, summed separately in two lanes."""
    return [("key", config.key_width), ("master", config.lane_width), ("shadow", config.lane_width)]


def entry_layout(config: Config) -> Layout:
    """What a scan of a snapshot finds. With wide keys, `key` is a position, and `record` has the key itself."""
    if config._record:
        return [("key", config._scan_width), ("record", config._record.width)]
    return [("key", config.key_width), ("count", config.counter_width)]
