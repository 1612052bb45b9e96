# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A fault of one line in the stream port or in its reader fails a test."""

import pytest

from test.helpers.mutants import assert_caught

pytestmark = pytest.mark.full

STREAM = "test/tracker/test_stream.py::"
LOSSES = STREAM + "test_it_asks_again_for_packets_that_are_lost_or_damaged[0.2]"

# The file in the package, the right text, the wrong text, and the test that must fail.
FAULTS = {
    "a step of 256 is sent": ("tracker/_stream/packets.py",
        "gap >= _LONGEST_STEP", "gap > _LONGEST_STEP", STREAM + "test_words_that_are_about_the_longest_step_apart"),
    "a damaged packet is used": ("host/driver/_packets.py",
        " or zlib.crc32(packet) != _RESIDUE", "", LOSSES),
    "a lost packet is taken for zeros": ("host/driver/_packets.py",
        "if start > reach:", "if False:", LOSSES),
}


@pytest.mark.parametrize("fault", list(FAULTS))
def test_a_fault_fails_a_test(tmp_path, fault):
    assert_caught(tmp_path, *FAULTS[fault])
