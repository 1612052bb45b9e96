# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The contract between a memory back end and the gateware that uses it."""

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import Signal

from litex_conflation.common import Config, Region, UsageError


def as_region(wanted: Region | Config) -> Region:
    """Wherever a back end takes a `Region`, a `Config` stands for the region that its core needs."""
    return wanted if isinstance(wanted, Region) else wanted.region


class Channel:
    """Access to one part of a region, in order, and independent of the other parts. All of it is in `sys`.

    read     Stream to the memory: a word's `address`, and `modify` if a write to that word will follow.
    reply    From the memory: `valid` and `data`, once for each read, in order, and at least a clock
             after it. A reply cannot be held up: `ready` is ignored.
    write    Stream to the memory: `address`, `data`, and a `mask` with a bit for each cell to write.
    written  From the memory: one pulse for each write, in order, at the earliest in the clock that
             accepts the write. Any read that is offered after the pulse must see the new data.

    Reads must make progress without writes, and writes without reads, with two exceptions. A back end
    may hold either back for a bounded time, to group them. And it may hold reads back until the writes
    that `modify` announced have arrived.
    """
    def __init__(self, *, address_width: int, cells: int, cell_width: int) -> None:
        address = ("address", address_width)
        data    = ("data",    cells*cell_width)
        self.read    = stream.Endpoint([address, ("modify", 1)], name="read")
        self.reply   = stream.Endpoint([data], name="reply")
        self.write   = stream.Endpoint([address, data, ("mask", cells)], name="write")
        self.written = Signal()


class MemoryPort(LiteXModule):
    """Base class of the back ends. It offers one region, as `words` words on each of its `channels`.

    A word is what one read or write moves. It holds one or more of the region's cells, each `cell_width`
    bits wide. Only the low `used_width` bits of a cell need to be stored.

    If the region has bulk room, the port is `sequential`. It must then have one channel, on which runs of
    consecutive addresses should be fast. The cells end at the address `bulk_start`, and the bulk room at `words`.
    Such a port can be given `depth` reads and `depth` writes at the same time.

    A subclass calls this constructor with `config` (a `Region` or a `Config`), and with these:

    cells             Cells in a word. A power of two.
    channels          The number of `Channel`s. A power of two.
    depth             The most operations that a channel can have in flight. A read is in flight from its
                      offer until its reply has been used and any write that follows is `written`. A write
                      without a read is in flight until it is `written`.
    shared            At most one channel replies in any clock, and its data shows on the `reply` of every
                      channel. One piece of logic can then handle the replies of them all.
    atomic            A read that overlaps a write of the same word returns each cell wholly old or wholly new.
    backlog           How many operations are worth queueing in front of each channel, to even out their load.
    prompt            Every access is answered within a few clocks, so nothing is gained by having many in flight.
    eager             A write that `modify` announced is taken in the clock of its offer, provided that no other
                      channel is offered a write in that clock. Its user then needs no queue for the data.
    most_reads        The most reads that it ever has taken and not yet answered, if that is fewer than `depth`.
    least_cell_width  Pads the cells to this many bits, for a memory that cannot write part of a word.

    It serves each channel, and drives:

    ready  The memory can be used. Nothing is sent to it before.
    error  A pulse when an access has failed.
    """
    def __init__(self, config: Region | Config, *, depth: int, cells: int = 1, channels: int = 1,
        shared: bool = False, atomic: bool = True, backlog: int = 512, prompt: bool = False, eager: bool = False,
        most_reads: int | None = None, least_cell_width: int = 1) -> None:
        for name, value in (("cells", cells), ("channels", channels)):
            if value < 1 or value & (value - 1):
                raise UsageError(f"{name} of a memory port must be a power of two, not {value}")
        region = as_region(config)
        self.cell_width    = region.cell_width(least_cell_width)
        self.sequential    = region.bulk_bytes > 0
        self.used_width    = self.cell_width if self.sequential else region.used_width
        self.cells         = cells
        self.depth         = depth
        self.shared        = shared
        self.atomic        = atomic
        self.backlog       = backlog
        self.prompt        = prompt
        self.eager         = eager
        self.most_reads    = most_reads or depth
        self.bulk_start    = max(2**region.index_width//(cells*channels), 2)
        self.words         = self.bulk_start + 8*region.bulk_bytes//(channels*self.word_width)
        self.address_width = (self.words - 1).bit_length()
        self.channels      = [
            Channel(address_width=self.address_width, cells=cells, cell_width=self.cell_width)
            for _ in range(channels)
        ]
        self.ready = Signal()
        self.error = Signal()

    def get_memories(self, sort: bool = False) -> list:
        """For LiteX: none, so that it maps none of a back end's RAMs into the CSR space."""
        return []

    @property
    def word_width(self) -> int:
        """Bits that one read or write moves: `cells` cells of `cell_width` bits."""
        return self.cells*self.cell_width

    @property
    def size(self) -> int:
        """Bytes that the region takes."""
        return len(self.channels)*self.words*self.word_width//8
