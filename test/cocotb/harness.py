# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What surrounds a generated module under cocotb: clocks, reset, random pauses, and a check of AXI's rules."""

import json
import logging
import os
import random
from pathlib import Path
from types import SimpleNamespace

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiStreamBus, AxiStreamFrame, AxiStreamSink, AxiStreamSource

from litex_conflation.engines import make_config
from litex_conflation.host import CSRMap, TrackerDriver

# The design comes through the environment. Importing the generator would make cocotb recompile LiteX, for seconds.
SETTINGS = SimpleNamespace(**json.loads(os.environ["DESIGN"]))
CONFIG   = make_config(**SETTINGS.config)


def pauses(chance):
    """Pauses of about this share of the clocks: most are single, and a few are long."""
    while True:
        if random.random() < chance/40:
            yield from [True]*random.randint(5, 25)
        yield random.random() < chance


def pause_channels(model, chance):
    for side, channels in ((model.write_if, ("aw", "w", "b")), (model.read_if, ("ar", "r"))):
        for channel in channels:
            getattr(side, f"{channel}_channel").set_pause_generator(pauses(chance))


def make_events(count):
    """Keys that recur at every distance, the two end keys among them, and their weights."""
    top  = 2**CONFIG.key_width - 1
    keys = [0, top]
    while len(keys) < count:
        recent = keys[-random.randint(1, min(len(keys), 3*CONFIG.schedule.gap))]
        keys.append(random.choice([recent, recent, recent ^ 1, random.randint(0, top)]))
        if CONFIG._record and len(set(keys)) > CONFIG.capacity:
            keys[-1] = random.choice(keys[:-1])
    weights = [random.choice([1, CONFIG.max_weight, random.randint(1, CONFIG.max_weight)]) for _ in keys]
    return np.array(keys, object if CONFIG._record else int), np.array(weights)


def pack_events(keys, weights):
    """TDATA as the reference describes it, with noise in the bits that are to be ignored."""
    def padded(value, width):
        return int(value) | random.randrange(2**(-width % 8)) << width
    start = -(-CONFIG.key_width//8)*8
    return [padded(key, CONFIG.key_width) | (padded(weight, CONFIG.weight_width) << start if CONFIG.weight_width else 0)
        for key, weight in zip(keys, weights, strict=True)]


async def check_outputs(dut, channels):
    """Once valid, each of these channels keeps its valid and a known payload until it is taken."""
    signals = [(prefix, getattr(dut, f"{prefix}valid"), getattr(dut, f"{prefix}ready"),
        [getattr(dut, prefix + field) for field in fields]) for prefix, fields in channels.items()]
    waiting = {}
    while True:
        await RisingEdge(dut.clk)
        if dut.rst.value:
            waiting.clear()
            continue
        for prefix, valid, ready, fields in signals:
            payload = [int(field.value) for field in fields] if int(valid.value) else None
            assert waiting.pop(prefix, payload) == payload, f"{prefix} changed before it was taken"
            if payload is not None and not ready.value:
                waiting[prefix] = payload


class SideBySideSource(AxiStreamSource):
    """Takes the same words as a source of single events, and leaves a random third of the places empty."""
    async def send(self, words):
        size, data, keep = self.byte_lanes//CONFIG.sink_events, b"", []
        for word in words:
            empty = random.choice([0, 0, 0, 0, 1, 2])*size
            data += random.randbytes(empty) + word.to_bytes(size, "little")
            keep += [0]*empty + [1]*size
        await super().send(AxiStreamFrame(data, tkeep=keep))


class Harness:
    def __init__(self, dut, *, pause=0.2):
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        self.dut       = dut
        self.event_clk = dut.s_axis_clk if SETTINGS.event_clk_freq else dut.clk
        dut.rst.setimmediatevalue(1)
        bus         = AxiStreamBus.from_prefix(dut, "s_axis")
        self.source = (SideBySideSource(bus, self.event_clk) if CONFIG.sink_events > 1 else
            AxiStreamSource(bus, self.event_clk, byte_lanes=None if SETTINGS.core == "flows" else 1))
        if pause:
            self.source.set_pause_generator(pauses(pause))

    async def start(self, channels):
        self.source.bus.tdata.value = 0
        for clock, frequency in {self.dut.clk: SETTINGS.clk_freq, self.event_clk: SETTINGS.event_clk_freq}.items():
            period = 2*round(5e11/(frequency or SETTINGS.clk_freq))
            cocotb.start_soon(Clock(clock, period, "ps").start(start_high=False))
        await self.reset()
        cocotb.start_soon(check_outputs(self.dut, channels))

    async def reset(self):
        self.dut.rst.value = 1
        await ClockCycles(self.dut.clk, 8)
        self.dut.rst.value = 0


class TrackerHarness(Harness):
    """Also the host driver's `Bus`. The driver blocks, so it runs in a thread: see `call`."""
    def __init__(self, dut, *, pause=0.2):
        super().__init__(dut, pause=pause)
        self.csr_map = CSRMap.load(Path(SETTINGS.folder)/"csr.csv")
        self.master  = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, dut.rst)
        if pause:
            pause_channels(self.master, pause)
        dut.trigger.value = 0

    async def start(self, *, memory_ready=True):
        request  = ("addr", "len", "size", "burst", "id")
        channels = {"s_axil_r": ("data", "resp"), "s_axil_b": ("resp",)} | {
            "axi":    {"m_axi_ar": request, "m_axi_aw": request, "m_axi_w": ("data", "strb", "last")},
            "native": {"memory_read_": ("address", "modify"), "memory_write_": ("address", "data", "mask")},
            "onchip": {},
        }[SETTINGS.memory] | ({"m_axis_t": ("data", "last")} if SETTINGS.with_stream else {})
        if SETTINGS.memory != "onchip":
            self.dut.memory_ready.value = memory_ready
        await super().start(channels)
        self.driver = await self.call(lambda: TrackerDriver(self, self.csr_map))

    async def call(self, job):
        return await cocotb.external(job)()

    @cocotb.function
    async def read(self, address, length):
        return await self.master.read_dwords(address - SETTINGS.base_address, length)

    @cocotb.function
    async def write(self, address, words):
        await self.master.write_dwords(address - SETTINGS.base_address, words)

    @cocotb.function
    async def pause(self, seconds):
        await ClockCycles(self.dut.clk, 10)

    async def get(self, register):
        return await self.call(lambda: self.csr_map.read(self, f"{self.driver.name}_{register}"))

    async def set(self, register, value):
        await self.call(lambda: self.csr_map.write(self, f"{self.driver.name}_{register}", value))

    async def snapshot(self, **options):
        """The first event's number, the number after the last one's, and every key's count."""
        def job():
            if CONFIG._record:
                with self.driver.snapshot(**options) as snapshot:
                    return snapshot.start, snapshot.events, snapshot.read()
            counts = np.zeros(2**CONFIG.key_width, np.uint64)
            with self.driver.snapshot(**options) as snapshot:
                for keys, found in snapshot.pages():
                    counts[keys] = found
            return snapshot.start, snapshot.events, counts
        return await self.call(job)


class StreamHarness(TrackerHarness):
    """A `PacketBus`."""
    def __init__(self, dut):
        super().__init__(dut)
        self.received = 0
        self.sink     = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, dut.rst)
        self.sink.set_pause_generator(pauses(0.3))

    def packet_room(self, name):
        return 3

    @cocotb.function
    async def receive_packets(self, seconds):
        await ClockCycles(self.dut.clk, 100)
        self.received += self.sink.count()
        return [bytes(self.sink.recv_nowait().tdata) for _ in range(self.sink.count())]
