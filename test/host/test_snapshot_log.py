# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A log's folder across resets, dead readers, changes of format and other readers' clears."""

import dataclasses
import os
import shutil
from datetime import timedelta

import numpy as np
import pytest

from litex_conflation.common import ConflationError
from litex_conflation.formats.snapshots.log import SnapshotLog
from litex_conflation.host import Histogram
from test.helpers import systems
from test.helpers.bench import open_bench
from test.helpers.paths import DATA

SUFFIXES = [".npz", ".json", ".csv"]
INFO     = dataclasses.replace(Histogram.load(DATA/"snapshot_v1.json").info, interval=0, serial=0, start=0)


def total(folder):
    """Of every file, hidden or not."""
    return sum(Histogram.load(file).total for file in folder.iterdir())


def visible(folder):
    return sorted(name.removeprefix("tracker-") for name in os.listdir(folder) if not name.startswith("."))

# With a core --------------------------------------------------------------------------------------

@pytest.fixture(params=["TINY", "LOG_TINY"])
def bench(request):
    with open_bench(getattr(systems, request.param)) as bench:
        bench.restart()
        yield bench


def feed(bench, events):
    bench.play(np.arange(events) % 16)
    bench.finish()


def log_once(bench, folder, suffix, *, dies=False):
    """As `snapshot --clear --log` does. A reader that dies has saved its snapshot, and not cleared it."""
    with bench.driver.snapshot(clear=not dies) as snapshot:
        SnapshotLog(folder, suffix=suffix, clearing=True).save(snapshot.read())


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("looks", [0, 1])
def test_logging_goes_on_after_a_reset(bench, tmp_path, caplog, suffix, looks):
    """After a look, the second snapshot has the very numbers that it would have if the first reader had died."""
    feed(bench, 160)
    log_once(bench, tmp_path, suffix)
    bench.restart()
    feed(bench, 320)
    for _ in range(looks):
        bench.histogram()
    for dies in (True, False, False):
        log_once(bench, tmp_path, suffix, dies=dies)
        feed(bench, 16)
    assert total(tmp_path) == 160 + 320 + 2*16
    assert visible(tmp_path) == [f"run00{run}-interval00000{n}{suffix}" for run, n in [(1, 0), (2, 0), (2, 1)]]
    assert len(caplog.messages) == 1 and "has been reset" in caplog.text


@pytest.mark.parametrize("first, second", [(".csv", ".npz"), (".npz", ".csv"), (".json", ".npz")])
def test_a_change_of_format_counts_nothing_twice(bench, tmp_path, caplog, first, second):
    feed(bench, 160)
    log_once(bench, tmp_path, first, dies=True)
    feed(bench, 160)
    log_once(bench, tmp_path, second)
    assert (total(tmp_path), visible(tmp_path), caplog.text) == (320, [f"run001-interval000000{second}"], "")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("dies", [False, True])
def test_what_another_reader_cleared_is_reported(bench, tmp_path, caplog, suffix, dies):
    feed(bench, 160)
    log_once(bench, tmp_path, suffix, dies=dies)
    feed(bench, 100)
    bench.histogram(clear=True)
    feed(bench, 160)
    log_once(bench, tmp_path, suffix)
    assert total(tmp_path) == 320
    assert len(caplog.messages) == 1 and "lacks events 160 to 259 of run 1, 100 in all" in caplog.text

# With made-up snapshots ---------------------------------------------------------------------------

@pytest.fixture
def save(tmp_path):
    """Saves `events` - `start` events of key 1 with a new reader. `save.folder` is the log."""
    def save(events, *, suffix=".npz", clearing=True, key=1, **info):
        info = dataclasses.replace(INFO, **{"boot_id": 7, "events": events} | info)
        log  = SnapshotLog(save.folder, suffix=suffix, clearing=clearing)
        return log.save(Histogram([key], [events - info.start], info=info))

    save.folder = tmp_path/"log [1]"
    return save


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_slow_reader_cannot_undo_a_later_one(save, suffix):
    save(9, serial=1, suffix=suffix)
    with pytest.raises(ConflationError, match="busy: another reader has logged these events"):
        save(5, suffix=suffix)
    save(12, start=9, interval=1, serial=2, suffix=suffix)
    with pytest.raises(ConflationError, match="busy: another reader has logged later events"):
        save(5, suffix=suffix)
    assert total(save.folder) == 12


def test_a_snapshot_from_before_a_reset_joins_its_own_run(save):
    save(5)
    save(100, boot_id=8)
    assert save(9, serial=1).name == "tracker-run001-interval000000.npz"
    assert save(101, serial=1, boot_id=8).name == "tracker-run002-interval000000.npz"
    assert total(save.folder) == 110


def test_an_interval_that_was_left_in_two_formats_is_mended(save, tmp_path):
    older = shutil.copy(save(5, suffix=".json"), tmp_path)
    save(9, serial=1)
    shutil.copy(older, save.folder)
    (save.folder/".tracker-run001-interval000001.npz.0a1b2c3d.partial").write_text("PK")
    save(12, start=9, interval=1, serial=2)
    assert total(save.folder) == 12


def test_counts_that_a_repeat_lacks_are_kept_aside(save, caplog):
    save(5)
    save(9, serial=1, key=2)
    assert (total(save.folder), total(save.folder.with_name("log [1].replaced"))) == (9, 5)
    assert "a copy is kept" in caplog.text


def test_a_damaged_file_is_left_alone(save, caplog):
    (damaged := save(5)).write_bytes(b"PK\x03\x04")
    assert save(9, serial=1).name == "tracker-run002-interval000000.npz"
    assert damaged.read_bytes() == b"PK\x03\x04" and "damaged or cut short" in caplog.text
    assert len(caplog.messages) == 1


def test_a_users_own_copy_is_left_alone(save):
    path = save(5)
    copy = shutil.copy(path, path.with_stem(f"{path.stem} copy"))
    save(9, serial=1)
    assert Histogram.load(copy).total == 5


def test_a_suffix_in_capitals_is_guarded_too(save):
    for boot_id in (7, 8):
        save(5, suffix=".NPZ", boot_id=boot_id)
    assert total(save.folder) == 10


def test_a_copy_can_be_kept_where_only_the_log_can_be_written(save):
    save(5)
    save.folder.with_name("log [1].replaced").touch()
    save(9, serial=1, key=2)
    assert total(save.folder/".replaced") == 5


def test_files_that_are_moved_away_while_logging_are_no_gap(tmp_path, caplog):
    log = SnapshotLog(tmp_path, suffix=".npz", clearing=True)
    for n in range(3):
        info = dataclasses.replace(INFO, boot_id=7, interval=n, serial=n, start=5*n, events=5*n + 5)
        log.save(Histogram([1], [5], info=info)).unlink()
    assert caplog.text == ""


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_snapshots_without_clearing_go_on_after_a_reset(save, suffix):
    for serial, boot_id in [(0, 7), (3, 7), (0, 8), (3, 8)]:
        save(5 + serial, serial=serial, boot_id=boot_id, suffix=suffix, clearing=False)
    assert visible(save.folder) == [f"run00{run}-snapshot00000{serial}{suffix}" for run in (1, 2) for serial in (0, 3)]

# With the files or the core of release 0.1 --------------------------------------------------------

def save_as_released(folder, events, suffix):
    folder.mkdir(exist_ok=True)
    info = dataclasses.replace(INFO, events=events)
    Histogram([1], [events], info=info).save(folder/f"tracker-run001-interval000000{suffix}")


def test_two_older_files_with_the_same_numbers_both_stay(save, caplog):
    save_as_released(save.folder, 160, ".npz")
    save_as_released(save.folder, 320, ".json")
    save(330, start=320, interval=1, serial=1)
    assert total(save.folder) == 490 and "have the same numbers" in caplog.text


def test_a_slow_reader_of_an_older_core_is_not_taken_for_a_reset(save):
    save(5, boot_id=0)
    save(12, start=5, interval=1, serial=1, boot_id=0)
    with pytest.raises(ConflationError, match="busy"):
        save(5, boot_id=0, time=INFO.time - timedelta(seconds=1))
    assert total(save.folder) == 12


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("boot_id", [0, 7])
def test_an_older_log_is_continued(save, caplog, suffix, boot_id):
    """Its last file may be from a reader that died, or from before a reset. So a copy of it is kept."""
    save_as_released(save.folder, 5, suffix)
    save(9, serial=1, suffix=suffix, boot_id=boot_id)
    save(12, start=9, interval=1, serial=2, suffix=suffix, boot_id=boot_id)
    assert visible(save.folder) == [f"run001-interval00000{number}{suffix}" for number in (0, 1)]
    assert (total(save.folder), total(save.folder.with_name("log [1].replaced"))) == (12, 5)
    assert len(caplog.messages) == 1


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_older_core_is_logged_across_a_reset(save, caplog, suffix):
    for _ in range(2):
        save(5, suffix=suffix, boot_id=0)
        save(12, start=5, interval=1, serial=1, suffix=suffix, boot_id=0)
    save(30, start=20, interval=3, serial=3, suffix=suffix, boot_id=0)
    assert total(save.folder) == 34 and visible(save.folder)[-1] == f"run002-interval000003{suffix}"
    assert len(caplog.messages) == 2 and "lacks events 12 to 19 of run 2" in caplog.text


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_older_cores_first_interval_is_not_replaced_after_a_reset(save, suffix):
    save(160, boot_id=0, suffix=suffix)
    save(320, boot_id=0, suffix=suffix)
    assert total(save.folder) == 480
