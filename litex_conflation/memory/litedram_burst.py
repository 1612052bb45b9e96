# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A region in DRAM that is used in runs of consecutive words, through LiteDRAM's crossbar."""

from functools import reduce
from operator import xor

from litedram.core import LiteDRAMCore
from litex.soc.interconnect import stream
from migen import READ_FIRST, Array, C, Cat, If, Memory, Mux, Replicate, Signal

from litex_conflation.common import Config, Region, UsageError, check_range
from litex_conflation.memory._beats import count_beats
from litex_conflation.memory.litedram import TENURE, Geometry, calibration_has_ended, check_place
from litex_conflation.memory.port import MemoryPort, as_region

_COMMANDS   = 2 # Depth of the command FIFO, which cuts the path from the crossbar's `ready` to the channel's.
_LAST_BEATS = 4 # Reads may start when this few beats of writes are left.


class LiteDRAMBurstMemory(MemoryPort):
    """A region that starts at byte `offset` of the DRAM, as one channel. See `LiteDRAMMemory` for the arguments.

    Commands go to the crossbar in the order in which they come, and a bank keeps that order. So a write counts
    as `written` as soon as it is accepted.

    A crossbar port works in one bank at a time, so on one port every short burst waits for its row to open.
    With several `ports`, the rows of several write bursts open at the same time. Each bank has its own port if
    there are enough, and otherwise the bursts take them in turn. Reads all use the first port, which keeps
    their replies in order.

    The banks of each granule are shuffled by its number. Otherwise bursts at the same offset in different
    granules would all meet in one bank. So the region takes whole granules, even if `size` ends within one.

    ports  How many crossbar ports to use, a power of two. At most one for each bank is made.
    depth  The most reads, and the most writes, in flight.
    """
    def __init__(self, config: Region | Config, core: LiteDRAMCore, *, offset: int,
        ready: Signal | int | None = None, with_masks: bool = True, ports: int = 2, depth: int = 64) -> None:
        region   = as_region(config)
        geometry = Geometry(core)
        least    = 1 if with_masks else geometry.width
        check_range("the memory's depth", depth, 2, 1024)
        super().__init__(region, depth=depth, cells=max(geometry.width//region.cell_width(least), 1),
            least_cell_width=least)
        if ports < 1 or ports & (ports - 1):
            raise UsageError(f"the number of crossbar ports must be a power of two, not {ports}")
        check_place(core, region.name, offset=offset, size=self.size)

        # # #

        self.comb += self.ready.eq(calibration_has_ended(self, core) if ready is None else ready)

        self._geometry  = geometry
        self._beats     = self.word_width//geometry.width
        self._masters   = core.crossbar.masters
        self._ports     = [core.crossbar.get_port() for _ in range(min(ports, geometry.banks))]
        self._contested = Signal()

        # The most writes that a port can have accepted without having moved their data. It works in one bank.
        self._per_port = _COMMANDS + core.crossbar.cmd_buffer_depth + 1 + core.crossbar.write_latency
        self._add_command_fifo(offset)
        self._add_crossbar_commands()
        self._add_write_data()
        self._add_read_data()

    def do_finalize(self) -> None:
        """Called by Migen. Adds the logic that notices when another crossbar port has to wait."""
        # Other crossbar ports may be added after this module, so they are only all known when it is finalised.
        others = [master for master in self._masters if not any(master is port for port in self._ports)]
        self.sync += self._contested.eq(Cat(0, *(other.cmd.valid & ~other.cmd.ready for other in others)) != 0)

    def _add_command_fifo(self, offset: int) -> None:
        """Queue each read and write, with the crossbar's address of its first beat, and the number of its port."""
        (channel,), geometry = self.channels, self._geometry
        read, write   = channel.read, channel.write
        address_width = len(self._ports[0].cmd.addr)
        self.commands = fifo = stream.SyncFIFO(
            [("we", 1), ("address", address_width), ("port", max(len(self._ports) - 1, 1).bit_length())], _COMMANDS)
        command = fifo.sink

        was_write = Signal() # If both are offered, they alternate.
        self.sync += If(command.valid & command.ready, was_write.eq(command.we))
        self.comb += [
            command.valid.eq(read.valid | write.valid),
            command.we.eq(write.valid & ~(read.valid & was_write)),
            read.ready.eq(command.ready & ~command.we),
            write.ready.eq(command.ready & command.we),
            channel.written.eq(write.ready),
        ]

        bank_width = geometry.banks.bit_length() - 1
        row_shift  = geometry.bank_shift + bank_width
        linear     = Signal(address_width)
        bank       = Signal(bank_width)
        row        = Signal(address_width - row_shift)
        self.comb += [
            linear.eq(Mux(command.we, write.address, read.address)*self._beats),
            bank.eq(reduce(xor, (linear[bit:bit + bank_width]
                for bit in range(geometry.bank_shift, address_width, bank_width)))),
            row.eq(linear[row_shift:] + offset//geometry.granule),
            command.address.eq(Cat(linear[:geometry.bank_shift], bank, row)),
            command.port.eq(Mux(command.we, self._choose_write_port(bank), 0)),
        ]

    def _choose_write_port(self, bank: Signal) -> Signal:
        if len(self._ports) == self._geometry.banks:
            return bank
        port, last_port = (Signal(max=max(len(self._ports), 2)) for _ in range(2))
        last_bank       = Signal.like(bank)
        if len(self._ports) > 1:
            self.comb += port.eq(last_port + (bank != last_bank))
            self.sync += If(self.channels[0].write.ready, last_port.eq(port), last_bank.eq(bank))
        return port

    def _add_crossbar_commands(self) -> None:
        command, ports = self.commands.source, self._ports
        sent = Signal()
        beat, is_last_beat = count_beats(self, sent, self._beats)

        # The crossbar hands a bank to another port, such as the CPU's, only when the bank falls idle.
        # So once another port has waited for `TENURE` clocks, send no more commands until ours have finished.
        unfinished = Signal(max=2*max(self.depth, len(ports)*self._per_port)*self._beats + 1)
        tenure     = Signal(max=TENURE + 1)
        was_write  = Signal()
        self.sync += [
            unfinished.eq(unfinished + sent - ports[0].rdata.valid - (Cat(port.wdata.ready for port in ports) != 0)),
            If(tenure == TENURE,
                If(unfinished == 0, tenure.eq(0)),
            ).Else(
                tenure.eq(Mux(self._contested, tenure + 1, 0)),
            ),
            If(sent, was_write.eq(command.we)),
        ]

        # LiteDRAM turns the data bus round whenever one direction pauses. Scattered writes pause all the time,
        # so reads that came among them would make it turn again and again.
        among_writes = was_write & ~command.we & (unfinished > _LAST_BEATS) if len(ports) > 1 else C(0)
        offers       = Signal()
        self.comb += [
            offers.eq(command.valid & ((beat != 0) | ((tenure != TENURE) & ~among_writes))),
            sent.eq(Cat(port.cmd.valid & port.cmd.ready for port in ports) != 0),
            command.ready.eq(sent & is_last_beat),
        ]
        for number, port in enumerate(ports):
            self.comb += [
                port.cmd.valid.eq(offers & (command.port == number)),
                port.cmd.we.eq(command.we),
                port.cmd.addr.eq(command.address | beat),
            ]

    def _add_write_data(self) -> None:
        """LiteDRAM ignores `wdata.valid`, and asks for the data of one port at a time.

        So one RAM has a ring for each port, with room for all the writes that the port can have.
        """
        write, ports, width = self.channels[0].write, self._ports, self._geometry.width
        ring_width = (self._per_port - 1).bit_length()
        word       = Cat(write.data, write.mask)
        rings      = Memory(len(word), len(ports) << ring_width, name="write_data")
        store      = rings.get_port(write_capable=True, mode=READ_FIRST)
        fetch      = rings.get_port(async_read=True)
        self.specials += rings, store, fetch

        beats = []
        for number, port in enumerate(ports):
            newest, oldest = Signal(ring_width), Signal(ring_width)
            beat, is_last_beat = count_beats(self, port.wdata.ready, self._beats)
            is_mine = self.commands.sink.port == number
            self.sync += [
                If(write.ready & is_mine, newest.eq(newest + 1)),
                If(port.wdata.ready & is_last_beat, oldest.eq(oldest + 1)),
            ]
            self.comb += [
                If(is_mine | (number == 0), store.adr.eq(newest | number << ring_width)),
                If(port.wdata.ready | (number == 0), fetch.adr.eq(oldest | number << ring_width)),
            ]
            beats.append(beat)

        beat = Signal.like(beats[0])
        data = Signal(width)
        mask = Signal(width//8)
        self.comb += [
            store.we.eq(write.ready),
            store.dat_w.eq(word),
            [If(port.wdata.ready | (number == 0), beat.eq(beats[number])) for number, port in enumerate(ports)],
            data.eq(Array(fetch.dat_r[n*width:(n + 1)*width] for n in range(self._beats))[beat]
                if self._beats > 1 else fetch.dat_r[:width]),
            mask.eq(Cat(Replicate(bit, len(mask)//self.cells) for bit in fetch.dat_r[self.word_width:])),
        ]
        for port in ports:
            self.comb += [
                port.wdata.valid.eq(1),
                port.wdata.data.eq(data),
                port.wdata.we.eq(mask),
            ]

    def _add_read_data(self) -> None:
        """LiteDRAM ignores `rdata.ready`. A reply cannot be held up either."""
        reply, rdata, width = self.channels[0].reply, self._ports[0].rdata, self._geometry.width
        _, is_last_beat = count_beats(self, rdata.valid, self._beats)
        self.comb += [port.rdata.ready.eq(1) for port in self._ports]
        self.sync += [
            reply.valid.eq(rdata.valid & is_last_beat),
            If(rdata.valid, reply.data.eq(Cat(reply.data[width:], rdata.data) if self._beats > 1 else rdata.data)),
        ]
