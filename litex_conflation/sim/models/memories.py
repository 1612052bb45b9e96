# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The simulated memories."""

import math

from litedram.phy.model import SDRAMPHYModel
from litex.soc.integration.soc import LiteXSoC
from litex.soc.interconnect import stream
from litex.soc.interconnect.csr import CSRStorage
from migen import READ_FIRST, Cat, ClockSignal, Finish, If, Instance, Memory, Mux, ResetSignal, Signal

from litex_conflation.common import Config, Layout
from litex_conflation.common._records import MAX_WIDE_KEY_WIDTH
from litex_conflation.memory import onchip
from litex_conflation.memory._drams import DRAMS
from litex_conflation.memory.port import MemoryPort
from litex_conflation.memory.reserve import MIN_MAIN_RAM
from litex_conflation.memory.rldram3 import ADDRESS_WIDTH, BANK_WIDTH, RLDRAM3Memory, user_interface
from litex_conflation.table.counter import cell_width, table_bytes

MAX_TABLE_BYTES = 2**30


def widest_key(config: Config, memory: str) -> int:
    """The most key bits that a memory has room for. A DRAM keeps its lower half for the CPU."""
    if config._record:
        return MAX_WIDE_KEY_WIDTH
    if memory in ("rldram3", "onchip"):
        return ADDRESS_WIDTH + BANK_WIDTH if memory == "rldram3" else onchip.MAX_KEY_WIDTH
    return ((DRAMS[memory].size//2 if memory in DRAMS else MAX_TABLE_BYTES)*8//cell_width(config)).bit_length() - 1


def add_dram(soc: LiteXSoC, config: Config, memory: str, *, clk_freq: float, l2_cache_size: int,
    extra: int = 0) -> None:
    """LiteDRAM's controller on its own PHY model, for one of `DRAMS`."""
    dram, part = DRAMS[memory], DRAMS[memory].part
    if memory != "sdram":
        # Model only the rows that are needed. That changes no timing, and saves gigabytes of RAM. There are
        # at least 2048, because the controller needs address pin A10.
        needed = table_bytes(config) + config.region.bulk_bytes + extra + MIN_MAIN_RAM
        rows   = min(1 << (needed - 1).bit_length(), dram.size)//dram.row_bytes
        part   = type(part.__name__, (part,), {"nrows": max(rows, 2048)})
    module     = part(clk_freq, dram.ratio)
    soc.sdrphy = SDRAMPHYModel(module, data_width=dram.data_width, clk_freq=clk_freq)
    soc.add_sdram("sdram", phy=soc.sdrphy, module=module, size=2**30, l2_cache_size=l2_cache_size)


def simulated_rldram3(config: Config, *, clk_freq: float) -> RLDRAM3Memory:
    """The RLDRAM 3 back end on the model of the controller, whose user clock is the domain `rldram3`."""
    ui     = user_interface()
    memory = RLDRAM3Memory(config, ui)
    inputs = {"cmd_en", "cmd", "addr", "ba", "wr_en", "wr_data", "wr_dm"}

    def memory_clocks(seconds: float) -> int:
        return math.ceil(seconds*4*clk_freq - 0.25)

    memory.specials += Instance("rldram3_model",
        p_ADDRESS_BITS     = min(memory.address_width, ADDRESS_WIDTH),
        p_TRC              = memory_clocks(8e-9),
        p_REFRESH_INTERVAL = memory_clocks(488e-9),
        p_REFRESH_PAUSE    = memory_clocks(159e-9),
        i_clk              = ClockSignal("rldram3"),
        i_rst              = ResetSignal("rldram3"),
        **{f"{'i' if name in inputs else 'o'}_{name}": getattr(ui, name) for name, _ in ui.layout})
    return memory


class IdealMemory(MemoryPort):
    """A read and a write on every clock, with latencies and random stalls that CSRs set.

    A read takes its data when it is accepted, and a write lands only at the end of its latency: the
    worst case for a hazard. Words never written read as all ones, because the RAM holds the data inverted.
    An access outside the region ends the simulation.
    """
    def __init__(self, config: Config) -> None:
        super().__init__(config, depth=max(256, 1 << config.schedule.gap.bit_length()))
        self.latency       = CSRStorage(12, name="latency", reset=100, description="Clocks from a read to its reply.")
        self.write_latency = CSRStorage(12, name="write_latency", description="Clocks until a write lands.")
        self.stall         = CSRStorage(8,  name="stall", description="Chance, in 256ths, that a command must wait.")
        self.garble        = CSRStorage(32, name="garble", description="Bits to flip in each word read from a log.")
        channel, = self.channels

        # # #

        ram   = Memory(self.used_width, 2**self.address_width, name="inverted")
        write = ram.get_port(write_capable=True, mode=READ_FIRST)
        read  = ram.get_port(async_read=True)
        self.specials += ram, write, read

        now   = Signal(32)
        noise = Signal(32, reset=1)
        self.sync += [
            now.eq(now + 1),
            noise.eq(noise*1664525 + 1013904223),
        ]

        def delay(command: stream.Endpoint, layout: Layout, latency: Signal, chance: Signal) -> stream.SyncFIFO:
            fifo = stream.SyncFIFO([("sent", 32), *layout], self.depth)
            age  = Signal(32)
            self.submodules += fifo
            self.comb += [
                command.ready.eq(chance >= self.stall.storage),
                fifo.sink.valid.eq(command.valid & command.ready),
                fifo.sink.sent.eq(now),
                age.eq(now - fifo.source.sent),
                fifo.source.ready.eq(fifo.source.valid & (age >= latency)),
            ]
            return fifo

        self.sync += [If(command.valid & (command.address >= self.words), Finish())
            for command in (channel.read, channel.write)]

        data    = ("data", self.used_width)
        replies = delay(channel.read, [data], self.latency.storage, noise[24:])
        writes  = delay(channel.write, [("address", self.address_width), data], self.write_latency.storage,
            noise[16:24])
        self.comb += [
            self.ready.eq(1),
            read.adr.eq(channel.read.address),
            replies.sink.data.eq(~read.dat_r ^ Mux(channel.read.address >= self.bulk_start, self.garble.storage, 0)),
            channel.reply.valid.eq(replies.source.ready),
            channel.reply.data.eq(replies.source.data),
            Cat(writes.sink.address, writes.sink.data).eq(Cat(channel.write.address, channel.write.data)),
            write.we.eq(writes.source.ready),
            write.adr.eq(writes.source.address),
            write.dat_w.eq(~writes.source.data),
            channel.written.eq(write.we),
        ]
