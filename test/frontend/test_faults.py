# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A fault of one line in the flow parser or in the profiler's front end fails a test."""

import pytest

from test.helpers.mutants import assert_caught

pytestmark = pytest.mark.full

FRAMES = "test/frontend/test_flow_parser.py::test_no_frame_harms_the_next_and_each_is_accounted_for[512-800]"
RUNS   = "test/frontend/test_runs.py::test_runs_end_at_jumps_and_at_traps"

# The file in the package, the right text, the wrong text, and the test that must fail.
FAULTS = {
    "a byte at the start of a beat is missed": ("frontend/_flows/beats.py",
        "self._passed <= index", "self._passed < index", FRAMES),
    "an error marks the next frame too": ("frontend/_flows/beats.py",
        "was_bad.eq(0)", "was_bad.eq(taken.is_bad)", FRAMES),
    "a later fragment has ports": ("frontend/_flows/parser.py",
        "~beat.is_later_fragment & _is_in(beat.protocol, WITH_PORTS)", "_is_in(beat.protocol, WITH_PORTS)", FRAMES),
    "flags are read beyond the frame": ("frontend/_flows/parser.py", " & transport.reaches(14)", "", FRAMES),
    "a trap retires": ("frontend/_runs.py", "length.eq(now.is_trap == 0)", "length.eq(1)", RUNS),
}


@pytest.mark.parametrize("fault", list(FAULTS))
def test_a_fault_fails_a_test(tmp_path, fault):
    assert_caught(tmp_path, *FAULTS[fault])
