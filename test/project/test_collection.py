# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Every process collects the same tests with the same data. pytest-xdist refuses to run if its workers differ."""

import os
import subprocess
import sys

from test.helpers.paths import ROOT

# Prints each test's name and a checksum of its parameters, with the clock set to the time in the first argument.
COLLECT = """
import re, sys, time, zlib
import pytest

class Printer:
    def pytest_collection_finish(self, session):
        for item in session.items:
            data = repr(item.callspec.params) if hasattr(item, "callspec") else ""
            print("collected", item.nodeid[:200], zlib.crc32(re.sub(" at 0x[0-9a-f]+", "", data).encode()))

time.time = lambda: float(sys.argv[1])
sys.exit(pytest.main(["--collect-only", "-qq", "-m", "", "-p", "no:cacheprovider"], plugins=[Printer()]))
"""


def collect(*, time, hash_seed):
    output = subprocess.run([sys.executable, "-c", COLLECT, str(time)], cwd=ROOT, capture_output=True, text=True,
        env=os.environ | {"PYTHONHASHSEED": str(hash_seed), "PYTEST_ADDOPTS": ""}, check=True, timeout=600).stdout
    return [line for line in output.splitlines() if line.startswith("collected ")]


def test_names_and_data_depend_on_neither_the_time_nor_the_order_of_a_set():
    first, second = collect(time=1.7e9, hash_seed=1), collect(time=1.9e9, hash_seed=2)
    assert len(first) > 1000
    assert [pair for pair in zip(first, second, strict=True) if pair[0] != pair[1]] == []
