# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A fault of one line at each of the log engine's traps fails a test. Each is tried in a copy of the project."""

import pytest

from test.helpers.mutants import assert_caught

pytestmark = pytest.mark.full

TRAPS = "test/engines/log/test_traps.py::"
RATES = "test/engines/log/test_rates.py::"
CUTS  = TRAPS + "test_cuts_in_every_state"

# The file in the package, the right text, the wrong text, and the test that must fail.
FAULTS = {
    "a range keeps only its newest page": ("engines/log/pages.py",
        "Cat(head.page, head.chunks != 0)", "Cat(head.page, 0)", TRAPS + "test_one_range_gets_the_whole_log"),
    "too few buffers for all ranges to fill at once": ("engines/log/plan.py",
        "max(3*plan.ranges, 2*plan.ranges + 160)", "plan.ranges + 4",
        RATES + "test_the_rate_is_sustained[LOG_TINY-rotation-200000]"),
    "events of one clock go to one sorter": ("engines/log/dealer.py",
        "turn.eq(earlier + present)", "turn.eq(earlier)", TRAPS + "test_one_key_with_the_largest_weight"),
    "counting is no faster than the intake": ("engines/log/plan.py",
        "min(2*self.sorters, self.word_entries)", "self.sorters",
        RATES + "test_the_rate_is_sustained[LOG_TINY-uniform-200000]"),
    "draining does not zero the tile": ("engines/log/tile.py",
        "ram.write.eq(ram.read)", "ram.write.eq(self.adds)", TRAPS + "test_padding_is_not_counted"),
    "the tile overflows": ("engines/log/plan.py",
        "self.tally_width + self.weight_width", "self.tally_width + self.weight_width - 1",
        TRAPS + "test_one_key_with_the_largest_weight"),
    "a read misses the write of the same clock": ("engines/log/ram.py",
        "Mux(collided, written, read.dat_r)", "read.dat_r", TRAPS + "test_one_key_with_the_largest_weight"),
    "empty stretches are drained": ("engines/log/tile.py",
        "Array(touched)[address[shift:]]", "1", RATES + "test_a_sparse_batch_costs_what_its_events_cost"),
    "padding is counted": ("engines/log/writer.py",
        "(first | n) < sink.events", "(first | n) <= sink.events", TRAPS + "test_padding_is_not_counted"),
    "the flush skips a lone entry": ("engines/log/sorter.py",
        "flushed.fill != 0", "flushed.fill > 1", CUTS),
    "the intake pauses for the flush": ("engines/log/sorter.py",
        "advance = pool.source.valid", "advance = pool.source.valid & ~self.source.cut",
        RATES + "test_cuts_cost_the_source_no_clock[LOG_TINY]"),
    "a cut overtakes a sorter": ("engines/log/sorter.py",
        "for chunk in chunks) == 2**len(chunks) - 1", "for chunk in chunks) != 0", CUTS),
    "a page is read before its writes have landed": ("engines/log/writer.py",
        "waiting & (awaited == 0)", "waiting", CUTS),
    "a page is reused before it is read": ("engines/log/log.py",
        "reader.free.connect(lists.free)", "lists.free.valid.eq(lists.links.read & lists.pages.ready), "
        "lists.free.number.eq(lists.pages.page)", CUTS),
    "a key passes its own write": ("engines/log/feeder.py",
        " & ~(counts.restart & channel.writing)", "", TRAPS + "test_one_key_with_the_largest_weight"),
    "a snapshot is held before its last write": ("engines/log/feeder.py",
        "is_cut & ~channel.writing", "is_cut", TRAPS + "test_a_snapshot_waits_for_its_last_write"),
    "counting needs a free page": ("engines/log/pages.py",
        "If(self.landed,", "If(self.landed & self.pool.source.valid,", TRAPS + "test_one_range_gets_the_whole_log"),
    "a scan starves": ("table/arbiter.py",
        "SEQUENTIAL_UPDATES_PER_SCAN = 4", "SEQUENTIAL_UPDATES_PER_SCAN = 4000",
        RATES + "test_a_scan_gets_its_share_under_full_load[LOG_DDR4]"),
    "the CPU starves": ("memory/litedram_burst.py",
        "Mux(self._contested, tenure + 1, 0)", "0", RATES + "test_the_cpu_gets_its_turn[LOG_SDRAM-init]"),
    "a fast clock is not geared down": ("engines/log/_description.py",
        "max(event_clk_freq/clk_freq, 1)", "1", "test/engines/log/test_options.py::test_sorters_follow_the_clocks"),
    "garbage goes unnoticed": ("engines/log/engine.py",
        "table.error | log.corrupt", "table.error", TRAPS + "test_garbage_in_the_log_raises_a_flag_and_hangs_nothing"),
    "a reset leaves the tile as it is": ("engines/log/engine.py",
        "Wipe(max(plan.tile_words, BATCHES*plan.ranges))", "Wipe(BATCHES*plan.ranges)",
        TRAPS + "test_an_interruption_in_mid_batch_leaves_nothing_behind"),
    "an init keeps the lane": ("engines/log/feeder.py",
        "If(table.zeroing, lane.eq(0))", "If(0, lane.eq(0))",
        TRAPS + "test_an_interruption_in_mid_batch_leaves_nothing_behind"),
}


@pytest.mark.parametrize("fault", list(FAULTS))
def test_a_fault_fails_a_test(tmp_path, fault):
    assert_caught(tmp_path, *FAULTS[fault])
