# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Fixtures for every test file, and the clean-up that keeps one test from affecting the next."""

import os
import shutil
import signal

import pytest
from migen.fhdl import tracer
from migen.fhdl.structure import DUID

from litex_conflation.sim.soc.build import build_system
from litex_conflation.sim.soc.simulation import Simulation
from litex_conflation.sim.streams.spool import Spool
from test.helpers import systems
from test.helpers.bench import open_bench
from test.helpers.events import collect
from test.helpers.soc import SOC_SYSTEM

PATH = os.environ["PATH"]

# Every model compiles the same runtime of Verilator's, whose makefile puts this command before the compiler.
if CCACHE := shutil.which("ccache"):
    os.environ.setdefault("OBJCACHE", CCACHE)


@pytest.fixture(autouse=True)
def _restore_the_process():
    """Looking for a tool extends PATH, and `main` installs signal handlers. Neither may reach the next test."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield
    os.environ["PATH"] = PATH
    for number, handler in handlers.items():
        signal.signal(number, handler)


def _reset_migen():
    """Make Migen forget the earlier designs of this process.

    It numbers all signals and modules from the start of the process, and those numbers decide the names and the
    order in the Verilog. It also searches a list of every module so far for each new signal, which gets slow.
    """
    DUID._DUID__next_uid = 1_000_000 # Above any that was drawn while importing.
    tracer.classname_to_objs.clear()
    tracer.name_to_idx.clear()


@pytest.fixture(autouse=True)
def _forget_designs():
    _reset_migen()
    yield
    _reset_migen() # For a module's or a session's fixture, which is made before this one.


@pytest.fixture(scope="session")
def soc_build(tmp_path_factory):
    return build_system(SOC_SYSTEM, tmp_path_factory.mktemp("soc"))


@pytest.fixture
def soc(soc_build, tmp_path_factory):
    """A freshly booted `Simulation`, with `soc.console`, `soc.port`, `soc.csr_csv` and `soc.connect()`."""
    spool = Spool(tmp_path_factory.mktemp("spool")/"events.bin")
    with Simulation(soc_build, plusargs=[spool.plusarg]) as simulation:
        simulation.spool = spool
        yield simulation


@pytest.fixture(params=["IDEAL", "LOG_IDEAL"])
def ideal(request):
    """A bench with the ideal memory, for each engine."""
    with open_bench(getattr(systems, request.param)) as bench:
        yield bench


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads text or bytes as an event file, with `read_events`' options. Returns the keys, and the weights or None."""
    def read(content, **options):
        (tmp_path/"events").write_bytes(content.encode() if isinstance(content, str) else content)
        return collect(tmp_path/"events", **options)
    monkeypatch.chdir(tmp_path)
    return read
