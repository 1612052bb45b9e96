# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the hash engine keeps for each key. The gateware packs a record by this, and the host unpacks it."""

from typing import NamedTuple

MAX_WIDE_KEY_WIDTH = 512
MAX_CAPACITY       = 2**26

# A record has the low bits of a time. They are enough while an interval is shorter than 2^47 clocks, which is 13 days
# at 125 MHz. A reader adds the upper bits from the snapshot's end.
TIME_WIDTH = 48


class RecordFormat(NamedTuple):
    key_width:     int
    weight_width:  int
    counter_width: int
    with_times:    bool
    flag_width:    int

    @property
    def fields(self) -> list[tuple[str, int]]:
        """The names and the bits of a record's fields, from its lowest bit. Without weights, `count` is the events."""
        widths = {
            "key":         self.key_width,
            "count":       self.counter_width,
            "events":      self.counter_width*(self.weight_width > 0),
            "first_clock": TIME_WIDTH*self.with_times,
            "last_clock":  TIME_WIDTH*self.with_times,
            "flags":       self.flag_width,
        }
        return [(name, width) for name, width in widths.items() if width]

    @property
    def width(self) -> int:
        return sum(width for _, width in self.fields)

    @property
    def words(self) -> int:
        """The 32-bit words of a record in the page, and in a frame."""
        return -(-self.width//32)
