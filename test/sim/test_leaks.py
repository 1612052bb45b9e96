# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A process can run any number of benches, because each gives back its files. Needs Linux's /proc."""

import contextlib
import os
import resource
import sys

import pytest

from test.helpers.host import PLAIN, Server, counted, replay, started
from test.helpers.processes import open_files

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="lists open files through /proc"),
    pytest.mark.filterwarnings("ignore:setDaemon"),
]


def open_below(prefix):
    return {name for name in open_files() if name.startswith(str(prefix))}


def test_a_bench_closes_its_own_files_and_no_others():
    keys = [n % 5 for n in range(3000)]
    with started(PLAIN) as outer:
        with started(PLAIN) as inner:
            replay(inner, keys)
            replay(outer, keys, wait=False) # The last to run is not the one that ends.
            assert len(open_below(inner.spool.path)) == 2
        assert not open_below(inner.spool.path) and len(open_below(outer.spool.path)) == 2
        outer.run(20_000)
        with outer.driver.snapshot() as snapshot:
            assert snapshot.read().items() == counted(keys)
    assert not open_below(outer.spool.path)


def test_the_tests_own_server_stops_listening():
    with started(PLAIN) as bench:
        before = open_below("socket:")
        server = Server(bench)
        assert len(open_below("socket:") - before) == 1
        server.stop()
        assert not open_below("socket:") - before


def test_a_soc_runs_in_a_process_with_many_files(request):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limits[1] < 2048:
        pytest.skip("a process may not have so many files here")
    with contextlib.ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1030):
            stack.enter_context(open(os.devnull))
        soc = request.getfixturevalue("soc")
        assert "counting" in soc.console.command("status")
