# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A region in DRAM, through LiteDRAM's crossbar."""

import re
from collections.abc import Sequence
from functools import reduce
from operator import or_

from litedram.common import LiteDRAMNativePort
from litedram.core import LiteDRAMCore
from litex.build.generic_platform import GenericPlatform
from litex.gen import LiteXModule
from migen import Array, C, Cat, If, Module, Mux, Replicate, Signal

from litex_conflation.common import Config, Region, UsageError
from litex_conflation.memory._beats import count_beats
from litex_conflation.memory._fifos import BareFIFO, Pointer, QueueRAM, address_in, chosen
from litex_conflation.memory.phys import find_phys, sends_masks
from litex_conflation.memory.port import Channel, MemoryPort, as_region

DEPTH  = 16 # Operations in flight in a bank, and so the largest group.
TENURE = 64 # Clocks for which a channel may keep adding commands while another port wants its bank.

_SHARED_BEATS = 2 # The most beats of a word for which the banks share one RAM of write data.


class Geometry:
    """How a LiteDRAM core lays out its words. From the top, an address holds the row, the bank and the column.

    width       Bits of a word, without ECC bits, as the CPU sees it.
    banks       The number of banks.
    bank_shift  The lowest address bit that selects the bank.
    granule     Bytes after which the banks repeat. A granule has an equal share of every bank.
    size        Bytes of the whole DRAM.
    """
    def __init__(self, core: LiteDRAMCore) -> None:
        interface = core.crossbar.controller
        settings  = interface.settings
        alignment = getattr(settings, "bank_byte_alignment", 0)//(interface.data_width//8)
        columns   = settings.geom.colbits - interface.address_align
        self.width      = 1 << interface.data_width.bit_length() - 1
        self.banks      = interface.nbanks
        self.bank_shift = max(columns, alignment.bit_length() - 1)
        self.granule    = self.banks*2**self.bank_shift*self.width//8
        self.size       = self.banks*2**(settings.geom.rowbits + columns)*self.width//8


def has_data_masks(platform: GenericPlatform, *, soc: Module | None = None) -> bool:
    """Whether a write can leave some bytes of a word as they are: the pads have mask pins, and the PHY drives them.

    The PHY is looked for in `soc`. Without one, LPDDR's `dmi` pins prove nothing, since its masks are optional.
    """
    phys = find_phys(soc) if soc else []
    pins = ("dm", "dm_n", "dmi") if phys else ("dm", "dm_n")
    return all(map(sends_masks, phys)) and all(any(hasattr(pads, name) for name in pins)
        for resource, pads in platform.constraint_manager.matched
        if re.match("ddram|sdram|ddr[0-9]|lpddr", resource[0]) and hasattr(pads, "dq"))


def check_place(core: LiteDRAMCore, name: str, *, offset: int, size: int) -> None:
    """Refuse to put the region `name` at these bytes of the DRAM, if it could not work there."""
    geometry = Geometry(core)
    if core.crossbar.controller.settings.cmd_buffer_buffered:
        raise UsageError("LiteDRAM's cmd_buffer_buffered must be off: with it, a bank that two ports share "
            "can give one of them the other's data")
    if offset % geometry.granule or not 0 <= offset <= geometry.size - size:
        raise UsageError(f"a {name} of {size:#x} bytes at DRAM offset {offset:#x} must start at a "
            f"multiple of {geometry.granule:#x} and end within the DRAM's {geometry.size:#x} bytes")


def calibration_has_ended(module: LiteXModule, core: LiteDRAMCore) -> Signal:
    """Whether software has taken control of the PHY and handed it back. The logic is added to `module`."""
    hardware     = core.dfii._control.fields.sel
    calibrated   = Signal()
    module.sync += If(~hardware, calibrated.eq(1))
    return calibrated & hardware


class LiteDRAMMemory(MemoryPort):
    """A region that starts at byte `offset` of the DRAM. Each bank has a channel and a crossbar port of its own.

    A crossbar port works in one bank at a time, so it takes a port for each bank to keep them all busy. If the
    region asks for fewer channels, each has several banks, and waits for one to finish before it turns to the next.
    `offset` must be a multiple of `Geometry.granule`, and the region takes whole granules.

    All the banks read a group of words, and then all write. They are kept in step because LiteDRAM turns
    the data bus round whenever one direction pauses, and opens no row meanwhile: banks that drift apart
    lose almost half the rate. A group grows with the load, up to `DEPTH` words a bank. Under light load
    it is one word, which is written back while its row is still open.

    ready       By default the memory is ready once software has taken control of the PHY and handed it
                back, as the BIOS's calibration does. Give a signal or a constant to use that instead.
    with_masks  False if writes have no masks (see `has_data_masks`). Each cell then gets a word of its own.
    """
    def __init__(self, config: Region | Config, core: LiteDRAMCore, *, offset: int,
        ready: Signal | int | None = None, with_masks: bool = True) -> None:
        region   = as_region(config)
        geometry = Geometry(core)
        least    = 1 if with_masks else geometry.width
        super().__init__(region, depth=DEPTH, cells=max(geometry.width//region.cell_width(least), 1),
            channels=region.channels(geometry.banks), shared=True, eager=True, least_cell_width=least)
        if self.sequential:
            raise UsageError("LiteDRAMMemory is made for scattered words; the log engine needs LiteDRAMBurstMemory")
        check_place(core, region.name, offset=offset, size=self.size)

        # # #

        self.comb += self.ready.eq(calibration_has_ended(self, core) if ready is None else ready)

        # In a port's address, the channel's number is the upper part of the bank's.
        end            = geometry.bank_shift + geometry.banks.bit_length() - 1
        self._number   = range(end - (len(self.channels).bit_length() - 1), end)
        self._masters  = core.crossbar.masters
        self._ports    = [core.crossbar.get_port() for _ in self.channels]
        self._banks    = banks = [
            _Bank(channel, port, geometry.width, number=number, number_bits=self._number, offset=offset)
            for number, (channel, port) in enumerate(zip(self.channels, self._ports, strict=True))
        ]
        self.submodules += banks
        self._add_write_data(geometry.width)

        # The direction changes when every bank has nearly finished its group. If it changed sooner, the
        # banks would drift apart inside LiteDRAM's command buffers. If later, those buffers would run empty.
        writing  = Signal()
        awaiting = Signal()
        self.comb += awaiting.eq(Cat(bank.awaiting for bank in banks) != 0)
        self.sync += If(writing,
            writing.eq(awaiting | (Cat(bank.has_more_than(1) for bank in banks) != 0)),
        ).Elif(awaiting & (Cat(bank.has_write for bank in banks) != 0),
            writing.eq(Cat(bank.has_read | bank.has_more_than(2) for bank in banks) == 0),
        )
        for bank in banks:
            self.comb += [
                bank.may_read.eq(~writing),
                bank.may_write.eq(writing | ~awaiting),
                bank.regroup.eq(writing | ~awaiting),
            ]

        data = Signal(self.word_width, reset_less=True)
        self.comb += [channel.reply.data.eq(data) for channel in self.channels]
        replies = [channel.reply.valid.eq(bank.replies) for channel, bank in zip(self.channels, banks, strict=True)]
        if self.word_width > geometry.width:
            # A word takes several beats, which each bank gathers in a register of its own. The multiplexer that chooses
            # among the banks is followed by a register too. Without that, an ECP5 misses 50 MHz.
            self.sync += [replies, data.eq(banks[0].data), [If(bank.replies, data.eq(bank.data)) for bank in banks[1:]]]
        else:
            self.comb += [replies, data.eq(banks[0].data)] # All the banks show the crossbar's one read bus.

    def _add_write_data(self, width: int) -> None:
        """Keep the data of the banks' writes, from when a write is taken until LiteDRAM asks for it.

        One write is taken in each clock, and LiteDRAM has one data bus, so it asks for at most one. So one RAM can
        serve all the banks, which is the smallest. But LiteDRAM's request then has to choose the address, and the
        beat, in the clock in which the data goes to the pins. With many beats that misses 50 MHz on an ECP5, so
        there each bank has a RAM of its own, whose beat is ready before the request.
        """
        banks, writes = self._banks, [channel.write for channel in self.channels]

        offers = [write.valid & bank.has_room for write, bank in zip(writes, banks, strict=True)]
        stored = Cat(writes[0].data, writes[0].mask)
        for n, write in enumerate(writes):
            self.comb += write.ready.eq(banks[n].has_room & ~reduce(or_, offers[:n], C(0)))
            # A table offers every channel the same data, so synthesis removes this multiplexer.
            stored = Mux(write.valid & write.ready, Cat(write.data, write.mask), stored) if n else stored

        numbers = range(len(banks))
        groups  = [[n] for n in numbers] if self.word_width > _SHARED_BEATS*width else [list(numbers)]
        rams    = [self._write_ram(group, stored, width) for group in groups]
        self.waiting     = rams[0]
        self.submodules += rams[1:]

    def _write_ram(self, numbers: Sequence[int], stored: Signal, width: int) -> QueueRAM:
        """One RAM for the data of the banks with these numbers."""
        banks, ports = [self._banks[n] for n in numbers], [self._ports[n] for n in numbers]
        ram          = QueueRAM(self.word_width + self.cells, DEPTH, queues=len(banks))

        takes = [self.channels[n].write.valid & self.channels[n].write.ready for n in numbers]
        asks  = [port.wdata.ready for port in ports]
        beats = [ram.entry[start:start + width] for start in range(0, self.word_width, width)]
        beat  = Signal(max=max(len(beats), 2))
        data  = Signal(width)
        self.comb += [
            ram.write.eq(Cat(takes) != 0),
            ram.write_at.eq(address_in(takes, [bank.addresses.produce for bank in banks])),
            ram.data.eq(stored),
            ram.read_at.eq(address_in(asks, [bank.unsent_data for bank in banks])),
            beat.eq(chosen(asks, [bank.data_beat for bank in banks])),
            data.eq(Array(beats)[beat] if len(beats) > 1 else beats[0]),
        ]
        for port in ports:
            self.comb += [
                port.wdata.valid.eq(1),
                port.wdata.data.eq(data),
                port.wdata.we.eq(Cat(Replicate(bit, width//8//self.cells) for bit in ram.entry[self.word_width:])),
            ]
        return ram

    def do_finalize(self) -> None:
        """Called by Migen. Adds the logic that notices when another crossbar port wants a channel's bank."""
        # Other crossbar ports may be added after this module, so they are only all known when it is finalised.
        others = [master for master in self._masters if not any(master is port for port in self._ports)]
        for number, bank in enumerate(self._banks if others else []):
            wanted = [Cat(other.cmd.valid, *(other.cmd.addr[bit] for bit in self._number)) for other in others]
            self.sync += bank.contested.eq(Cat(each == 2*number + 1 for each in wanted) != 0)


class _Bank(LiteXModule):
    """One channel on one crossbar port. A word that is wider than the port takes several beats.

    replies              Out: a pulse when `data` is the reply to the oldest read.
    may_read, may_write  In: the direction that all the banks may take now.
    regroup              In: begin a new group of at most `DEPTH` reads.
    contested            In: another port wants this bank.
    has_read             Out: a read is offered, and the group has room.
    has_write            Out: a write has been taken, and its command has not been sent yet.
    has_room             Out: there is a place for the data of another write.
    awaiting             Out: a read has announced a write, which has not been sent yet.
    addresses            The FIFO of the addresses of the writes that have been taken and not yet sent. Its pointer
                         `produce` is also the place in the RAM for the next write's data.
    unsent_data          The place in that RAM of the word that LiteDRAM will ask for next.
    data_beat            Which beat of that word it will ask for.

    LiteDRAM ignores `rdata.ready` and `wdata.valid`. So a reply is always taken, and a write's data is
    stored before its command is sent. A port keeps its commands in order, so a write counts as `written`
    as soon as its command is accepted.

    That order also guarantees room for the data of a write that a read has announced, as `eager` promises. Only
    `DEPTH` operations can be in flight, so the read was sent after the command of the write that is `DEPTH` places
    before the announced one. By the time of the read's reply, LiteDRAM has fetched that earlier write's data, and
    its place is free.
    """
    def __init__(self, channel: Channel, port: LiteDRAMNativePort, width: int, *, number: int, number_bits: range,
        offset: int) -> None:
        read, write = channel.read, channel.write
        self.data      = Signal(len(write.data))
        self.replies   = Signal()
        self.may_read  = Signal()
        self.may_write = Signal()
        self.regroup   = Signal()
        self.contested = Signal()
        self.has_read  = Signal()
        self.has_write = Signal()
        self.has_room  = Signal()
        self.awaiting  = Signal()

        # # #

        beats = len(write.data)//width

        sent = port.cmd.valid & port.cmd.ready
        beat, last_beat = count_beats(self, sent, beats)

        # Writes wait here for their turn.
        self.data_beat, last_data_beat = count_beats(self, port.wdata.ready, beats)
        self.addresses   = addresses = BareFIFO(write.address, DEPTH, push=write.valid & write.ready,
            pop=channel.written)
        self.unsent_data = Pointer(DEPTH, step=port.wdata.ready & last_data_beat)
        self.comb += [
            self.has_write.eq(addresses.produce.value != addresses.consume.value),
            self.has_room.eq(~addresses.produce.is_a_lap_ahead_of(self.unsent_data)),
        ]

        awaited = Signal(max=DEPTH + 1)
        grouped = Signal(max=DEPTH + 1)
        self.sync += [
            awaited.eq(awaited + (read.ready & read.modify) - (channel.written & self.awaiting)),
            If(self.regroup, grouped.eq(0)).Else(grouped.eq(grouped + read.ready)),
        ]
        self.comb += [
            self.awaiting.eq(awaited != 0),
            self.has_read.eq(read.valid & (grouped != DEPTH)),
        ]

        # The crossbar hands a bank to another port, such as the CPU's, only when the bank falls idle.
        # So once another port has waited for `TENURE` clocks, send no more commands until ours have finished.
        self._beats      = beats
        self._unfinished = unfinished = Signal(max=2*DEPTH*beats + 2)
        tenure           = Signal(max=TENURE + 1)
        self.sync += [
            unfinished.eq(unfinished + sent - port.rdata.valid - port.wdata.ready),
            tenure.eq(Mux(unfinished == 0, 0, tenure + (self.contested & (tenure != TENURE)))),
        ]

        # Commands. Whether to read or to write is chosen at a word's first beat, and kept until its last.
        writing     = Signal()
        was_writing = Signal()
        word        = Signal(len(port.cmd.addr))
        self.sync += was_writing.eq(writing)
        self.comb += [
            If(beat == 0,
                writing.eq(self.has_write & self.may_write),
                port.cmd.valid.eq((tenure != TENURE) & (writing | (self.has_read & self.may_read))),
            ).Else(
                writing.eq(was_writing),
                port.cmd.valid.eq(1),
            ),
            word.eq((Mux(writing, addresses.oldest, read.address) << (beats.bit_length() - 1) | beat)
                + (offset//(width//8) >> len(number_bits))),
            port.cmd.we.eq(writing),
            port.cmd.addr.eq(Cat(
                word[:number_bits.start],
                *(number >> bit & 1 for bit in range(len(number_bits))),
                word[number_bits.start:],
            )),
            read.ready.eq(sent & last_beat & ~writing),
            channel.written.eq(sent & last_beat & writing),
        ]

        # Read data.
        _, last_read_beat = count_beats(self, port.rdata.valid, beats)
        self.comb += [
            port.rdata.ready.eq(1),
            self.replies.eq(port.rdata.valid & last_read_beat),
        ]
        if beats > 1:
            earlier = Signal((beats - 1)*width, reset_less=True)
            self.sync += If(port.rdata.valid, earlier.eq(self.data[width:]))
            self.comb += self.data.eq(Cat(earlier, port.rdata.data[:width]))
        else:
            self.comb += self.data.eq(port.rdata.data)

    def has_more_than(self, words: int) -> Signal:
        """Whether more than this many words have had their command sent, but not yet their data moved."""
        return self._unfinished > words*self._beats
