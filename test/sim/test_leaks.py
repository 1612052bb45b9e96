# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A process can run any number of benches, because each gives back its files. Needs Linux's /proc."""

import contextlib
import os
import sys
from pathlib import Path

import pytest

from test.helpers.host import PLAIN, Server, counted, replay, started

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="lists open files through /proc"),
    pytest.mark.filterwarnings("ignore:setDaemon"),
]


def open_files(prefix):
    names = set()
    for descriptor in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(FileNotFoundError): # The listing's own descriptor is gone.
            names.add(os.readlink(descriptor))
    return {name for name in names if name.startswith(str(prefix))}


def test_a_bench_closes_its_own_files_and_no_others():
    keys = [n % 5 for n in range(3000)]
    with started(PLAIN) as outer:
        with started(PLAIN) as inner:
            replay(inner, keys)
            replay(outer, keys, wait=False) # The last to run is not the one that ends.
            assert len(open_files(inner.spool.path)) == 2
        assert not open_files(inner.spool.path) and len(open_files(outer.spool.path)) == 2
        outer.run(20_000)
        with outer.driver.snapshot() as snapshot:
            assert snapshot.read().items() == counted(keys)
    assert not open_files(outer.spool.path)


def test_the_tests_own_server_stops_listening():
    with started(PLAIN) as bench:
        before = open_files("socket:")
        server = Server(bench)
        assert len(open_files("socket:") - before) == 1
        server.stop()
        assert not open_files("socket:") - before
