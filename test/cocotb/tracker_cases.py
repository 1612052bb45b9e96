# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A generated tracker, read by the real host driver. gen/test_cocotb.py picks the cases for each design."""

import random
from collections import Counter

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge
from cocotb.types import LogicArray
from cocotbext.axi import AxiBus, AxiRam
from harness import CONFIG, SETTINGS, StreamHarness, TrackerHarness, make_events, pack_events, pause_channels
from memories import LateAXIMemory, LateNativeMemory

from litex_conflation.protocol import TOKEN_GATEWARE, TOKEN_HOST, Command, State, pack, unpack

SIZE  = SETTINGS.region_bytes
FAULT = 0b1000

case = cocotb.test(timeout_time=1, timeout_unit="ms")


def check(snapshot, keys, weights):
    start, end, counts = snapshot
    if CONFIG._record:
        sums = Counter()
        for key, weight in zip(keys[start:end], weights[start:end].tolist(), strict=True):
            sums[key] += weight
        assert dict(counts.items()) == sums
        assert dict(zip(counts, counts.events, strict=True)) == Counter(keys[start:end])
        return
    expected = np.zeros(len(counts), np.uint64)
    np.add.at(expected, keys[start:end], weights[start:end].astype(np.uint64))
    assert np.array_equal(counts, expected), f"wrong counts for the keys {np.flatnonzero(counts != expected)}"


async def count_exactly(bench, *, burst=300):
    """Snapshots under load, kept and cleared in turn. Each must be the part of the stream that it claims."""
    keys, weights = make_events(4*burst)
    words = pack_events(keys, weights)
    start = 0
    for number, clear in enumerate((False, True, False)):
        # Half of a burst goes ahead of the snapshot. The rest trickles in while it is taken and read.
        await bench.source.send(words[number*burst:number*burst + burst//2])
        await bench.source.wait()
        trickle  = cocotb.start_soon(send_slowly(bench, words[number*burst + burst//2:(number + 1)*burst]))
        snapshot = await bench.snapshot(clear=clear)
        await trickle
        assert snapshot[0] == start and number*burst + burst//2 <= snapshot[1] < (number + 1)*burst
        check(snapshot, keys, weights)
        start = snapshot[1] if clear else start

    await bench.source.send(words[3*burst:])
    await bench.source.wait()
    snapshot = await bench.snapshot()
    assert snapshot[:2] == (start, len(keys))
    check(snapshot, keys, weights)
    status = await bench.call(bench.driver.status)
    assert (status.events, status.dropped, status.memory_error) == (len(keys), 0, False)


async def send_slowly(bench, words):
    for first in range(0, len(words), 10):
        await bench.source.send(words[first:first + 10])
        await ClockCycles(bench.dut.clk, 60)
    await bench.source.wait()


async def await_state(bench, state):
    while await bench.get("status") & 7 != state:
        pass


@case
async def axi_ram(dut):
    bench = TrackerHarness(dut)
    ram   = AxiRam(AxiBus.from_prefix(dut, "m_axi"), dut.clk, dut.rst, size=2**min(SETTINGS.axi_address_width, 48))
    pause_channels(ram, 0.2)
    low, high = SETTINGS.axi_origin - 1024, SETTINGS.axi_origin + SIZE
    noise     = random.randbytes(SIZE + 2048)
    ram.write(low, noise)
    await bench.start()
    await count_exactly(bench)
    assert (ram.read(low, 1024), ram.read(high, 1024)) == (noise[:1024], noise[-1024:])


@case
async def late_writes(dut):
    bench = TrackerHarness(dut)
    LateAXIMemory(dut, origin=SETTINGS.axi_origin, size=SIZE)
    await bench.start()
    await count_exactly(bench)


@case
async def very_late_writes(dut):
    """Each write lands long after the log engine could have read it back. The traffic must be in bursts."""
    bench  = TrackerHarness(dut)
    memory = LateAXIMemory(dut, origin=SETTINGS.axi_origin, size=SIZE, write_delay=(150, 300))
    await bench.start()
    await count_exactly(bench)
    for bursts in memory.bursts.values():
        in_table = [beats for offset, beats in bursts if offset < SIZE - CONFIG.log_size]
        in_log   = [beats for offset, beats in bursts if offset >= SIZE - CONFIG.log_size]
        assert max(in_table) == 16 and np.mean(in_log) >= 3


@case
async def native(dut):
    bench = TrackerHarness(dut)
    LateNativeMemory(dut, size=SIZE)
    dut.memory_error.value = 0
    await bench.start()
    await bench.call(bench.driver.init)
    await count_exactly(bench)
    for level in (1, 0):
        dut.memory_error.value = level
        await RisingEdge(dut.clk)
    assert (await bench.call(bench.driver.status)).memory_error


@case
async def own_memory(dut):
    bench = TrackerHarness(dut)
    await bench.start()
    await count_exactly(bench)


@case
async def short_page(dut):
    bench = TrackerHarness(dut)
    await bench.start()
    await count_exactly(bench, burst=150)
    await bench.set("command", pack("command", opcode=Command.TAKE, token=TOKEN_HOST))
    await await_state(bench, State.HELD)
    await bench.set("scan_first", 0)
    await bench.set("command", pack("command", opcode=Command.SCAN, token=TOKEN_HOST))
    await ClockCycles(dut.clk, 200)
    page = unpack("page", await bench.get("page"))
    assert (page["valid"], page["entries"], page["more"]) == (1, CONFIG.page_entries, 1)


@case
async def every_clock(dut):
    """The default queue is just long enough for a key that comes again as soon as it cannot be merged."""
    bench = TrackerHarness(dut, pause=0)
    await bench.start()
    await await_state(bench, State.COUNTING)
    keys = np.concatenate([np.arange(120) % period for period in range(1, 10)])
    await bench.source.send(pack_events(keys, np.ones_like(keys)))
    await bench.source.wait()
    check(await bench.snapshot(), keys, np.ones_like(keys))
    assert await bench.get("stalls") == 0 < await bench.get("merged")


@case
async def no_statistics(dut):
    bench = TrackerHarness(dut)
    await bench.start()
    await count_exactly(bench, burst=150)
    assert [await bench.get(name) for name in ("merged", "stalls", "reads", "writes")] == [0]*4


@case
async def error_responses(dut):
    bench  = TrackerHarness(dut)
    memory = LateAXIMemory(dut, origin=SETTINGS.axi_origin, size=SIZE, write_delay=(1, 4))
    await bench.start(memory_ready=False)
    await ClockCycles(dut.clk, 50)
    assert await bench.get("status") == State.UNINITIALISED and not dut.m_axi_awvalid.value
    dut.memory_ready.value = 1
    await bench.set("ev_enable", FAULT)
    for channel in "rb":
        await bench.call(bench.driver.init)
        await bench.set("ev_pending", FAULT)
        assert not (await bench.call(bench.driver.status)).memory_error and not dut.irq.value
        memory.failing.add(channel)
        await bench.source.send([1])
        await RisingEdge(dut.irq)
        assert not memory.failing and (await bench.call(bench.driver.status)).memory_error


@case
async def full_rate(dut):
    """A memory with a long round trip, but no pauses, takes an update on every clock."""
    bench = TrackerHarness(dut, pause=0)
    LateAXIMemory(dut, origin=SETTINGS.axi_origin, size=SIZE, pause=0, read_delay=(15, 15), write_delay=(15, 15))
    await bench.start()
    await await_state(bench, State.COUNTING)
    keys = np.arange(1500) % 2**CONFIG.key_width
    await bench.source.send(pack_events(keys, np.ones_like(keys)))
    await RisingEdge(dut.m_axi_bvalid)
    await ClockCycles(dut.clk, len(keys) + 10)
    assert await bench.get("writes") == len(keys)


@case
async def cannot_wait(dut):
    """Events before INIT count as dropped. After it, on-chip memory takes them all."""
    bench = TrackerHarness(dut, pause=0)
    await bench.start()
    await bench.source.send([5]*20)
    await bench.source.wait()
    await bench.call(bench.driver.init)
    keys, weights = make_events(1500)
    await bench.source.send(pack_events(keys, weights))

    await ClockCycles(dut.clk, 400)
    dut.trigger.value = 1
    await RisingEdge(dut.clk)
    while not dut.triggered.value:
        await RisingEdge(dut.clk)
    dut.trigger.value = 0
    assert await bench.get("owner") == TOKEN_GATEWARE
    snapshot = await bench.snapshot(take_over=True)
    assert 395 <= snapshot[1] <= 420
    check(snapshot, keys, weights)

    await bench.source.wait()
    snapshot = await bench.snapshot()
    assert (snapshot[1], await bench.get("dropped")) == (len(keys), 20)
    check(snapshot, keys, weights)


@case
async def unmapped_addresses(dut):
    """An access to an unmapped address gets an answer, and changes nothing."""
    bench = TrackerHarness(dut)
    await bench.start()
    command = bench.csr_map.register(f"{bench.driver.name}_command").address - SETTINGS.base_address
    for offset in (0x7fc, 0x800 + command, 0x3ffc, 0x7ffc):
        await bench.master.write_dword(offset, 0xffffffff)
        assert await bench.master.read_dword(offset) == 0
    await bench.master.write_dword(0x4000 + command, 0xffffffff)
    assert await bench.get("refused") == 0


@case
async def frames(dut):
    """Each packet's TLAST is a marker. One packet finds the gate's pin low, and is not counted."""
    dut.gate.value, dut.marker.value = 1, 0
    bench = TrackerHarness(dut)
    await bench.start()
    await bench.call(bench.driver.init)
    await bench.call(lambda: bench.driver.frames.start(marker=True))
    keys, weights = make_events(160)
    for number, words in enumerate(np.split(np.array(pack_events(keys, weights)), 4)):
        await ClockCycles(dut.clk, 600)
        dut.gate.value = number != 2
        await bench.source.send(words.tolist())
        await bench.source.wait()
    await ClockCycles(dut.clk, 50)

    # A write to the page or the ring is answered and ignored, whatever the idle read address is.
    dut.s_axil_araddr.value = LogicArray("X"*len(dut.s_axil_araddr))
    for offset in (0x4000, 0x7000):
        await bench.master.write_dword(offset, 1)

    first, *packets, last = await bench.call(lambda: list(bench.driver.frames.read(until=lambda: True)))
    assert first.info.partial and last.info.partial and first.total == last.total == 0
    assert [frame.info.partial for frame in packets] == [True, False, False, False]
    assert [frame.info.event_count for frame in packets] == [40, 40, 0, 40]
    for number in (0, 1, 3):
        check((40*number, 40*number + 40, packets[number].to_numpy()), keys, weights)


@case
async def packets(dut):
    """The snapshots leave through `m_axis`, which pauses at random."""
    bench = StreamHarness(dut)
    LateAXIMemory(dut, origin=SETTINGS.axi_origin, size=SIZE)
    await bench.start()
    await count_exactly(bench)
    assert bench.received >= 4 and await bench.get("page") == 0
