# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The host's commands as processes, against the simulated SoC and the real litex_server."""

import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from litex_conflation.host import BusyError, Histogram, LinkError
from litex_conflation.host.sequence import source_events
from litex_conflation.protocol import State
from test.helpers.soc import replay

SEED     = 12345
WATCHDOG = 300

# The command. It prints a line when its imports are done, since a kill before that would prove nothing.
LAUNCHER = """
import sys, rich.progress, litex_conflation.host.links.client
import litex_conflation.cli.host, litex_conflation.cli.record, litex_conflation.cli.plot, litex_conflation.cli.export
from litex_conflation.cli.main import main
print(flush=True)
sys.exit(main())
"""

DIE_AT_FIRST_PAGE = """
import signal
from litex_conflation.host import Snapshot
Snapshot.pages = lambda *_, **__: signal.raise_signal(signal.SIGKILL)
"""


@pytest.fixture
def launch(soc):
    children = []

    def launch(name, *options, prelude=""):
        code = prelude + LAUNCHER
        children.append(child := subprocess.Popen([sys.executable, "-c", code, name, "--host", "127.0.0.1",
            "--port", str(soc.port), "--csr-csv", soc.csr_csv, "--timeout", "120", *map(str, options)],
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))) # A background job ignores it.
        child.stdout.readline()
        return child

    yield launch
    for child in children:
        child.kill()
        child.communicate()


@pytest.fixture
def tracker(soc):
    """A driver, with the built-in source running for ever."""
    with soc.connect() as tracker:
        for register, value in {"seed": SEED, "count": 0, "mask": 0x7ff, "pace": 3, "control": 1}.items():
            tracker.csr_map.write(tracker.bus, f"tracker_source_{register}", value)
        yield tracker


def expected(start, events):
    return np.bincount(source_events(seed=SEED, count=events, key_width=12, mask=0x7ff)[0][start:], minlength=2**12)


def is_exact(histogram):
    return np.array_equal(histogram, expected(histogram.info.start, histogram.info.events))


def until(condition):
    deadline = time.monotonic() + WATCHDOG
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("kills", [4, pytest.param(20, marks=pytest.mark.full)])
def test_killed_again_and_again_under_load(tracker, launch, tmp_path, kills):
    def snapshot(clear, prelude=""):
        options = ["--clear", "--log", tmp_path/"log"] if clear else ["--output", tmp_path/"peek.npz"]
        return launch("snapshot", "--take-over", *options, prelude=prelude)

    def kill_at_random(clear):
        """The moment is drawn from the length of a whole run, whatever this computer's speed."""
        child = snapshot(clear)
        time.sleep(rng.uniform(0, 1.1*length))
        child.kill()
        child.communicate()

    rng = random.Random(1)
    child, began = snapshot(True), time.monotonic()
    assert all(word in child.stderr.readline() for word in ("saved", "real time", "cleared"))
    length = time.monotonic() - began

    # Where a timed kill lands is luck, so one reader is made to die while it holds the snapshot.
    assert snapshot(True, prelude=DIE_AT_FIRST_PAGE).wait(WATCHDOG) == -signal.SIGKILL and tracker.status().held
    for kill in range(kills):
        kill_at_random(clear=kill % 2 == 0)
        if (tmp_path/"peek.npz").exists():
            assert is_exact(Histogram.load(tmp_path/"peek.npz"))
    for _ in range(2): # The one left held, perhaps, and a new one.
        assert snapshot(True).wait(WATCHDOG) == 0

    saved = [Histogram.load(file) for file in sorted((tmp_path/"log").glob("*.npz"))]
    assert [histogram.info.interval for histogram in saved] == list(range(tracker.status().interval))
    assert np.array_equal(sum(map(np.asarray, saved)), expected(0, saved[-1].info.events))


def test_rivals_get_a_right_snapshot_or_busy(soc, tracker, launch, tmp_path):
    hosts = [launch("snapshot", "--output", tmp_path/f"{n}.npz") for n in range(2)]
    right = 0
    for _ in range(5):
        try:
            with tracker.snapshot() as snapshot:
                assert is_exact(snapshot.read())
            right += 1
        except BusyError:
            pass
    for n, host in enumerate(hosts):
        _, message = host.communicate(timeout=WATCHDOG)
        if host.returncode:
            assert host.returncode == 1 and message.startswith("error: busy: ") and message.count("\n") == 1
        else:
            right += 1
            assert is_exact(Histogram.load(tmp_path/f"{n}.npz"))
    assert right
    with tracker.snapshot() as snapshot:
        assert "busy" in soc.console.command("snapshot").lower()
        assert is_exact(snapshot.read())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_watch_lets_go(tracker, launch, tmp_path, number):
    watch = launch("watch", "--interval", 0.001, "--clear", "--log", tmp_path)
    until(lambda: (status := tracker.status()).state == State.HELD and status.interval)
    watch.send_signal(number)
    assert watch.communicate(timeout=WATCHDOG)[1] == "" and watch.returncode == 128 + number
    until(lambda: tracker.status().state == State.COUNTING)
    assert all(is_exact(Histogram.load(file)) for file in tmp_path.iterdir())


def test_round_trips_on_the_real_link(soc):
    replay(soc, keys := np.random.default_rng(1).choice(2**12, 1000, replace=False))
    with soc.connect() as tracker, tracker.snapshot() as snapshot:
        assert snapshot.read().keys.tolist() == sorted(keys)
    assert tracker.bus.round_trips <= 40


@pytest.mark.parametrize("child, number", [
    ("the simulator", signal.SIGSTOP), ("the simulator", signal.SIGKILL), ("litex_server", signal.SIGKILL)])
def test_a_stopped_simulation_is_an_error(soc, child, number):
    replay(soc, np.arange(2**12))
    with pytest.raises(LinkError), soc.connect(link_timeout=3) as tracker, tracker.snapshot() as snapshot:
        for _ in snapshot.pages():
            soc.children[child].send_signal(number)
    soc.children[child].kill()
