# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`snapshot --clear --log` through litex_server, while everything goes wrong that can.

Readers are killed at any access or step of saving. Rivals, inits and resets come between any two accesses. Replies
are lost, late, repeated and stale, and so are writes. The folder must still hold every cleared event exactly once,
except for those that the command has said are missing.
"""

import contextlib
import re
import threading
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

from litex_conflation.cli.main import main
from litex_conflation.formats.snapshots.log import SnapshotLog
from litex_conflation.host import Histogram
from litex_conflation.host.links.client import StrictClient
from litex_conflation.protocol import TOKEN_FIRMWARE, Command, State
from test.helpers import systems
from test.helpers.bench import open_bench
from test.helpers.host import LOSSY, Server

pytestmark = pytest.mark.filterwarnings("ignore:setDaemon")

KEYS    = 64
FORMATS = ["npz", "json", "csv"]
FAULTS  = ["lost reply", "late reply", "repeated reply", "stale reply", "lost write", "late write", "repeated write",
    "killed", "killed while saving", "rival", "reset", "init"]


class Killed(BaseException):
    pass


@dataclass
class Run:
    """The truth about the core from one init to the next, and what the log has said about that time."""
    events:  int        = 0 # Sent.
    cleared: int        = 0
    saved:   int        = 0 # The end of the last snapshot that got into a file.
    file:    str | None = None
    missing: set[int]   = field(default_factory=set)


class FaultyServer(Server):
    """The faults between litex_server and the board. As over UDP, the server asks for one word at a time."""
    words_a_read = 1

    def __init__(self, bench, happens, rng):
        self._happens, self._rng   = happens, rng
        self.replies, self.delayed = [[0]], []
        self._behind               = 0
        self.written               = threading.Semaphore(0)
        super().__init__(bench)

    def read(self, address, length, burst):
        if self.delayed and self._rng.random() < 0.3:
            super().write(*self.delayed.pop(0))
        earlier = [reply for reply in self.replies[-200:] if len(reply) == length]
        self.replies.append(reply := super().read(address, length, burst))
        times        = 3 if self.words_a_read > 1 else 0.1
        self._behind = 2 if self._happens("late reply", times/3) else max(self._behind - 1, 0)
        if self._behind: # A late reply answers the next request, whatever that asks for.
            return np.resize(self.replies[-2], length).tolist()
        if earlier and self._happens("repeated reply", times):
            return earlier[-1]
        if earlier and self._happens("stale reply", times):
            return earlier[self._rng.integers(len(earlier))]
        return reply

    def write(self, address, words):
        if not self._happens("lost write", 3):
            if (late := self._happens("late write", 3)) or self._happens("repeated write", 6):
                self.delayed.append((address, words))
            if not late:
                super().write(address, words)
        self.written.release()


class CommUART(FaultyServer):
    """By this name, litex_server asks it for whole bursts."""
    words_a_read = 255


class World:
    """A core that counts the same stream after each init, which is the worst case for telling its runs apart."""
    def __init__(self, bench, folder, seed, monkeypatch):
        self.bench, self.folder = bench, folder
        self.rng     = np.random.default_rng(seed)
        self.keys    = self.rng.integers(KEYS, size=100_000)
        self.weights = self.rng.integers(1, min(bench.system.config.max_weight, 2**25) + 1, size=100_000)
        self.runs, self.notices, self.met = [], [], Counter()
        self.chance, self._depth, self._dead = 0, 0, False
        self._run_of, self._saving = {}, None
        self.server = (FaultyServer if seed % 2 else CommUART)(bench, self.happens, self.rng)
        self._patch(monkeypatch)
        self.restart("reset")

    def happens(self, fault, times=1):
        if happens := self.rng.random() < times*self.chance:
            self.met[fault] += 1
        return happens

    def restart(self, how):
        with self.server.lock:
            self.bench.run(200)
            if self.runs:
                self.runs[-1].cleared = self.bench.get("snapshot_start")
            if how == "reset":
                self.bench.reset()
            self.bench.until(lambda: self.bench.state in (State.UNINITIALISED, State.COUNTING, State.HELD))
            for command in (Command.ADOPT, Command.INIT):
                self.bench.command(command, TOKEN_FIRMWARE)
            self.bench.until(lambda: self.bench.state == State.COUNTING)
            self.bench.set("memory_latency", 1)
        self.runs.append(Run())
        self.feed()

    def feed(self):
        part = slice(start := self.runs[-1].events, start + int(self.rng.integers(40)))
        with self.server.lock:
            self.bench.play(self.keys[part], self.weights[part], 8)
            self.bench.finish()
        self.runs[-1].events = part.stop

    def command(self, *words):
        """Returns its exit status, or None if it was killed."""
        self._depth += 1
        try:
            with contextlib.suppress(Killed):
                return main([*map(str, words), *self.server.options, "--burst", "255"])
        finally:
            self._depth, self._dead = self._depth - 1, False

    def log(self):
        return self.command("snapshot", "--clear", "--log", self.folder, "--log-format", self.rng.choice(FORMATS),
            *["--take-over"]*(not self.chance or self.rng.random() < 0.8))

    def other_reader(self):
        self.command(*[["top", "--take-over"], ["release"],
            ["snapshot", "--take-over", "--clear", "-o", self.folder.with_name("elsewhere.npz")]][self.rng.integers(3)])

    def _before_a_read(self):
        self._may_die("killed")
        for how in ("reset", "init"):
            if self.happens(how, 0.4):
                self.restart(how)
        if self._depth == 1 and self.happens("rival", 2):
            self.feed()
            self.log() if self.rng.random() < 0.6 else self.other_reader()

    def _may_die(self, fault, times=1):
        self._dead = self._dead or self.happens(fault, times)
        if self._dead:
            raise Killed

    def _patch(self, monkeypatch):
        read, write, save, replace, unlink = (StrictClient.read, StrictClient.write, SnapshotLog.save, Path.replace,
            Path.unlink)

        def faulty_read(client, *arguments):
            self._before_a_read()
            words = read(client, *arguments)
            if self.happens("lost reply"):
                raise TimeoutError
            return words

        def waiting_write(client, *arguments):
            """Wait until the server has dealt with it, so that a seed always gives the same order of things."""
            self._may_die("killed")
            write(client, *arguments)
            assert self.server.written.acquire(timeout=60)

        def watched_save(log, histogram):
            self._saving = histogram.info
            try:
                return save(log, histogram)
            finally:
                self._saving = None

        def mortal_replace(source, target):
            self._may_die("killed while saving", 8)
            replace(source, target)
            if self._saving and not target.name.startswith("."):
                run = self._run_of[self._saving.boot_id, self._saving.run]
                run.saved, run.file = max(run.saved, self._saving.events), target.stem

        def mortal_unlink(path, **options):
            if self._saving:
                self._may_die("killed while saving", 8)
            unlink(path, **options)

        def notify(text):
            self.notices.append(text)
            if gap := re.search(r"lacks events ([\d,]+) to ([\d,]+)", text):
                first, last = (int(number.replace(",", "")) for number in gap.groups())
                self._run_of[self._saving.boot_id, self._saving.run].missing |= set(range(first, last + 1))

        def note_the_run(address, length, burst, read=self.server.read):
            words = read(address, length, burst)
            if 0 <= self.bench.csr_map.register("tracker_boot_id").address - address < 4*length:
                self._run_of[self.bench.get("boot_id"), self.bench.get("run")] = self.runs[-1]
            return words

        self.server.read = note_the_run
        monkeypatch.setattr("secrets.randbelow", lambda limit: int(self.rng.integers(limit))) # The tokens.
        monkeypatch.setattr(StrictClient, "read", faulty_read)
        monkeypatch.setattr(StrictClient, "write", waiting_write)
        monkeypatch.setattr(SnapshotLog, "save", watched_save)
        monkeypatch.setattr(Path, "replace", mortal_replace)
        monkeypatch.setattr(Path, "unlink", mortal_unlink)
        monkeypatch.setattr("litex_conflation.cli.link.notify", notify)
        monkeypatch.setattr("litex_conflation.host.RemoteBus.pause", lambda *_: None)

    def check(self):
        """After a last reader that nothing disturbs."""
        self.chance = 0
        self.server.delayed.clear()
        assert self.log() == 0
        self.runs[-1].cleared = self.bench.get("snapshot_start")

        expected, found = np.zeros(KEYS, np.uint64), np.zeros(KEYS, np.uint64)
        for run in self.runs:
            present = [event for event in range(run.saved) if event not in run.missing]
            np.add.at(expected, self.keys[present], self.weights[present].astype(np.uint64))
            if run.file and run.cleared > run.saved: # Another reader cleared them, and then the evidence was lost.
                assert any("has been reset or initialised" in text and run.file in text for text in self.notices)
        for file in self.folder.iterdir():
            histogram = Histogram.load(file)
            found[histogram.keys] += histogram.counts
        assert np.array_equal(found, expected)
        assert not self.folder.with_name(f"{self.folder.name}.replaced").exists()


@pytest.mark.parametrize("system, seed", [
    pytest.param(system, seed, id=f"{name}-{seed}", marks=[pytest.mark.full] if seed != quick else [])
    for name, system, quick in [("conflation", LOSSY, 1), ("log", systems.LOG_IDEAL, None)] for seed in range(1, 9)])
def test_the_folder_sums_to_what_was_cleared(system, seed, tmp_path, monkeypatch):
    with open_bench(system) as bench:
        world = World(bench, tmp_path/"log", seed, monkeypatch)
        try:
            for _ in range(8):
                world.chance = 0.01
                for _ in range(20):
                    world.feed()
                    world.log() if world.rng.random() < 0.85 else world.other_reader()
                world.check()
        finally:
            world.server.stop()
    assert set(world.met) == set(FAULTS)
    assert any(run.missing for run in world.runs) and len(list(world.folder.iterdir())) > 30
