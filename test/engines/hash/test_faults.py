# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A fault of one line at each of the hash engine's traps fails a test. Each is tried in a copy of the project."""

import pytest

from test.helpers.mutants import assert_caught

pytestmark = pytest.mark.full

TRAPS = "test/engines/hash/test_traps.py::"
CUTS  = TRAPS + "test_cuts_at_any_moment_with_many_spills"

# The file in engines/hash, the right text, the wrong text, and the test that must fail.
FAULTS = {
    "equal hashes merge two keys": ("_tile.py",
        "is_found & is_same", "is_found", TRAPS + "test_a_constant_hash_is_slow_but_exact"),
    "a key's last piece is not compared": ("_tile.py",
        "for n in range(0, len(key), _COMPARED)))", "for n in range(0, len(key) - _COMPARED, _COMPARED)))",
        TRAPS + "test_keys_that_differ_in_any_one_bit_stay_apart"),
    "the tile overflows": ("_tile.py",
        "self._used < plan.tile_records - 2", "self._used < plan.tile_records + 1", CUTS),
    "a key in the next clock misses the write": ("_tile.py",
        "follows.eq(after[0] & self.modifies)", "follows.eq(0)",
        TRAPS + "test_a_key_recurring_at_every_short_distance"),
    "a key three clocks later misses the write": ("_tile.py",
        "after[2] & wrote", "0", TRAPS + "test_a_key_recurring_at_every_short_distance"),
    "the index outlives its epochs": ("_tile.py",
        "wiping.eq(epoch == 2**plan.epoch_width - 1)", "wiping.eq(0)",
        TRAPS + "test_many_small_passes_find_nothing_of_earlier_ones"),
    "a sum wraps": ("_tile.py",
        "result[-1] | theirs[-1])", "result[-1])", TRAPS + "test_a_sum_stays_saturated_while_more_is_added"),
    "the first time is the last": ("_tile.py",
        '(name == "first_clock")', "0", CUTS),
    "an event of weight 0 is no event": ("_reader.py",
        '"events": 1,', '"events": weight != 0,', TRAPS + "test_keys_that_differ_in_any_one_bit_stay_apart"),
    "spills are forgotten": ("_merger.py",
        'If(spills.flushed, NextState("TAKE_spills"))',
        'If(spills.flushed, NextValue(is_closing, 1), NextState("NEXT"))', CUTS),
    "spills join a tile that is full": ("_merger.py",
        "~spills.is_empty & tile.has_room", "~spills.is_empty", CUTS),
    "a page is read before its writes have landed": ("_merger.py",
        "(awaited == 0) | (query.head.items == 0)", "1", CUTS),
    "a held snapshot is merged": ("_merger.py",
        "If(is_held & ~discards,", "If(0,", CUTS),
    "an event is taken without sure room": ("_store.py",
        "self.has_room.eq((load < plan.most_items) & ~is_crowded)", "self.has_room.eq(self.entries < plan.most_items)",
        TRAPS + "test_a_full_table_holds_the_source_up_until_a_clear"),
    "a clear makes no room": ("_store.py",
        "self.records.eq(self.records - self.held)", "self.records.eq(self.records)",
        TRAPS + "test_a_full_table_holds_the_source_up_until_a_clear"),
    "a nearly full table ends no frame": ("_engine.py",
        "store.records - store.held >= config.capacity", "0", TRAPS + "test_a_nearly_full_table_ends_a_frame_early"),
    "the seed is ignored": ("_store.py",
        "self.secrets.seed.eq(self.seed)", "self.secrets.seed.eq(5)",
        TRAPS + "test_the_seed_keys_the_hash_but_only_from_an_init"),
    "garbage in a pass goes unnoticed": ("_store.py",
        "port.error | reader.corrupt", "port.error", TRAPS + "test_garbage_raises_a_flag_and_hangs_nothing"),
    "garbage in a snapshot goes unnoticed": ("_store.py",
        "reader.corrupt | viewer.corrupt", "reader.corrupt",
        TRAPS + "test_a_record_that_rots_in_a_snapshot_is_noticed"),
    "an empty range gets a pass": ("_merger.py",
        'If(query.head.items != 0, NextState("TAKE_other")).Else(NextState("NEXT"))', 'NextState("TAKE_other")',
        TRAPS + "test_a_light_stream_costs_what_its_events_cost"),
}


@pytest.mark.parametrize("fault", list(FAULTS))
def test_a_fault_fails_a_test(tmp_path, fault):
    file, *rest = FAULTS[fault]
    assert_caught(tmp_path, f"engines/hash/{file}", *rest)
