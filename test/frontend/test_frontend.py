# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The binner and the merger, in Migen's simulator, against plain Python."""

import itertools
import random

import pytest
from litex.gen import LiteXModule
from litex.gen.sim import passive, run_simulation
from litex.soc.interconnect.csr_bus import CSRBank, Interface

from litex_conflation.common import Config, UsageError
from litex_conflation.frontend import Binner, Binner2D, Merger
from litex_conflation.toolchain.verilog import to_verilog
from litex_conflation.toolchain.yosys import synthesise


def send(sink, beats, *, pause=0.0, seed=0):
    chance = random.Random(seed)
    for beat in beats:
        while chance.random() < pause:
            yield sink.valid.eq(0)
            yield
        yield sink.valid.eq(1)
        yield [getattr(sink, field).eq(value % 2**len(getattr(sink, field))) for field, value in beat.items()]
        yield
        while not (yield sink.ready):
            yield
    yield sink.valid.eq(0)


def receive(source, count, log, *, pause=0.0):
    """Log the clock, key and weight of `count` events. This is the watchdog, too."""
    chance = random.Random(99)
    for clock in range(20*count + 100):
        yield source.ready.eq(chance.random() >= pause)
        yield
        if (yield source.valid) and (yield source.ready):
            log.append((clock, (yield source.key), (yield source.weight) if hasattr(source, "weight") else 1))
        if len(log) >= count and clock > log[-1][0] + 20:
            assert len(log) == count
            return
    raise TimeoutError(f"{len(log)} of {count} events arrived")

# Binner -------------------------------------------------------------------------------------------

def key_of(sample, *, key_width, offset, shift):
    return min(max((sample - offset)//2**shift + 1, 0), 2**key_width - 1)


def interesting_samples(width, signed, *, key_width, offset, shift):
    """Samples to try: every value if there are few, else both sides of each bin's edge and each higher power of 2."""
    low = -2**(width - 1) if signed else 0
    if width <= 6:
        return list(range(low, low + 2**width))
    edges  = [offset + key*2**shift for key in range(2**key_width + 1)] + [low + 1, low + 2**width, 0]
    edges += [offset + sign*2**bit for bit in range(width) for sign in (1, -1)]
    return [sample for edge in edges for sample in (edge - 1, edge) if low <= sample < low + 2**width]


@pytest.mark.parametrize("with_csr", [False, True])
@pytest.mark.parametrize("width, signed, key_width, offset, shift", [
    (6,  False, 3, 5,          2),
    (6,  False, 8, 0,          0), # The keys have room to spare.
    (6,  False, 6, 0,          0),
    (6,  False, 2, 63,         5),
    (6,  True,  4, -9,         1),
    (6,  True,  3, -32,        3),
    (6,  True,  5, 31,         0),
    (1,  True,  2, 0,          0),
    (24, True,  4, -100_001,   13),
    (64, False, 3, 2**63 + 77, 37),
])
def test_bins(width, signed, key_width, offset, shift, with_csr):
    settings = {"offset": offset, "shift": shift}
    binner   = Binner(Config(key_width=key_width, weight_width=8), sample_width=width, signed=signed,
        with_csr=with_csr, **settings)
    samples, log = interesting_samples(width, signed, key_width=key_width, **settings), []
    run_simulation(binner, [
        passive(send)(binner.sink, [{"sample": sample, "weight": n} for n, sample in enumerate(samples)], pause=0.2),
        receive(binner.source, len(samples), log, pause=0.3),
    ])
    assert [event[1:] for event in log] == [
        (key_of(sample, key_width=key_width, **settings), n % 256) for n, sample in enumerate(samples)]


@pytest.mark.parametrize("with_csr", [False, True])
def test_a_sample_on_every_clock(with_csr):
    binner, log = Binner(Config(key_width=4), sample_width=12, with_csr=with_csr), []
    run_simulation(binner,
        [passive(send)(binner.sink, [{"sample": n} for n in range(50)]), receive(binner.source, 50, log)])
    assert [clock for clock, _, _ in log] == [binner.latency + n for n in range(50)]


def test_new_settings_take_over_at_once():
    top = LiteXModule()
    top.binner = binner = Binner(Config(key_width=8), sample_width=12, offset=100, shift=4, with_csr=True,
        clock_domain="adc")
    top.bank = bank = CSRBank(binner.get_csrs(sort=True), bus=Interface(data_width=32))

    def software():
        for address, value in enumerate([900, 1, 1]): # Offset, shift, apply.
            yield from bank.bus.write(address, value)
            yield from [None]*15

    log = []
    run_simulation(top, clocks={"sys": 10, "adc": 6}, generators={
        "sys": [software()],
        "adc": [passive(send)(binner.sink, [{"sample": 1000}]*120), receive(binner.source, 120, log, pause=0.2)],
    })
    assert [key for key, _ in itertools.groupby(key for _, key, _ in log)] == [57, 51]
    assert min(clock for clock, key, _ in log if key == 51) > 32*10/6


@pytest.mark.parametrize("key_width, options, message", [
    (8, {"sample_width": 65},                              "sample width"),
    (8, {"sample_width": 8, "offset": -1},                 "offset must be a whole number from 0 to 255"),
    (8, {"sample_width": 8, "offset": 128, "signed": True}, "from -128 to 127"),
    (8, {"sample_width": 8, "shift": 8},                   "shift"),
    (1, {"sample_width": 8},                               "at least 2 bits"),
])
def test_bad_binner(key_width, options, message):
    with pytest.raises(UsageError, match=message):
        Binner(Config(key_width=key_width), **options)


@pytest.mark.parametrize("with_csr", [False, True])
def test_bins_in_two_dimensions(with_csr):
    x, y   = {"offset": -9, "shift": 1}, {"offset": 300, "shift": 5}
    binner = Binner2D(Config(key_width=5, weight_width=8), sample_width=(5, 10), signed=(True, False), x_bits=3,
        offset=(-9, 300), shift=(1, 5), with_csr=with_csr)
    pairs, log = list(itertools.product([-16, -10, -9, -8, -7, 2, 3, 15], [0, 299, 300, 331, 332, 363, 364, 1023])), []
    run_simulation(binner, [
        passive(send)(binner.sink, [{"x": a, "y": b, "weight": n} for n, (a, b) in enumerate(pairs)], pause=0.2),
        receive(binner.source, len(pairs), log, pause=0.3),
    ])
    assert [event[1:] for event in log] == [
        (8*key_of(b, key_width=2, **y) + key_of(a, key_width=3, **x), n) for n, (a, b) in enumerate(pairs)]


@pytest.mark.parametrize("key_width, options, message", [
    (3, {},                        "at least 4 bits"),
    (8, {"x_bits": 7},             "x_bits must be a whole number from 2 to 6"),
    (8, {"offset": (0, 256)},      "y offset must be a whole number from 0 to 255"),
    (8, {"shift": (1, 2, 3)},      "shift must be one value, or a pair"),
])
def test_bad_binner_in_two_dimensions(key_width, options, message):
    with pytest.raises(UsageError, match=message):
        Binner2D(Config(key_width=key_width), sample_width=8, **options)


@pytest.mark.parametrize("make", [
    lambda config: Binner(config, sample_width=8, with_csr=True),
    lambda config: Binner2D(config, sample_width=8),
    lambda config: Merger(config, inputs=2),
], ids=["Binner", "Binner2D", "Merger"])
def test_last_stays_with_its_event(make):
    module, marked = make(Config(key_width=4, weight_width=8)), []

    @passive
    def watch(source):
        while True:
            if (yield source.valid) and (yield source.ready) and (yield source.last):
                marked.append((yield source.weight))
            yield

    sink  = module.sinks[1] if isinstance(module, Merger) else module.sink
    beats = [{"weight": n, "last": n in (3, 4, 17)} for n in range(20)]
    run_simulation(module,
        [passive(send)(sink, beats, pause=0.2), receive(module.source, 20, [], pause=0.4), watch(module.source)])
    assert marked == [3, 4, 17]

# Merger -------------------------------------------------------------------------------------------

def merge(counts, *, source_pause=0.0, sink_pause=0.0):
    """Input n sends `counts[n]` events with key n and rising weights. Returns what came out."""
    merger, log = Merger(Config(key_width=4, weight_width=8), inputs=len(counts)), []
    run_simulation(merger, [receive(merger.source, sum(counts), log, pause=source_pause)] + [
        passive(send)(sink, [{"key": n, "weight": i} for i in range(count)], pause=sink_pause, seed=n)
        for n, (sink, count) in enumerate(zip(merger.sinks, counts, strict=True))])
    for n, count in enumerate(counts):
        assert [weight for _, key, weight in log if key == n] == list(range(count))
    return log


@pytest.mark.parametrize("inputs", [2, 3, 8])
def test_merger_loses_and_reorders_nothing(inputs):
    assert len(merge([40]*inputs, source_pause=0.3, sink_pause=0.7)) == 40*inputs


@pytest.mark.parametrize("source_pause", [0, 0.5])
@pytest.mark.parametrize("busy", [[0, 1, 2, 3, 4], [1, 2, 4], [3]])
def test_busy_inputs_take_turns_on_every_clock(busy, source_pause):
    log   = merge([30*(n in busy) for n in range(5)], source_pause=source_pause)
    first = busy.index(log[0][1])
    assert [key for _, key, _ in log] == (busy[first:] + busy[:first])*30
    assert source_pause or log[-1][0] - log[0][0] == len(log) - 1


def test_bad_merger():
    with pytest.raises(UsageError, match="number of inputs"):
        Merger(Config(), inputs=0)

# Depth --------------------------------------------------------------------------------------------

@pytest.mark.full
def test_logic_is_shallow():
    config, top = Config(key_width=24, weight_width=2), LiteXModule()
    top.binner = binner = Binner(config, sample_width=32, signed=True, with_csr=True)
    top.merger = merger = Merger(config, inputs=8)
    top.comb  += binner.source.connect(merger.sinks[0])
    signals = [binner.offset.storage, binner.shift.storage, binner.apply.re]
    for end in (binner.sink, *merger.sinks[1:], merger.source):
        signals += [end.valid, end.ready, *end.payload.flatten()]
    netlist = synthesise(to_verilog(top, {f"port{n}": signal for n, signal in enumerate(signals)}))
    assert netlist.resources().ff > 300 # Fewer would mean that a stage has been optimised away.
    assert netlist.deepest_path().levels <= 3, netlist.deepest_path()
