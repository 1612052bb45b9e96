# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A fault of one line in the way that scans and snapshots share the memory fails a test."""

import pytest

from test.helpers.mutants import assert_caught

pytestmark = pytest.mark.full

SCANS = "test/table/test_scans.py::"

# The file in the package, the right text, the wrong text, and the test that must fail.
FAULTS = {
    "an init does not wait for a scan": ("tracker/control.py",
        "~running & ~registers.page.fields.busy", "~running", SCANS + "test_an_init_waits_for_a_scan[IDEAL]"),
    "a scan ignores that the memory is not atomic": ("table/arbiter.py",
        "1 if port.atomic else ~self.writing", "1", SCANS + "test_a_scan_sees_no_torn_counter[TEARING]"),
    "a scan never gets a turn on such a memory": ("table/arbiter.py",
        "left.eq(scans_per_turn)", "left.eq(0)",
        SCANS + "test_a_scan_gets_turns_though_writes_are_always_under_way[TEARING_LOSSY]"),
    "a scan that yields to the events ignores that the memory is not atomic": ("table/arbiter.py",
        "1 if port.atomic else ~self.writing", "1", SCANS + "test_a_scan_sees_no_torn_counter[TEARING_LOSSY]"),
    "a starved scan cannot be stopped": ("table/sweep.py",
        "self.skipped.eq(~taking)", "self.skipped.eq(0)",
        SCANS + "test_a_scan_that_one_channel_starves_can_be_stopped"),
    "a fence overtakes the events in the packer": ("engines/conflation/ingress.py",
        "latency=slots.latency", "latency=self.queue.latency",
        "test/engines/conflation/test_packer.py::test_a_fence_stays_behind_the_events_that_wait"),
    "a scan goes on in a full log": ("engines/log/engine.py",
        "log.used > 3*plan.pages//4", "0", SCANS + "test_endless_scans_do_not_fill_a_log"),
    "a cut does not wait in a full log": ("engines/log/engine.py",
        "(log.used <= plan.pages//2) | log.counted", "1", SCANS + "test_snapshots_do_not_fill_a_log"),
}


@pytest.mark.parametrize("fault", list(FAULTS))
def test_a_fault_fails_a_test(tmp_path, fault):
    assert_caught(tmp_path, *FAULTS[fault])
