# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Every kind of queue, as Verilog under Icarus, against one definition of conflation."""

import csv
import dataclasses
import random
from collections import Counter

import pytest

from litex_conflation.common import QUEUE_KINDS, Config, Schedule, UsageError
from litex_conflation.queue import ConflationQueue
from litex_conflation.queue.dsp48 import DSP48Segment
from test.helpers.paths import outside
from test.helpers.queue import Bench, Clock, conflate, framed, workout

KINDS = {
    **{kind: {"queue": kind} for kind in QUEUE_KINDS},
    "wide":   {"queue": "dsp48e2", "weight_width": 16},
    "budget": {"queue": "dsp48e2", "dsp_budget": 7},
}
SCHEDULES = ["0-9", "0-6-23", "0-2-7-26"]


def small(kind, schedule, **fields):
    """Cut into many segments and groups, as a long queue is."""
    return Config(**{"schedule": schedule, "segment": 4, "fanout": 3, **KINDS[kind], **fields})


def dsp_segments(queue):
    return [segment for stage in queue.stages for segment in stage.segments if isinstance(segment, DSP48Segment)]


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("kind", KINDS)
def test_conflates(kind, schedule, tmp_path):
    config = small(kind, schedule)
    assert Bench(config, tmp_path).check(workout(config))


@pytest.mark.parametrize("kind", [
    kind if kind == "cam" else pytest.param(kind, marks=pytest.mark.full) for kind in KINDS])
def test_conflates_at_the_papers_size(kind, tmp_path):
    config = Config(**KINDS[kind])
    assert Bench(config, tmp_path).check(workout(config, seed=2))


@pytest.mark.parametrize("fields", [
    {"queue": "dsp48e2", "schedule": "0-1"},
    {"queue": "dsp48e2", "schedule": "0-1-2-3", "key_width": 1},
    {"queue": "dsp48e2", "schedule": "0-60-62"},
    {"queue": "dsp48e2", "schedule": "0-3-12", "key_width": 32, "weight_width": 32},
    {"queue": "dsp48e2", "schedule": "0-2-8",  "key_width": 31, "weight_width": 4}, # Exactly 48 bits.
    {"queue": "dsp48e2", "schedule": "0-2-8",  "key_width": 32, "weight_width": 4},
    {"queue": "dsp48e2", "schedule": "0-6-20", "segment": 1, "fanout": 1},
    {"queue": "dsp48e2", "schedule": "0-6-20", "ab_cascade": 1},
    {"queue": "dsp48e1", "schedule": "0-6-20", "ab_cascade": 5, "fanout": 3},
    {"queue": "dsp48e1", "schedule": "0-6-20", "dsp_budget": 0},
    {"queue": "dsp48e1", "schedule": "0-6-20", "dsp_budget": 3},
    {"queue": "mac",     "schedule": "0-3", "key_width": 1}, # The shortest chain.
    {"queue": "mac",     "schedule": "0-6", "key_width": 27, "weight_width": 10}, # Both factors have 27 bits.
    {"queue": "mac",     "schedule": "0-6", "key_width": 28, "weight_width": 11},
    {"queue": "mac",     "schedule": "0-3-12", "key_width": 32, "weight_width": 23, "segment": 3},
    {"queue": "mac",     "schedule": "0-1-14", "segment": 4, "fanout": 1, "dsp_budget": 12}, # Links without a register.
    {"queue": "fabric",  "schedule": "0-1", "key_width": 1},
    {"queue": "fabric",  "schedule": "0-60-62", "key_width": 32, "weight_width": 32},
    {"queue": "cam",     "schedule": "0-1", "key_width": 1},
    {"queue": "cam",     "schedule": "0-1-14", "key_width": 7},
    {"queue": "cam",     "schedule": "0-2-15", "key_width": 32, "weight_width": 32},
    {"queue": "cam",     "schedule": "0-3-28", "fanout": 1},
    {"queue": "cam",     "schedule": "0-4-14", "key_width": 5},
    {"queue": "cam",     "schedule": "0-20-21", "key_width": 6},
], ids=lambda fields: "-".join(map(str, fields.values())))
def test_conflates_at_the_edges(fields, tmp_path):
    config = Config(**fields)
    assert Bench(config, tmp_path).check(workout(config, seed=3))


@pytest.mark.full
@pytest.mark.parametrize("seed", range(100))
def test_conflates_in_any_configuration(seed, tmp_path):
    rng    = random.Random(seed)
    config = Config(
        queue        = rng.choice(QUEUE_KINDS),
        schedule     = Schedule((0, *sorted(rng.sample(range(1, rng.choice([6, 40])), rng.randint(1, 3))))),
        key_width    = rng.randint(1, 32),
        weight_width = rng.choice([0, rng.randint(1, 32)]),
        dsp_budget   = rng.choice([None, rng.randint(0, 30)]),
        segment      = rng.randint(1, 12),
        fanout       = rng.randint(1, 20),
        ab_cascade   = rng.randint(1, 5))
    assert Bench(config, tmp_path, with_bubbles=seed % 4 > 0).check(workout(config, seed=seed))


@pytest.mark.parametrize("kind", ["dsp48e2", "cam"])
def test_without_bubbles_only_updates_leave(kind, tmp_path):
    config = small(kind, "0-4-11")
    assert Bench(config, tmp_path, with_bubbles=False).check(workout(config))


@pytest.mark.parametrize("schedule", [*SCHEDULES, pytest.param("0-6-250", marks=pytest.mark.full)])
@pytest.mark.parametrize("kind", [
    "dsp48e2", "cam", *(pytest.param(kind, marks=pytest.mark.full) for kind in ("dsp48e1", "fabric", "budget", "mac"))])
def test_adds_up_the_bytes_of_flows(kind, schedule, tmp_path):
    """At these widths every DSP kind is "wide"."""
    with outside("traces/flow_bytes.csv").open() as file:
        packets = [(int(key, 0), int(size)) for key, size in list(csv.reader(file))[1:]]
    config  = Config(**KINDS[kind], schedule=schedule, key_width=24, weight_width=16)
    clocks  = framed(config, [Clock((key, size, n & 1)) for n, (key, size) in enumerate(packets)])
    counted, expected = Counter(), Counter()
    for key, master, shadow in Bench(config, tmp_path).check(clocks):
        counted[key] += master + shadow
    for key, size in packets:
        expected[key] += size
    assert counted == expected


@pytest.mark.parametrize(("schedule", "fullest", "width"), [("0-1", 2, 2), ("0-6-250", 252, 8), ("0-2-7-26", 27, 6)])
def test_lanes_hold_the_update_of_one_repeated_key(schedule, fullest, width):
    config = Config(schedule=schedule)
    assert max(slot[1] for slot in conflate([(0, 1, 0)]*1000, config.schedule) if slot) == fullest
    assert config.lane_width == width


def test_the_budget_bounds_the_slices():
    for budget, slices in ((0, 0), (4, 4), (45, 45), (1000, 60), (None, 60)):
        queue = ConflationQueue(Config(queue="dsp48e1", schedule="0-6-60", dsp_budget=budget))
        assert sum(len(segment.slices) for segment in dsp_segments(queue)) == slices


def test_lanes_move_to_fabric_only_past_48_bits():
    config = Config(queue="dsp48e2", schedule="0-2-8", key_width=31, weight_width=4)
    for changes, lanes in (({}, 2), ({"key_width": 32}, 1), ({"weight_width": 13}, 0)):
        queue = ConflationQueue(dataclasses.replace(config, **changes))
        assert len(dsp_segments(queue)[-1].widths.keys() & {"master", "shadow"}) == lanes


def test_a_baseline_is_no_conflation_queue():
    with pytest.raises(UsageError, match="not 'bloom'"):
        ConflationQueue(Config(queue="bloom"))
