# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The rates that the core must reach, in modelled clocks. docs/performance.md has them for long runs."""

import dataclasses

import numpy as np
import pytest

from litex_conflation.common import BASELINES
from litex_conflation.protocol import Command, Refusal, State
from litex_conflation.sim.streams.patterns import make_pattern
from test.helpers import systems
from test.helpers.bench import open_bench

MAIN_RAM = 0x4000_0000
SYSTEMS  = {"ideal": systems.IDEAL, "ddr4": systems.DDR4, "rldram3": systems.RLDRAM3, "onchip": systems.TINY}


@pytest.fixture
def bench(memory):
    """A new, initialised bench. On a used one, a rate would depend on where its clocks and its refresh stand."""
    with open_bench(SYSTEMS[memory]) as bench:
        bench.restart()
        yield bench


on_ddr4 = pytest.mark.parametrize("memory", ["ddr4"])


def pattern(bench, name, count, **options):
    chunks = make_pattern(name, count=count, key_width=bench.system.config.key_width, **options)
    return np.concatenate([keys for keys, _ in chunks])


def with_queue(system, queue):
    return dataclasses.replace(system, config=dataclasses.replace(system.config, queue=queue))


@pytest.mark.parametrize("name", ["uniform", "zipf", "single", "sweep"])
@pytest.mark.parametrize("memory", ["ideal", "onchip"])
def test_one_event_on_every_clock(bench, memory, name):
    assert bench.rate(pattern(bench, name, 500_000 if memory == "ideal" else 50_000)) >= 0.999
    status = bench.driver.status()
    assert (status.stalls, status.dropped) == (0, 0)


@pytest.mark.full
@pytest.mark.parametrize("queue", ["dsp48e2", "dsp48e1", "cam", "mac"])
def test_the_other_queues_too(queue):
    with open_bench(with_queue(systems.IDEAL, queue)) as bench:
        bench.restart()
        for name in ("single", "sweep", "uniform"):
            bench.rate(pattern(bench, name, 20_000))
        assert bench.driver.status().stalls == 0


@pytest.mark.parametrize("memory, name, count, least", [
    ("ddr4", "single", 50_000, 0.99), ("ddr4", "uniform", 40_000, 0.20), ("ddr4", "sweep", 50_000, 0.99),
    pytest.param("rldram3", "single", 80_000, 0.99, marks=pytest.mark.full),
])
def test_rates(bench, name, count, least):
    assert bench.rate(pattern(bench, name, count)) >= least


@pytest.mark.full
@pytest.mark.parametrize("memory", ["rldram3"])
def test_rldram3_command_slots(bench):
    cycles = 60_000/bench.rate(pattern(bench, "uniform", 60_000))
    status = bench.driver.status()
    assert (status.reads + status.writes)/(cycles/375e6*4*133.25e6) >= 0.60


@on_ddr4
def test_no_stride_is_much_slower_than_uniform(bench):
    least = 0.8*bench.rate(pattern(bench, "uniform", 5000))
    rates = {bit: bench.rate(pattern(bench, "sweep", 3000, stride=2**bit)) for bit in range(1, 13)}
    assert min(rates.values()) >= least, rates


@pytest.mark.full
@pytest.mark.parametrize("baseline", BASELINES)
@on_ddr4
def test_against_a_baseline(bench, baseline):
    with open_bench(with_queue(systems.DDR4, baseline)) as other:
        other.restart()
        for name, count, factor in [("uniform", 20_000, 0.98), ("zipf", 20_000, 0.98), ("sweep", 30_000, 0.98),
            ("single", 5000, 20)]:
            keys = pattern(other, name, count)
            assert bench.rate(keys) >= factor*other.rate(keys), name


@pytest.mark.full
@pytest.mark.parametrize("baseline", BASELINES)
def test_a_baseline_is_exact_and_waits_for_a_repeated_key(baseline):
    with open_bench(dataclasses.replace(with_queue(systems.TINY, baseline), with_backpressure=True)) as bench:
        bench.restart()
        assert bench.rate(pattern(bench, "single", 200)) < 0.2 < 0.8 < bench.rate(pattern(bench, "uniform", 5000))


@pytest.mark.parametrize("memory, name", [
    ("ideal", "uniform"), ("ddr4", "uniform"), ("ddr4", "sweep"), ("ddr4", "single"),
    pytest.param("rldram3", "uniform", marks=pytest.mark.full)])
def test_a_scan_under_load_ends_and_costs_the_stream_little(bench, name):
    keys  = pattern(bench, name, 30_000)
    alone = bench.rate(keys)
    bench.hold()
    bench.set("scan_first", 0)
    bench.set("scan_last", 1023)
    bench.set("scan_min", 2**40)
    bench.play(keys)
    scans = 0
    while not bench.get("rig_done"):
        assert bench.command(Command.SCAN) == Refusal.NONE
        bench.until(lambda: not bench.fields("page")["busy"], step=1)
        scans += 1
    bench.run(20_000)
    assert len(keys)/bench.get("rig_cycles") >= 0.85*alone and scans >= 3


@pytest.mark.parametrize("name", ["uniform", "sweep", "single", "scan", "init"])
@on_ddr4
def test_the_cpu_gets_its_turn(bench, name):
    if name == "scan":
        bench.hold()
        bench.set("scan_min", 2**40)
        bench.command(Command.SCAN)
    elif name == "init":
        bench.command(Command.INIT)
    else:
        bench.play(pattern(bench, name, 100_000))
    bench.run(3000)
    waits = []
    for bank in range(16):
        address, start = MAIN_RAM + 8192*bank, bench.cycles
        bench.write(address, [bank + 77])
        assert bench.read(address, 1) == [bank + 77]
        waits.append((bench.cycles - start)/2)
    assert bench.state == State.INITIALISING or bench.fields("page")["busy"] or not bench.get("rig_done")
    assert max(waits) <= 400


@pytest.mark.parametrize("memory, keys_per_clock", [
    ("ddr4", 4), ("ideal", 1),
    pytest.param("rldram3", 0.66*4*133.25/125, marks=pytest.mark.full)]) # The model's rate for one direction.
def test_init_and_scan_run_near_the_sequential_rate(bench, keys_per_clock):
    most = 2**bench.system.config.key_width/keys_per_clock/0.7
    bench.command(Command.INIT)
    assert bench.until(lambda: bench.state == State.COUNTING) <= most
    bench.hold()
    for name, value in [("scan_first", 0), ("scan_last", 2**32 - 1), ("scan_min", 1)]:
        bench.set(name, value)
    bench.command(Command.SCAN)
    assert bench.until(lambda: bench.fields("page")["valid"]) <= most
