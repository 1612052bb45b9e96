# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The Verilog that the VCU118 target writes for RLDRAM 3, under Verilator, seen only through its serial pins."""

import shutil
import struct
import subprocess

import numpy as np
import pytest

from litex_conflation.host import CSRMap, TrackerDriver
from litex_conflation.host.sequence import source_events
from litex_conflation.protocol import State
from litex_conflation.toolchain import cache, tools
from litex_conflation.toolchain.build_dir import BuildDir
from test.helpers.boards import VCU118, csr_rows, project
from test.helpers.paths import DATA

pytestmark = pytest.mark.full

# A small core, and a slow clock so that the BIOS's delays are few clocks.
KEY_WIDTH = 10
CLK_FREQ  = 8_000_000
FLAGS     = ("--memory", "rldram3", "--key-width", KEY_WIDTH, "--schedule", "0-6-20", "--segment", 5,
    "--sys-clk-freq", CLK_FREQ, "--uart-baudrate", CLK_FREQ//8)


class Board:
    """A host `Bus` through UARTBone, and the console behind it."""
    def __init__(self, process, folder):
        self._process   = process
        self._registers = csr_rows(folder, "csr_register")
        self.csr_map    = CSRMap.load(folder/"csr.csv")

    def _exchange(self, data=b"", *, replies=0, idle=0):
        self._process.stdin.write(struct.pack("=3I", len(data), replies, idle) + data)
        self._process.stdin.flush()
        reply = self._process.stdout.read(replies)
        assert len(reply) == replies, "the board does not answer"
        return reply

    def read(self, address, length):
        words = []
        while count := min(length - len(words), 255):
            reply  = self._exchange(struct.pack(">BBI", 2, count, address//4 + len(words)), replies=4*count, idle=8)
            words += struct.unpack(f">{count}I", reply)
        return words

    def write(self, address, words):
        self._exchange(struct.pack(f">BBI{len(words)}I", 1, len(words), address//4, *words))

    def pause(self, seconds):
        self.idle(1000)

    def idle(self, clocks):
        self._exchange(idle=clocks)

    def get(self, name):
        return self.read(int(self._registers[name][0], 0), 1)[0]

    def set(self, **values):
        for name, value in values.items():
            self.write(int(self._registers[name][0], 0), [value])

    def type(self, line):
        for byte in f"{line}\n".encode():
            self.set(uart_xover_rxtx=byte)

    def read_until(self, text, *, polls=5000):
        seen = ""
        while not seen.endswith(text):
            assert (polls := polls - 1), seen
            if not self.get("uart_xover_rxempty"):
                seen += chr(self.get("uart_xover_rxtx"))
        return seen


@pytest.fixture
def board():
    folder = project(VCU118, *FLAGS)
    extras = [*(DATA/"vcu118").iterdir(), *(cache.PACKAGE/"sim"/"verilog").iterdir()]

    def build(target):
        with BuildDir() as build_dir:
            place = build_dir.path
            for file in [*(folder/"gateware").iterdir(), *extras]:
                shutil.copy(file, place)
            tools.run([tools.require("verilator"), "--cc", "--exe", "--build", "--top-module", VCU118, "-o", "../board",
                "-O3", "--no-timing", "-Wno-fatal", "-Wno-lint", "-Wno-style", "-MAKEFLAGS", "OPT_FAST=-O1",
                *sorted(file.name for file in place.glob("*.v")), "harness.cpp"], cwd=place, log=target/"build.log")
            shutil.copytree(place, target, dirs_exist_ok=True, ignore=shutil.ignore_patterns("obj_dir"))

    built = cache.cached("vcu118-model", cache.digest(folder, cache.source_digest(extras)), build)
    with subprocess.Popen([built/"board"], cwd=built, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Board(process, folder)
        finally:
            process.kill()


def assert_counts_the_source(board, *, seed, count):
    board.idle(10000)
    driver = TrackerDriver(board, board.csr_map)
    assert driver.status().state == State.COUNTING
    board.set(tracker_source_seed=seed, tracker_source_count=count, tracker_source_control=1)
    board.idle(10*count)
    with driver.snapshot() as snapshot:
        histogram = snapshot.read()
    keys, _ = source_events(seed=seed, count=count, key_width=KEY_WIDTH)
    assert np.array_equal(np.asarray(histogram), np.bincount(keys, minlength=2**KEY_WIDTH))


def test_counts_after_power_up_and_after_a_reset_under_load(board):
    assert_counts_the_source(board, seed=1, count=3000)
    board.set(tracker_source_count=0, tracker_source_control=1)
    board.idle(3000)
    board.set(ctrl_reset=1)
    assert_counts_the_source(board, seed=2, count=3000)


def test_firmware_boots_while_nobody_reads_the_console(board):
    board.idle(CLK_FREQ)
    board.type("selftest 200")
    output = board.read_until("Self-test passed.")
    assert "Booting" not in output # It has been dropped, and not held back until now.
    assert output.count("exact") == 4
