# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`export`, checked by the programs of each field: nexusformat, uproot and becquerel."""

import json
import os
import resource
import sys
from datetime import datetime

import numpy as np
import pytest
import uproot
from nexusformat.nexus import nxload

from litex_conflation.cli.main import main
from litex_conflation.host import Axis, Histogram
from test.helpers.commands import command
from test.helpers.paths import ROOT
from test.helpers.saved import save_frames, snapshot

RANDOM = np.random.default_rng(3)
COUNTS = RANDOM.integers(1, 1000, 32)
TABLE  = RANDOM.integers(0, 50, (5, 32))
ENERGY = Axis(bits=5, flow=True, offset=-8, shift=2, calibration=(10, 0.5), label="energy", unit="keV")
EDGES  = 6 + 2*np.arange(31)
IMAGE  = (Axis(bits=3, flow=True, offset=5, label="x"), Axis(bits=2, flow=True, shift=3, label="Δt", unit="µs"))


@pytest.fixture
def export(tmp_path, monkeypatch, capsys):
    """Runs the command on a histogram, or on a file or folder. Returns what it wrote to standard error."""
    def export(source, output, *options, status=0):
        if isinstance(source, Histogram):
            source.save(source := "h.npz" if source.info else "h.csv")
        assert main(["export", str(source), "--output", output, *options]) == status
        return capsys.readouterr().err
    monkeypatch.chdir(tmp_path)
    return export


def read_nexus(path):
    entry    = nxload(path)["entry"]
    data     = entry.plottable_data
    detector = entry["instrument/detector"]
    edges    = [data[axis.nxname.removesuffix("_centres")] for axis in data.nxaxes]
    assert tuple(len(axis) for axis in data.nxaxes) == data.nxsignal.shape, "silx plots nothing else"
    return (data.nxsignal.nxdata, [(axis.nxdata, axis.attrs["long_name"]) for axis in edges],
        [detector[name].nxdata for name in ("real_time", "count_time", "dead_time", "counting/event_rate")])


def read_root(path):
    with uproot.open(path) as file:
        histogram, times = file["counts"], file["times"].arrays(library="np")
        return (histogram.values().T, [(axis.edges(), axis.member("fTitle")) for axis in histogram.axes[::-1]],
            [times[name].item() for name in ("real_time", "live_time", "dead_time", "event_rate")])


def read_spe(path):
    from becquerel import Spectrum  # Not at the top, since it takes many seconds.
    spectrum = Spectrum.from_file(path)
    real, live = spectrum.realtime, spectrum.livetime
    remarks  = "\n".join(spectrum.attrs["SPEC_REM"])
    return (spectrum.counts_vals, [(spectrum.bin_edges_kev, remarks.split("axis: ")[1].split("\n")[0])],
        [real, live, real - live, float(remarks.split(" events/s")[0].split()[-1])])


READERS = {"nxs": read_nexus, "root": read_root, "spe": read_spe}

each_format = pytest.mark.parametrize("suffix", ["nxs", "root", pytest.param("spe", marks=pytest.mark.full)])

# One snapshot -------------------------------------------------------------------------------------

@each_format
@pytest.mark.parametrize("options, edges", [
    ([],                              EDGES),
    (["--calibration", "-3,2,1e-9"],  -3 + 2*(samples := -8 + 4*np.arange(31)) + 1e-9*samples**2), # Nearly even.
], ids=["saved", "given"])
def test_each_reader_finds_the_counts_the_axis_and_the_times(export, suffix, options, edges):
    export(snapshot(COUNTS, axes=[ENERGY], end_clock=30_000, real_clocks=20_001), f"h.{suffix}", *options)
    counts, [(found, title)], times = READERS[suffix](f"h.{suffix}")
    assert counts.tolist() == COUNTS[1:-1].tolist()
    assert found == pytest.approx(edges, rel=1e-12) and title == "energy (keV)"
    assert times[:3] == pytest.approx([20.001, 15, 5.001], rel=1e-12)
    assert times[3] == pytest.approx(COUNTS.sum()/15, rel=1e-5)


@pytest.mark.parametrize("suffix", ["nxs", "root"])
def test_two_dimensions(export, suffix):
    export(snapshot(COUNTS, axes=IMAGE), f"h.{suffix}")
    counts, axes, _ = READERS[suffix](f"h.{suffix}")
    assert np.array_equal(counts, COUNTS.reshape(4, 8)[1:-1, 1:-1])
    assert [(edges.tolist(), title) for edges, title in axes] == [([0, 8, 16], "Δt (µs)"), (list(range(5, 12)), "x")]


def test_outliers_and_doubts_are_kept(export):
    histogram, table = snapshot(COUNTS, axes=IMAGE, dropped=3), COUNTS.reshape(4, 8)
    note = "3 dropped events are not in the counts"
    assert export(histogram, "h.h5") == export(histogram, "h.root") == f"warning: {note}\n"
    entry = nxload("h.h5")["entry"]
    assert {name: field.nxdata.tolist() for name, field in entry["outliers"].items()} == {
        "x_underflow": table[:, 0].tolist(),    "x_overflow": table[:, -1].tolist(),
        "y_underflow": table[0, 1:-1].tolist(), "y_overflow": table[-1, 1:-1].tolist()}
    assert (entry["notes/data"].nxvalue, entry["start_time"].nxvalue) == (note, "2025-03-04T12:00:10+00:00")
    with uproot.open("h.root") as file:
        assert np.array_equal(file["counts"].values(flow=True), table.T) and file["notes"] == note
        assert json.loads(file["snapshot"]) == json.loads(entry["snapshot/data"].nxvalue)
        mean = file["counts"].member("fTsumwx")/file["counts"].member("fTsumw")
        assert mean == pytest.approx(np.average(np.arange(6) + 5.5, weights=table[1:-1, 1:-1].sum(axis=0)))


@pytest.mark.full
def test_text_stays_text_in_spe(export):
    from becquerel import Spectrum
    warnings = export(snapshot(COUNTS, axes=[ENERGY]), "h.spe", "--title", "$DATA:\n0 1", "--unit", "µs")
    spectrum = Spectrum.from_file("h.spe")
    assert spectrum.attrs["SPEC_ID"] == "'$DATA: 0 1" and spectrum.counts_vals.tolist() == COUNTS[1:-1].tolist()
    assert spectrum.start_time == datetime(2025, 3, 4, 12, 0, 10)
    assert "take this axis to be in keV, and it is in µs" in warnings
    assert f"underflow {COUNTS[0]}, overflow {COUNTS[-1]}" in warnings


def test_nexus_holds_64_bits_and_a_range(export):
    export(Histogram([2**32 - 3, 2**32 - 1], [2**64 - 1, 1]), "h.nxs", "--first", str(2**32 - 4))
    data = nxload("h.nxs").plottable_data
    assert data.nxsignal.nxdata.tolist() == [0, 2**64 - 1, 0, 1] and data["x"].nxdata[-1] == 2**32
    assert data.nxaxes[0].nxdata[-1] == 2**32 - 0.5


@pytest.mark.parametrize("highest, is_rounded", [(2**24, False), (2**24 + 1, True)])
def test_spe_warns_of_what_its_readers_lose(export, highest, is_rounded):
    warnings = export(snapshot([0, highest, *[1]*29, 0], axes=[ENERGY]), "h.spe", "--unit", "ns")
    assert "may drop the calibration" in warnings and ("round counts above 2^24" in warnings) == is_rounded


@pytest.mark.parametrize("source, most_bytes", [("h.npz", 3000), ("h.npz", 100_000), ("frames", 100_000)])
def test_nexus_on_a_full_disk_is_one_line(tmp_path, source, most_bytes):
    """A limit on the size of a file stands in for the disk."""
    counts = np.random.default_rng(1).integers(2**40, size=(3, 2**15))
    snapshot(counts[0]).save(tmp_path/"h.npz")
    save_frames(tmp_path/"frames", counts)
    result = command("export", source, "--output", "h.nxs", cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)))
    assert (result.returncode, result.stderr) == (1, "error: cannot write h.nxs: File too large\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["frames", "h.npz"]


def test_a_file_of_the_first_release(export):
    export(ROOT/"test"/"data"/"snapshot_v1.npz", "h.nxs", "--last", "7")
    entry = nxload("h.nxs")["entry"]
    assert entry["data/counts"].nxdata.tolist() == [5, *[0]*6, 2**53 + 1] and "instrument" not in entry

# A folder -----------------------------------------------------------------------------------------

@pytest.fixture
def frames(tmp_path):
    return save_frames(tmp_path/"frames", TABLE, axes=[ENERGY],
        changes={0: {"partial": True}, 1: {"live_clocks": 500}, 2: {"clocks": 3000, "late": True},
            4: {"gap": 2000}})


def test_nexus_keeps_frames_apart(export, frames):
    assert export(frames, "h.nxs") == "warning: late frames: 1 of 5\n"
    counts, [(starts, _), (edges, _)], (real, live, dead, rate) = read_nexus("h.nxs")
    assert np.array_equal(counts, TABLE[:, 1:-1]) and np.array_equal(edges, EDGES)
    assert [each.tolist() for each in (starts, real, live, dead)] == [
        [0, 1, 2, 5, 8], [1, 1, 3, 1, 1], [1, 0.5, 3, 1, 1], [0, 0.5, 0, 0, 0]]
    assert np.allclose(rate*live, TABLE.sum(axis=1))
    entry = nxload("h.nxs")["entry"]
    assert entry["instrument/detector/counting/late"].nxdata.tolist() == [0, 0, 1, 0, 0]
    assert entry["instrument/detector/counting/partial"].nxdata.tolist() == [1, 0, 0, 0, 0]
    assert np.array_equal(entry["outliers/x_overflow"].nxdata, TABLE[:, -1])


@each_format
def test_the_sum_of_frames(export, frames, suffix):
    export(frames, f"h.{suffix}", *["--sum"]*(suffix == "nxs"))
    counts, _, times = READERS[suffix](f"h.{suffix}")
    assert counts.tolist() == TABLE.sum(axis=0)[1:-1].tolist() and times[:3] == [7, 6.5, 0.5]


def test_a_damaged_frame_leaves_the_old_export(export, frames, tmp_path):
    (frames/"tracker-run001-frame0000000003.npz").write_bytes(b"PK\3\4")
    (tmp_path/"h.nxs").write_text("old")
    assert "frame0000000003.npz: this is not a saved snapshot" in export(frames, "h.nxs", status=2)
    assert (tmp_path/"h.nxs").read_text() == "old" and sorted(os.listdir()) == ["frames", "h.nxs"]


def test_a_sum_that_overflows_is_refused(export, tmp_path):
    save_frames(tmp_path/"frames", [[0, 2**63]]*2)
    assert "key 1 add up to more than 64 bits" in export("frames", "h.nxs", "--sum", status=2)

# Refusals -----------------------------------------------------------------------------------------

@pytest.mark.parametrize("histogram, output, options, reason", [
    (snapshot(COUNTS),                   "h.txt",  [],               ".root, .spe, .parquet,"),
    (snapshot(COUNTS, axes=IMAGE),       "h.spe",  [],               "SPE holds one dimension"),
    (Histogram([1], [1]),                "h.spe",  [],               "SPE needs a live time and a real time"),
    (snapshot(COUNTS, live_clocks=0),    "h.spe",  [],               "a live time above 0"),
    (snapshot(COUNTS),                   "h.spe",  ["--first", "4"], "channels start at 0"),
    (snapshot(COUNTS, key_width=17),     "h.spe",  [],               "up to 65,536 channels"),
    (snapshot([1, 2**53 + 1]),           "h.spe",  [],               "exact only up to 2^53"),
    (snapshot([1, 2**53 + 1]),           "h.root", [],               "exact only up to 2^53"),
    (snapshot(COUNTS, key_width=25),     "h.nxs",  [],               "up to 2^24"),
    (snapshot(COUNTS + 5, min_count=5),  "h.nxs",  [],               "only the counts from 5 were read"),
    (snapshot(COUNTS[:8], key_width=5, last=7), "h.root", ["--last", "9"], "the last key must be"),
    (snapshot(COUNTS),                   "h.root", ["--calibration", "0,10,-1"], "stops rising near bin 5"),
    (snapshot(COUNTS),                   "h.spe",  ["--calibration", "0,10,-1"], "stops rising near bin 5"),
    (snapshot(COUNTS),                   "h.nxs",  ["--calibration", "0,10,-1"], "stops rising near bin 5"),
], ids=range(14))
def test_what_a_format_cannot_hold(export, tmp_path, histogram, output, options, reason):
    (tmp_path/output).write_text("old")
    error = export(histogram, output, *options, status=2)
    assert reason in error and error.count("\n") == 1
    assert (tmp_path/output).read_text() == "old" and len(os.listdir()) == 2


@pytest.mark.parametrize("package, module, output", [("h5py", "_nexus", "h.nxs"), ("uproot", "_root", "h.root")])
def test_a_missing_extra_is_named(export, monkeypatch, package, module, output):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"litex_conflation.formats.exports.{module}", raising=False)
    assert f"pip install {package}" in export(snapshot(COUNTS), output, status=1)
