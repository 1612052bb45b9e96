# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

import random
from types import SimpleNamespace

import pytest
from migen import passive, run_simulation

from litex_conflation.common import Config, UsageError
from litex_conflation.frontend.source import DEFAULT_SEED, RandomSource, add_random_source
from litex_conflation.host.sequence import source_events
from litex_conflation.toolchain.verilog import to_verilog
from litex_conflation.toolchain.yosys import synthesise

CONFIG = Config(key_width=12, weight_width=5)
CLOCKS = {"one clock": None, "fast events": 6, "slow events": 74}


def expected(count, seed=DEFAULT_SEED, mask=2**32 - 1):
    keys, weights = source_events(seed=seed, count=count, mask=mask, key_width=12, weight_width=5)
    return list(zip(keys.tolist(), weights.tolist(), strict=True))


class Bench:
    def __init__(self, period, stall=0.0):
        self.domain = "event" if period else "sys"
        self.clocks = {"sys": 20, self.domain: period or 20}
        self.dut    = RandomSource(CONFIG, clock_domain=self.domain)
        self.stall  = stall
        self.events = []
        self.times  = []

    @passive
    def sink(self):
        rng, source, offered = random.Random(1), self.dut.source, None
        for clock in range(20_000):
            yield source.ready.eq(rng.random() >= self.stall)
            yield
            event = ((yield source.key), (yield source.weight)) if (yield source.valid) else None
            assert offered in (None, event), "an event was withdrawn"
            offered = event
            if event and (yield source.ready):
                self.events.append(event)
                self.times.append(clock)
                offered = None
        raise TimeoutError

    def start(self, **settings):
        for name, value in settings.items():
            yield from getattr(self.dut, name).write(value)
        yield from self.dut.control.write(1)

    def finish(self):
        while (yield self.dut.running.status):
            yield
        return (yield self.dut.sent.status)

    def run(self, script):
        generators = {"sys": [script]}
        generators.setdefault(self.domain, []).append(self.sink())
        run_simulation(self.dut, generators, clocks=self.clocks)


def test_sequence_is_marsaglias():
    # The seed and first output of xor32() in "Xorshift RNGs", then the recurrence word by word.
    states = source_events(seed=2463534242, count=1000, key_width=32)[0].tolist()
    assert states[:2] == [2463534242, 723471715]
    for x, following in zip(states, states[1:], strict=False):
        x ^= x << 13 & 0xffffffff
        x ^= x >> 17
        assert following == x ^ x << 5 & 0xffffffff
    assert expected(0) == []


@pytest.mark.parametrize("period", CLOCKS.values(), ids=CLOCKS)
def test_counted_runs_under_back_pressure(period):
    bench = Bench(period, stall=0.4)
    def script():
        for count, seed, mask in [(1, 5, 0xfff), (2, 0xdeadbeef, 0xfff), (3, 7, 0), (40, 99, 0xa5a)]:
            bench.events.clear()
            yield from bench.start(count=count, seed=seed, mask=mask)
            assert (yield from bench.finish()) == count
            assert bench.events == expected(count, seed, mask)
    bench.run(script())


@pytest.mark.parametrize("pace", [0, 1, 2, 7])
def test_pace(pace):
    bench = Bench(6)
    def script():
        yield from bench.start(count=12, pace=pace)
        yield from bench.finish()
    bench.run(script())
    assert [time - bench.times[0] for time in bench.times] == [i*(pace + 1) for i in range(12)]


@pytest.mark.parametrize("period", CLOCKS.values(), ids=CLOCKS)
def test_endless_run_stops_and_the_last_of_many_commands_wins(period):
    bench = Bench(period, stall=0.5)
    def script():
        yield from bench.start(count=0)
        while len(bench.events) < 20:
            yield
        yield from bench.dut.control.write(0)
        sent = yield from bench.finish()
        assert bench.events == expected(sent)

        for run in [1, 0]*10:
            yield from bench.dut.control.write(run)
        yield from bench.start(count=9, seed=3)
        assert (yield from bench.finish()) == 9
        assert bench.events[-9:] == expected(9, seed=3)
    bench.run(script())


@pytest.mark.full
def test_event_domain_is_at_most_three_luts_deep():
    dut   = RandomSource(Config(key_width=24, weight_width=16), clock_domain="event")
    wires = [dut.source.valid, dut.source.ready, dut.source.key, dut.source.weight, dut.control.re, dut.control.storage,
        *(csr.storage for csr in (dut.seed, dut.count, dut.mask, dut.pace)), dut.running.status, dut.sent.status]
    dut.comb += dut.control.fields.run.eq(dut.control.storage) # A SoC's CSR bank would do this.
    path = synthesise(to_verilog(dut, {f"port{n}": wire for n, wire in enumerate(wires)})).deepest_path("event_clk")
    assert 0 < path.levels <= 3, str(path)


def test_source_needs_its_tracker():
    with pytest.raises(UsageError, match="no tracker named 'flows'"):
        add_random_source(SimpleNamespace(), name="flows")
