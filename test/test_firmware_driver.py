# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The C driver against rivals and faults at chosen moments. It runs on this computer, with the bench for its bus."""

import ctypes
import itertools
import re
import subprocess

import numpy as np
import pytest
from litex.soc.integration import export

from litex_conflation import protocol
from litex_conflation.firmware import DRIVER_DIRECTORY
from litex_conflation.protocol import Command
from litex_conflation.sim.bench.build import BenchSoC
from litex_conflation.sim.bench.harness import with_event_clock
from test.helpers.bench import open_bench
from test.helpers.host import LOSSY
from test.helpers.paths import DATA

RESULTS = re.findall(r"(?m)^\tCONFLATION_(\w+),", (DRIVER_DIRECTORY/"conflation.h").read_text())
RIVAL   = 0x999
WEIGHTS = np.random.default_rng(1).integers(2**24, 2**32, size=256)

READ    = ctypes.CFUNCTYPE(ctypes.c_ulong, ctypes.c_ulong)
WRITE   = ctypes.CFUNCTYPE(None, ctypes.c_ulong, ctypes.c_ulong)
VISITOR = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_uint32, ctypes.c_uint64, ctypes.c_void_p)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder, soc = tmp_path_factory.mktemp("driver"), BenchSoC(with_event_clock(LOSSY))
    soc.finalize()
    (folder/"generated").mkdir()
    (folder/"generated"/"soc.h").write_text(export.get_soc_header(soc.constants))
    (folder/"generated"/"mem.h").write_text(export.get_mem_header(soc.mem_regions))
    (folder/"generated"/"csr.h").write_text(
        export.get_csr_header(soc.csr_regions, soc.constants, soc.mem_map["csr"], with_access_functions=False)
        + "extern unsigned long (*csr_read_simple)(unsigned long);\n"
        + "extern void (*csr_write_simple)(unsigned long, unsigned long);\n")
    subprocess.run(["gcc", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-DCONFLATION_PATIENCE=1000", "-I.",
        f"-I{DRIVER_DIRECTORY}", DATA/"native_driver.c", DRIVER_DIRECTORY/"conflation.c", "-o", "driver.so"],
        cwd=folder, check=True)
    return ctypes.CDLL(str(folder/"driver.so"))


class Firmware:
    """`before_access` runs before each access to a register, and `on_page` when a scan has filled `page`."""
    def __init__(self, library, bench):
        self.bench, self._library = bench, library
        self.page = (ctypes.c_uint32*(protocol.PAGE_BYTES//4)).in_dll(library, "page")
        self.before_access = self.on_page = lambda: None
        self._scanning     = False
        self._hooks        = {"csr_read_simple": READ(self._read), "csr_write_simple": WRITE(self._write)}
        for name, hook in self._hooks.items():
            ctypes.c_void_p.in_dll(library, name).value = ctypes.cast(hook, ctypes.c_void_p).value

    def call(self, name, *arguments):
        tracker = ctypes.byref(ctypes.c_ulong.in_dll(self._library, "tracker"))
        return RESULTS[getattr(self._library, f"conflation_{name}")(tracker, *arguments)]

    def scan(self, on_visit=lambda: None):
        """The result, and the counts that were visited."""
        counts = []
        query  = (ctypes.c_uint32*4)(0, 2**32 - 1, 1, 0)
        visit  = VISITOR(lambda _key, count, _context: counts.append(count) or not on_visit())
        return self.call("scan", query, visit, None), counts

    def _read(self, address):
        self.before_access()
        word, = self.bench.read(address, 1)
        is_page = address == self.bench.csr_map.register("tracker_page").address
        if self._scanning and is_page and not protocol.unpack("page", word)["busy"]:
            self._scanning = False
            self.page[:]   = self.bench.read(self.bench.get("page_address"), len(self.page))
            self.on_page()
        return word

    def _write(self, word, address):
        self.before_access()
        self._scanning = address == self.bench.csr_map.register("tracker_command").address
        self.bench.write(address, [word])


@pytest.fixture
def firmware(library):
    with open_bench(LOSSY) as bench:
        bench.restart(latency=1)
        load(bench)
        yield Firmware(library, bench)


def load(bench):
    bench.play(np.arange(256), WEIGHTS, 8)
    bench.finish()


@pytest.mark.parametrize("clear", [False, True])
@pytest.mark.parametrize("rival", ["ADOPT", "ADOPT RELEASE", "ADOPT CLEAR", "ADOPT INIT", "SCAN"])
def test_a_release_is_done_only_if_it_was_accepted(firmware, rival, clear):
    """The rival acts before each access in turn. Its SCAN is refused, which must not be taken for our refusal."""
    bench, results = firmware.bench, set()
    for moment in itertools.count():
        accesses, adopted = itertools.count(), []

        def interfere(moment=moment, accesses=accesses, adopted=adopted):
            if next(accesses) == moment:
                adopted.append(rival != "SCAN" and bench.state == protocol.State.HELD)
                for name in rival.split() if adopted[0] or rival == "SCAN" else []:
                    bench.command(Command[name], RIVAL)
                    bench.run(1000)

        firmware.before_access = lambda: None
        bench.driver.release()
        assert firmware.call("take") == "OK"
        firmware.before_access = interfere
        results.add(result := firmware.call("release", clear))
        assert (result == "OK") == (adopted != [True]), moment
        if not adopted:
            break
    assert ("LOST" in results) == (rival != "SCAN")


def test_a_clear_that_rivals_have_covered_up_is_not_called_lost(firmware):
    bench = firmware.bench

    def interfere():
        if bench.get("interval") == 1 and bench.get("serial") == 1:
            for name in ("SCAN", "TAKE", "RELEASE"):
                bench.command(Command[name], RIVAL)
                bench.run(1000)

    assert firmware.call("take") == "OK"
    firmware.before_access = lambda: bench.run(20) or interfere()
    assert firmware.call("release", True) == "UNCERTAIN"


def test_a_page_that_reads_back_wrong_is_read_again(firmware):
    faults = [0, protocol.PAGE_STRIDE + 255] # One in each plane.

    def spoil():
        if faults:
            firmware.page[faults.pop()] ^= 0x400

    firmware.on_page = spoil
    assert firmware.call("take") == "OK"
    assert firmware.scan() == ("OK", WEIGHTS.tolist()) and not faults

    faults += [7]*100
    assert firmware.scan() == ("CORRUPT", [])


def test_a_page_that_changes_during_the_visits_is_an_error(firmware):
    assert firmware.call("take") == "OK"
    assert firmware.scan(on_visit=lambda: firmware.page.__setitem__(200, 200))[0] == "CORRUPT"


def test_a_take_that_times_out_owns_nothing(firmware):
    firmware.bench.set_clock("event", 0)
    assert (firmware.call("take"), firmware.bench.get("owner")) == ("TIMEOUT", 0)
    firmware.bench.command(Command.TAKE, RIVAL)
    assert (firmware.call("adopt"), firmware.bench.get("owner")) == ("TIMEOUT", 0)
    firmware.bench.set_clock("event", 125e6)
    assert firmware.call("take") == "OK"
    assert firmware.scan() == ("OK", WEIGHTS.tolist())


def test_a_starved_scan_says_so(firmware):
    assert firmware.call("take") == "OK"
    firmware.bench.play(np.arange(1_000_000) % 256, rate=1.0)
    firmware.bench.run(1000)
    assert firmware.scan() == ("STARVED", [])
    assert firmware.call("release", False) == "OK"
