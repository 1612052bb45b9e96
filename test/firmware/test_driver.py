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
from test.helpers import tiny_hash
from test.helpers.bench import open_bench
from test.helpers.frames import SYSTEMS, stream
from test.helpers.host import LOSSY, counted
from test.helpers.paths import DATA

RESULTS = re.findall(r"(?m)^\tCONFLATION_(\w+),", (DRIVER_DIRECTORY/"conflation.h").read_text())
RIVAL   = 0x999
WEIGHTS = np.random.default_rng(1).integers(2**24, 2**32, size=256)

# The first argument of the functions whose names match.
SUBJECTS = {"^gate": "gate", "^frame": "frames", "records|table|seed": "records", "": "tracker"}

READ    = ctypes.CFUNCTYPE(ctypes.c_ulong, ctypes.c_ulong)
WRITE   = ctypes.CFUNCTYPE(None, ctypes.c_ulong, ctypes.c_ulong)
VISITOR = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_uint32, ctypes.c_uint64, ctypes.c_void_p)


def compile_driver(system, folder):
    soc = BenchSoC(with_event_clock(system))
    soc.finalize()
    (folder/"generated").mkdir()
    (folder/"generated"/"soc.h").write_text(export.get_soc_header(soc.constants))
    (folder/"generated"/"mem.h").write_text(export.get_mem_header(soc.mem_regions))
    (folder/"generated"/"csr.h").write_text(
        export.get_csr_header(soc.csr_regions, soc.constants, soc.mem_map["csr"], with_access_functions=False)
        + "extern unsigned long (*csr_read_simple)(unsigned long);\n"
        + "extern void (*csr_write_simple)(unsigned long, unsigned long);\n")
    subprocess.run(["gcc", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-DCONFLATION_PATIENCE=1000", "-I.",
        f"-I{DRIVER_DIRECTORY}", DATA/"native_driver.c", "-o", "driver.so",
        *(DRIVER_DIRECTORY/f"conflation{part}.c" for part in ("", "_frames", "_records"))], cwd=folder, check=True)
    return ctypes.CDLL(str(folder/"driver.so"))


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return compile_driver(LOSSY, tmp_path_factory.mktemp("driver"))


@pytest.fixture(scope="module")
def library_with_frames(tmp_path_factory):
    return compile_driver(SYSTEMS["conflation"], tmp_path_factory.mktemp("driver"))


def structure(**fields):
    return type("Structure", (ctypes.Structure,), {"_fields_": list(fields.items())})


U32, U64, BOOL = ctypes.c_uint32, ctypes.c_uint64, ctypes.c_bool
SNAPSHOT = structure(interval=U32, serial=U32, start=U64, end=U64, dropped=U64, saturated=BOOL, memory_error=BOOL)
TIMES    = structure(start=U64, end=U64, real=U64, live=U64, frequency=U32, late=BOOL)
FRAME    = structure(snapshot=SNAPSHOT, times=TIMES, run=U32, partial=BOOL, position=U32)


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
        return RESULTS[self.value(name, *arguments)]

    def value(self, name, *arguments, kind=ctypes.c_int):
        subject  = next(subject for pattern, subject in SUBJECTS.items() if re.search(pattern, name))
        function = getattr(self._library, f"conflation_{name}")
        function.restype = kind
        return function(ctypes.byref(ctypes.c_ulong.in_dll(self._library, subject)), *arguments)

    def read_frame(self):
        """The result, the frame, and its (key, count) as they were visited."""
        frame, items = FRAME(), []
        visit = VISITOR(lambda key, count, _context: not items.append((key, count)))
        return self.call("frame_read", ctypes.byref(frame), visit, None), frame, items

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
        if address == getattr(self.bench.csr_map.registers.get("tracker_ring_window"), "address", None):
            self.page[protocol.RING_WINDOW:] = self.bench.read(
                self.bench.get("page_address") + 4*protocol.RING_WINDOW, protocol.PAGE_STRIDE)
            self.on_page()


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

# Times, the gate and frames -----------------------------------------------------------------------

@pytest.fixture
def framed(library_with_frames):
    with open_bench(SYSTEMS["conflation"]) as bench:
        bench.restart()
        yield Firmware(library_with_frames, bench)


def test_the_times_are_those_that_a_host_finds(firmware):
    assert firmware.call("get_times", ctypes.byref(times := TIMES())) == "NO_SNAPSHOT"
    firmware.bench.histogram(clear=True)
    assert firmware.call("take") == firmware.call("get_times", ctypes.byref(times)) == "OK"
    with firmware.bench.driver.snapshot(take_over=True) as snapshot:
        info = snapshot.info
    assert times.start > 0 and (times.start, times.end, times.real, times.live, times.frequency, times.late) == (
        info.start_clock, info.end_clock, info.end_clock - info.start_clock, info.live_clocks, 125_000_000, False)


def test_a_preset(framed):
    assert framed.call("gate_close") == "OK"
    framed.bench.histogram(clear=True)
    assert framed.call("gate_open", (U64*3)(3000, 2**32, 0)) == "OK" and not framed.value("gate_expired", kind=BOOL)
    framed.bench.run(5000)
    assert framed.value("gate_expired", kind=BOOL)
    assert framed.call("take") == framed.call("get_times", ctypes.byref(times := TIMES())) == "OK"
    assert times.real == times.live == 3000 < times.end - times.start
    framed.bench.set_clock("event", 0)
    assert framed.call("gate_close") == "TIMEOUT"


def test_frames(framed):
    """Each frame has more than one block, and spans several windows."""
    bench, (keys, _) = framed.bench, stream(framed.bench, np.random.default_rng(2), 5000)
    assert framed.call("frames_start", 1, U64(0)) == framed.call("frames_start", 3, U64(9)) == "INVALID"
    assert framed.read_frame()[0] == "NO_FRAME"
    assert framed.call("frames_start", protocol.FrameMode.EVENTS, U64(2000)) == "OK"
    assert {framed.call("frames_start", 0, U64(9)), framed.call("take"), framed.call("init")} == {"BUSY"}
    assert framed.call("start") == "OK"
    bench.run(1000)
    bench.play(keys, idle=50)

    found = []
    for _ in range(2000):
        running = framed.value("frames_running", kind=BOOL)
        result, frame, items = framed.read_frame()
        if result == "OK":
            assert items == counted(keys[frame.snapshot.start:frame.snapshot.end])
            info = next(iter(bench.driver.frames)).info # The host's reader leaves it in the ring.
            assert (frame.run, frame.snapshot.interval, frame.snapshot.serial, frame.snapshot.dropped) == (
                info.run, info.interval, info.serial, 0)
            assert (frame.times.start, frame.times.end, frame.times.real, frame.times.live) == (
                info.start_clock, info.end_clock, info.real_clocks, info.live_clocks)
            found.append((frame.snapshot.end, frame.partial, frame.times.late))
            framed.value("frame_free", ctypes.byref(frame))
        elif not running:
            break
        elif bench.get("rig_done"):
            framed.value("frames_stop")
        bench.run(1000)
    assert found == [(0, True, False), (2000, False, False), (4000, False, False), (5000, True, False)]


def test_a_frame_that_reads_back_wrong_is_neither_visited_nor_freed(framed):
    framed.bench.play(np.arange(50), idle=5)
    framed.bench.finish()
    assert framed.call("frames_start", protocol.FrameMode.MARKER, U64(0)) == "OK"
    framed.bench.run(10_000)
    for word, bits in [(0, 1), (0, 2**31), (7, 2**20), (51, 2**31), (60, 1)]:
        def spoil(word=word, bits=bits):
            framed.page[protocol.RING_WINDOW + word] ^= bits

        framed.on_page = spoil
        result, frame, items = framed.read_frame()
        assert (result, items) == ("CORRUPT", [])
        framed.value("frame_free", ctypes.byref(frame))
    framed.on_page = lambda: None
    assert framed.read_frame()[2] == counted(np.arange(50))

# The hash engine ----------------------------------------------------------------------------------

RECORD         = structure(key=U32*16, count=U64, events=U64, first_clock=U64, last_clock=U64, flags=U32)
TABLE          = structure(key_width=U32, flag_width=U32, times=BOOL, capacity=U32, fill=U32, full=BOOL)
RECORD_VISITOR = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.POINTER(RECORD), ctypes.c_void_p)


def fields_of(record):
    return (int.from_bytes(bytes(record.key), "little"), *(getattr(record, name) for name, _ in RECORD._fields_[1:]))


def test_records_are_read_as_the_host_reads_them(tmp_path):
    """The host's are checked against numpy. No field of these records but the key begins at a word's start."""
    library, config = compile_driver(tiny_hash.TINY, tmp_path), tiny_hash.TINY.config
    with tiny_hash.started(tiny_hash.TINY) as bench:
        firmware, table, top, found = Firmware(library, bench), TABLE(), (RECORD*7)(), ctypes.c_size_t()
        firmware.value("set_seed", U64(2**63 + 5))
        assert (firmware.call("probe"), firmware.call("init"), bench.get("hash_seed")) == ("OK", "OK", 2**63 + 5)
        reference = tiny_hash.play(bench, tiny_hash.awkward(config, np.random.default_rng(1), 9000, 400))
        bench.finish()
        whole    = tiny_hash.check_snapshot(bench, reference)
        expected = list(zip(whole, *(column.tolist() for column in whole.columns.values()), strict=True))
        firmware.value("get_table", ctypes.byref(table))
        assert [getattr(table, name) for name, _ in TABLE._fields_] == [139, 3, True, 256, len(whole), False]

        visited = []
        visit   = RECORD_VISITOR(lambda record, _context: not visited.append(fields_of(record[0])))
        assert firmware.call("take") == "OK" and firmware.scan()[0] == "WIDE_KEYS"
        assert firmware.call("scan_records", ctypes.byref(U64(0)), visit, None) == "OK"
        assert sorted(visited) == expected and len(expected) > bench.csr_map.constants["tracker_page_entries"]
        assert firmware.call("top_records", top, ctypes.c_size_t(7), ctypes.byref(found)) == "OK"
        assert [fields_of(record)[:2] for record in top] == whole.top(7)
        firmware.on_page = lambda: firmware.page.__setitem__(9, firmware.page[9] ^ 1)
        assert firmware.call("scan_records", ctypes.byref(U64(0)), visit, None) == "CORRUPT"
        firmware.on_page = lambda: None
        assert firmware.call("release", False) == "OK"

        visited.clear()
        bench.driver.frames.start(events=10**6) # The first frame has what came before.
        bench.until(lambda: bench.driver.frames.status().stored_words, step=2000)
        records = ctypes.byref(ctypes.c_ulong.in_dll(library, "records"))
        assert firmware.read_frame()[0] == "WIDE_KEYS"
        assert firmware.call("frame_read_records", records, ctypes.byref(FRAME()), visit, None) == "OK"
        assert sorted(visited) == expected
