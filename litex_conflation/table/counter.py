# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a counter holds, and how that lets a snapshot stand still while counting goes on.

A counter has three fields:

    master   The count that a snapshot shows.
    shadow   What has been counted since the held snapshot was taken.
    serial   The number that the current snapshot had when the counter was last written.

An update carries two sums, its lanes. One lane is added to `master` and the other to `shadow`. Events
normally go to the master lane. Taking a snapshot sends later events to the other lane, so the master
counts stop changing once the earlier events have reached the memory.

Releasing the snapshot must add each shadow count to its master count. That is not done at once, which
would take a pass over the whole table. A release only advances the epoch, and `Adder` catches a counter
up whenever it next reads one whose `serial` is out of date.
"""

from migen import Record

from litex_conflation.common import SERIAL_WIDTH, Config, Layout


def counter_layout(config: Config) -> Layout:
    """From the low end of a cell."""
    return [("master", config.counter_width), ("shadow", config.counter_width), ("serial", SERIAL_WIDTH)]


def make_epoch() -> Record:
    """The history of releases, as far as a counter needs it. All three fields change in the same clock.

    serial   The number of snapshots released since init, which is also the number of the current one.
    cleared  The value that `serial` took at the last release with clear, or 0. Snapshots with a lower
             number have been removed from the counts.
    lane     Which lane is added to the master counts. It flips at every release, so that the updates
             in flight, which were meant for the shadow counts, now go to the master counts.
    """
    return Record([("serial", SERIAL_WIDTH), ("cleared", SERIAL_WIDTH), ("lane", 1)], name="epoch")


def cell_width(config: Config, least: int = 1) -> int:
    """Bits that one counter takes in memory, if the memory pads its cells to `least` bits."""
    return config.table_region.cell_width(least)


def table_bytes(config: Config, least_cell_width: int = 1) -> int:
    return 2**config.table_region.index_width*cell_width(config, least_cell_width)//8
