# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Fixtures for every test file, and the clean-up that keeps one test from affecting the next."""

import os
import signal

import pytest
from migen.fhdl import tracer

from litex_conflation.sim.soc.build import build_system
from litex_conflation.sim.soc.simulation import Simulation
from litex_conflation.sim.streams.spool import Spool
from test.helpers.soc import SOC_SYSTEM

PATH = os.environ["PATH"]


@pytest.fixture(autouse=True)
def _restore_the_process():
    """Looking for a tool extends PATH, and `main` installs signal handlers. Neither may reach the next test."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield
    os.environ["PATH"] = PATH
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture(autouse=True)
def _forget_designs():
    """For each new signal, Migen searches a list of all the modules that were ever made."""
    yield
    tracer.classname_to_objs.clear()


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
