# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Runs a queue's generated Verilog, and checks it against conflation as a few lines of Python define it."""

import random
import subprocess
from typing import NamedTuple

from migen import Cat, Module, Signal

from litex_conflation.queue import ConflationQueue
from litex_conflation.queue.mac import MACSegment
from litex_conflation.sizing._queue import queue_ports
from litex_conflation.toolchain import tools
from litex_conflation.toolchain.verilog import to_verilog
from test.helpers.paths import DSP_MODELS, TESTBENCHES

TESTBENCH = TESTBENCHES/"queue_tb.v"
START     = 80 # Clocks after a reset within which every kind is ready.


class Clock(NamedTuple):
    """One clock of stimulus. An event that the queue does not take in its clock is withdrawn."""
    event: tuple[int, int, int] | None = None # Key, weight, shadow.
    ready: bool = True
    reset: bool = False


def conflate(slots, schedule):
    """The slots after the last stage: None, or key, master, shadow, and the slots of the events in it."""
    slots = [event and [event[0], event[1]*(1 - event[2]), event[1]*event[2], [n]] for n, event in enumerate(slots)]
    for gap in schedule.gaps[1:]:
        last = {}
        for n, slot in enumerate(slots):
            if slot and slot[0] in last and n - last[slot[0]] <= gap:
                earlier     = slots[last[slot[0]]]
                earlier[1:] = [held + added for held, added in zip(earlier[1:], slot[1:], strict=True)]
                slots[n]    = None
            elif slot:
                last[slot[0]] = n
    return slots


def gate_with_the_wrong_hit(monkeypatch):
    """A fault for the `mac` queue: each multiplier takes the hit of the next matcher."""
    monkeypatch.setattr(MACSegment, "_hit_factor", lambda self, matcher: Cat(self.hits[matcher + 1], self.zero))

# Stimulus -----------------------------------------------------------------------------------------

def framed(config, clocks):
    """From a reset, and with the time to start and to drain."""
    return [Clock(reset=True), *[Clock()]*START, *clocks, *[Clock()]*(sum(config.schedule.gaps)*2 + 70)]


def events(config, keys, rng):
    weights = (config.max_weight, rng.randint(0, config.max_weight)) if config.weight_width else (1,)
    return [Clock(None if key is None else (key, rng.choice(weights), rng.getrandbits(1))) for key in keys]


def recurring(config, distances, rng):
    """A key at each of these distances from its twin. Pairs are interleaved, with other keys between them."""
    slots = {}
    for number, distance in enumerate(distances):
        first = next(n for n in range(len(slots) + 2*distance + 2) if n not in slots and n + distance not in slots)
        slots[first] = slots[first + distance] = number % 2**config.key_width
    return events(config, [slots.get(n) for n in range(max(slots) + 1)], rng)


def workout(config, *, seed=1):
    """Full rate, the fullest lanes, every distance, near misses, stalls and idle clocks, and resets in mid-stream."""
    rng, gap, top = random.Random(seed), config.schedule.gap, 2**config.key_width - 1
    near   = [0, top, *(1 << bit for bit in range(config.key_width))]
    pool   = near + [rng.randint(0, top) for _ in range(gap//2)]
    single = [Clock((key, config.max_weight, key & 1)) for key in (0, top) for _ in range(2*gap + 20)]

    def rough(length):
        clocks = []
        while len(clocks) < length:
            busy, ready = rng.choice([0.3, 0.9, 1]), rng.choice([0, 0.3, 0.8, 1])
            keys        = rng.sample(pool, min(rng.choice([1, 3, len(pool)]), len(pool)))
            burst       = events(config, [rng.choice(keys) if rng.random() < busy else None for _ in range(25)], rng)
            clocks     += [clock._replace(ready=rng.random() < ready) for clock in burst]
        return clocks

    return [
        *framed(config, single + recurring(config, range(gap + 3, 0, -1), rng)),
        Clock(reset=True), *rough(START + 2*gap + 50), *[Clock((top, 1, 0), ready=False)]*(seed % 2*12),
        Clock(reset=True), *rough(START + 4*gap + 300), *framed(config, [])[1 + START:],
    ]

# Simulation ---------------------------------------------------------------------------------------

class Bench:
    """A queue's Verilog, behind the fixed ports of the test bench."""
    def __init__(self, config, folder, *, with_bubbles=True):
        self.config, self.folder, self.with_bubbles = config, folder, with_bubbles
        top = Module()
        top.submodules.queue = queue = ConflationQueue(config, with_bubbles=with_bubbles)
        self.latency = queue.latency

        ports  = queue_ports(queue)
        widths = {"sink_key": 32, "sink_weight": 32, "merged": 2, "source_live": 1,
            **dict.fromkeys(["source_key", "source_master", "source_shadow"], 64)}
        for name, width in widths.items():
            inner, ports[name] = ports.get(name), Signal(width)
            if not name.startswith("sink"):
                top.comb += ports[name].eq(1 if inner is None else inner)
            elif inner is not None:
                top.comb += inner.eq(ports[name])
        folder.mkdir(exist_ok=True)
        (folder/"top.v").write_text(to_verilog(top, ports)["top.v"])

    def run(self, clocks, *, models=DSP_MODELS):
        """For each clock: sink.ready, merged, source.valid, and the source's live, key, master and shadow."""
        def line(clock):
            key, weight, shadow = clock.event or (0, 0, 0)
            return f"{clock.reset << 3 | bool(clock.event) << 2 | clock.ready << 1 | shadow:x}{key:08x}{weight:08x}\n"

        (self.folder/"stimulus.hex").write_text("".join(map(line, clocks)))
        for command in (
            [tools.require("iverilog"), "-g2012", "-s", "queue_tb", f"-Pqueue_tb.CLOCKS={len(clocks)}",
                TESTBENCH, "top.v", *models],
            [tools.require("vvp"), "-n", "a.out"],
        ):
            subprocess.run(command, cwd=self.folder, check=True, timeout=900, stdin=subprocess.DEVNULL)
        return [tuple(map(int, row.split())) for row in (self.folder/"transfers.txt").read_text().splitlines()]

    def check(self, clocks, **options):
        """Check all that the queue promises. Returns the updates since the last reset."""
        rows = self.run(clocks, **options)
        assert len(rows) == len(clocks)
        resets = [n for n, clock in enumerate(clocks) if clock.reset]
        for start, end in zip(resets, [*resets[1:], len(clocks)], strict=True):
            drained = all(clock == Clock() for clock in clocks[max(end - self.latency - 10, start):end])
            updates = self._check_run(clocks[start + 1:end], rows[start + 1:end], drained)
        assert drained
        return updates

    def _check_run(self, clocks, rows, drained):
        slots, beats_before, beats = [], [], []
        for clock, (sink_ready, _, valid, *beat) in zip(clocks, rows, strict=True):
            if sink_ready:
                slots.append(clock.event)
                beats_before.append(len(beats))
            if valid and clock.ready:
                beats.append(beat)
        if self.config.weight_width == 0:
            slots = [event and (event[0], 1, event[2]) for event in slots]
        expected = [slot for slot in conflate(slots, self.config.schedule) if slot]
        live     = [n for n, beat in enumerate(beats) if beat[0]]
        updates  = [beats[n][1:] for n in live]
        assert updates == [slot[:3] for slot in expected[:None if drained else len(updates)]]
        if drained:
            assert sum(row[1] for row in rows) == sum(map(bool, slots)) - len(updates)

        # One event a clock, if the source has been ready for as long as the stall takes to lift.
        assert all(rows[n][0] for n in range(START, len(rows)) if all(clock.ready for clock in clocks[n - 8:n]))
        if self.with_bubbles:
            assert len({n - slot[3][0] for n, slot in zip(live, expected, strict=False)}) <= 1, "a slot had no beat"
            assert all(n + 1 - beats_before[slot[3][0]] <= self.latency
                for n, slot in zip(live, expected, strict=False))
            assert all(beat[2:] == [0, 0] for beat in beats if not beat[0])
        return updates
