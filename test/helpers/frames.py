# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Simulated trackers with a gate and frames, and what is true of any row of frames."""

import dataclasses

import numpy as np

from litex_conflation.common import Config
from litex_conflation.engines.hash import HashConfig
from litex_conflation.engines.log import LogConfig
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.system import System
from test.helpers.bench import WATCHDOG, count
from test.helpers.tiny_log import TinyLogSystem

VETO = 1000 # An event with this key holds the gate's pin low, if it is the first of its clock.


class Vetoing:
    @property
    def engine_class(self):
        class Engine(super().engine_class):
            def __init__(self, config, port, *, timing, **options):
                super().__init__(config, port, timing=timing, **options)
                key = self.sink.key if config.sink_events == 1 else self.sink.key0
                self.comb += timing.pin.eq(~(self.sink.valid & (key == VETO)))
        return Engine


@dataclasses.dataclass(frozen=True)
class FramedSystem(Vetoing, System):
    with_frames: bool = True


@dataclasses.dataclass(frozen=True)
class TinyLogFramedSystem(FramedSystem, TinyLogSystem):
    pass


# All have the smallest ring. The first has a source that cannot wait, and the second can cut within a clock.
SYSTEMS = {
    "conflation": FramedSystem(Config(key_width=11, schedule="0-4-10"), "onchip", with_backpressure=False),
    "log":        TinyLogFramedSystem(LogConfig(key_width=11, weight_width=4, events_per_clock=4), "ideal"),
    "sdram":      FramedSystem(Config(key_width=11, weight_width=16, schedule="0-6-40"), "sdram", ring_size=2**15),
    "log_ddr4":   FramedSystem(LogConfig(key_width=11, events_per_clock=2), "ddr4", with_backpressure=False,
        ring_size=2**15),
    "hash":       FramedSystem(HashConfig(key_width=11, weight_width=4, capacity=4096, log_size=2**16), "ideal"),
}


def stream(bench, rng, events):
    """Scattered keys without `VETO`, and their weights."""
    config = bench.system.config
    keys   = rng.integers(2**config.key_width, size=events)
    keys[keys == VETO] = 0
    return keys, rng.integers(config.max_weight + 1, size=events) if config.weight_width else None


def start(bench, keys, weights=None, idle=0, *, rate=None, marker=None, **length):
    """Start frames, and then a replay for which the gate is on. Nothing before it has real time."""
    Replay(bench.driver).drive_gate(True, marker=marker)
    bench.run(200)
    bench.histogram(clear=True)
    bench.driver.frames.start(marker=marker is not None, **length)
    bench.run(2000)
    bench.play(keys, weights, idle, rate=rate)


def read(bench, driver=None, *, until=None):
    """The frames up to the end of the replay."""
    deadline = bench.cycles + 4*WATCHDOG

    def has_ended():
        assert bench.cycles < deadline, "watchdog"
        return until() if until else bench.get("rig_done")

    return (driver or bench.driver).frames.read(until=has_ended)


def accepted(bench, *arrays):
    """These arrays, without the places of the events that the replay saw the core leave out."""
    left_out = np.fromfile(f"{bench.spool.path}.dropped", "<i8")
    return [None if array is None else np.delete(array, left_out) for array in arrays]


def assert_slices(bench, frames, keys, weights=None):
    """The frames follow one another, each is numpy's count of its slice, and together they are the stream."""
    keys, weights = accepted(bench, keys, weights)
    end = 0
    for frame in frames:
        assert frame.info.start == end and not frame.info.memory_error
        end = frame.info.events
        assert np.array_equal(frame.to_numpy(), count(bench, keys, weights, slice(frame.info.start, end)))
    assert end == len(keys)
    assert sum(frame.info.dropped for frame in frames) == bench.get("dropped")


def whole(frames):
    """The infos of all but the partial frames, which can only be at the two ends."""
    assert not any(frame.info.partial for frame in frames[1:-1])
    return [frame.info for frame in frames if not frame.info.partial]
