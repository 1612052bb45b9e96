# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Saving many frames at once: the files, and what is on the disk when."""

import dataclasses
import fcntl
import os
import zipfile
from datetime import datetime, timezone

import numpy as np
import pytest

from litex_conflation.common import ConflationError
from litex_conflation.formats import _batches
from litex_conflation.formats.snapshots import frame_log
from litex_conflation.host import FrameLog, Histogram, SnapshotInfo

INFO = SnapshotInfo(name="tracker", time=datetime(2025, 1, 2, tzinfo=timezone.utc), key_width=10, weight_width=32,
    counter_width=64, run=1, interval=0, serial=0, start=0, events=9, dropped=0, saturated=False, memory_error=False,
    first=0, last=1023, min_count=1, boot_id=5, clock_frequency=10**8)

FRAMES = [Histogram(np.arange(100*n), 2**(16*n) - 1 - np.arange(100*n, dtype=np.uint64),
    info=dataclasses.replace(INFO, interval=n, serial=n, start=9*n, events=9*n + 9, late=n == 2)) for n in range(5)]


@pytest.fixture
def folder(tmp_path):
    if not _batches.can_write_at_once(tmp_path):
        pytest.skip("this system syncs each file")
    return tmp_path


def frames_in(folder):
    return sorted(name for name in os.listdir(folder) if name.endswith(".npz"))


@pytest.mark.parametrize("at_once", [True, False])
def test_the_files_are_those_of_single_saves_and_plain_zips(tmp_path, monkeypatch, at_once):
    monkeypatch.setattr(_batches, "_OLDEST_LINUX", (0, 0) if at_once else (999, 0))
    for frame, path in zip(FRAMES, FrameLog(tmp_path/"all").save_all(FRAMES), strict=True):
        assert path.read_bytes() == FrameLog(tmp_path/"each").save(frame).read_bytes()
        with zipfile.ZipFile(path) as archive, np.load(path) as arrays:
            assert archive.testzip() is None and arrays["counts"].tolist() == frame.counts.tolist()
        assert Histogram.load(path).info == frame.info
    assert len(os.listdir(tmp_path/"all")) == len(FRAMES)


def test_no_file_has_its_name_before_all_are_synced_and_the_names_are_synced_last(folder, monkeypatch):
    seen = []
    monkeypatch.setattr(_batches, "_sync_file_system", lambda _: seen.append(len(frames_in(folder))))
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(len(frames_in(folder))))
    FrameLog(folder).save_all(FRAMES)
    assert seen == [0, len(FRAMES)]


def test_a_failed_sync_is_an_error_and_leaves_no_file(folder, monkeypatch):
    sync = _batches._sync_file_system
    monkeypatch.setattr(_batches, "_sync_file_system", lambda _: sync(-1))
    with pytest.raises(ConflationError, match="cannot write .*: Bad file descriptor"):
        FrameLog(folder).save_all(FRAMES)
    assert not os.listdir(folder)


def test_frames_that_a_dead_reader_had_saved_are_synced_again(tmp_path, monkeypatch):
    FrameLog(tmp_path).save_all(FRAMES)
    synced = []
    monkeypatch.setattr(frame_log, "_sync_folder", synced.append)
    FrameLog(tmp_path).save_all(FRAMES)
    assert synced == [tmp_path]


def test_a_reader_that_takes_over_cannot_tidy_a_later_batch_away(folder, monkeypatch):
    def is_locked(descriptor):
        with pytest.raises(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        checks.append(descriptor)

    log, checks = FrameLog(folder), []
    monkeypatch.setattr(_batches, "_sync_file_system", is_locked)
    log.save_all(FRAMES[:2])
    log.save_all(FRAMES[2:])
    assert len(checks) == 2
