# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`litex_conflation bench`, as a user runs it."""

import json
from pathlib import Path

import numpy as np
import pytest

from litex_conflation.common import ConflationError
from litex_conflation.sim import PATTERNS
from litex_conflation.sim.job import checked_pages
from litex_conflation.sim.streams.patterns import make_pattern
from test.helpers.commands import command
from test.helpers.paths import outside

SMALL = ["--key-width", "12", "--schedule", "0-6", "--memory", "onchip"]


def as_csv(keys, weights=None):
    counts = np.bincount(keys, weights).astype(np.uint64)
    return "key,count\n" + "".join(f"{key},{counts[key]}\n" for key in np.flatnonzero(counts))


def check_run(folder, keys, weights, asked, *options):
    result = command("bench", *options, "--output", "h.csv", "--report", "r.json",
        *(word for events in asked for word in ("--snapshot-at", events)), cwd=folder)
    assert result.returncode == 0, result.stderr
    assert (folder/"h.csv").read_text() == as_csv(keys, weights)
    report = json.loads((folder/"r.json").read_text())
    for events, snapshot in zip(sorted(asked), report["snapshots"], strict=True):
        end = snapshot["events"]
        assert events <= end <= len(keys)
        assert Path(snapshot["file"]).read_text() == as_csv(keys[:end], None if weights is None else weights[:end])
    assert report["events"] == len(keys)
    return report


def test_a_file_with_snapshots_and_a_report(tmp_path):
    keys = np.random.default_rng(1).integers(4096, size=30_000)
    np.savetxt(tmp_path/"my events.txt", keys, "%d")
    report = check_run(tmp_path, keys, None, [30_000, 5000, 6000], "--events", "my events.txt", *SMALL,
        "--output-dir", "b")
    assert report["snapshots"][0]["events"] < 5020
    assert report["events_per_cycle"] == 30_000/report["cycles"] == pytest.approx(report["events_per_second"]/125e6)
    assert report["memory_reads"] == report["memory_writes"] == 30_000 - report["merged"]
    assert report["memory_utilization"] == pytest.approx(report["memory_reads"]/report["cycles"])
    assert "tracker_command" in (tmp_path/"b"/"csr.csv").read_text()


def test_an_empty_stream(tmp_path):
    (tmp_path/"empty.txt").touch()
    assert check_run(tmp_path, np.array([], int), None, [], "--events", "empty.txt", *SMALL)["cycles"] == 0


@pytest.mark.parametrize("content, options, cause", [
    ("1\n4096\n",    ["--key-width", "12"],                     "line 2"),
    ("1\n2x\n",      [],                                        "line 2"),
    ("1,300\n",      ["--weight-width", "8"],                   "line 1"),
    ("1,1\n",        ["--weight-width", "0"],                   "has weights"),
    ("16777216\n",   ["--memory", "rldram3"],                   "16777216"),
    ("1\n",          ["--schedule", "0-250-6"],                 "must rise"),
    ("1\n",          ["--schedule", "6-250"],                   "start at 0"),
    ("1\n",          ["--key-width", "21", "--memory", "sdram"], "up to 20 bits"),
    ("1\n",          ["--snapshot-at", "2"],                    "past the stream"),
    ("1\n",          ["--count", "5"],                          "--pattern"),
    ("1\n",          ["--output", "e.csv"],                     "is the event file"),
    ("1\n",          ["--report", "missing/r.json"],            "folder"),
    ("1\n",          ["--output-dir", "e.csv"],                 "is a file"),
    ("1\n",          ["--event-clk-freq", "375"],               "in Hz"),
])
def test_bad_input_gets_one_line_before_any_build(tmp_path, content, options, cause):
    (tmp_path/"e.csv").write_text(content)
    result = command("bench", "--events", "e.csv", *options, cwd=tmp_path)
    assert result.returncode == 2 and result.stderr.count("\n") == 1 and cause in result.stderr, result.stderr
    assert (tmp_path/"e.csv").read_text() == content


def test_a_missing_tool_is_named(tmp_path):
    result = command("bench", "--count", "1", cwd=tmp_path, env={"PATH": str(tmp_path)})
    assert result.returncode == 1 and result.stderr.count("\n") == 1 and "verilator" in result.stderr


@pytest.mark.parametrize("keys, counts", [([1], [5]), ([1, 2], [5, 8]), ([0, 1, 2], [1, 5, 7]), ([1, 2, 9], [5, 7, 7])])
def test_a_wrong_histogram_fails_the_check(keys, counts):
    with pytest.raises(ConflationError, match="numpy counts"):
        list(checked_pages([(np.array(keys), np.array(counts))], np.array([0, 5, 7]), 12))


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("key_width", [1, 32])
def test_patterns_keep_to_the_keys(pattern, key_width):
    keys = np.concatenate([keys for keys, _ in make_pattern(pattern, count=300_000, key_width=key_width)])
    assert len(keys) == 300_000 and keys.max() < 2**key_width
    assert (len(np.unique(keys)) == 1) == (pattern == "single")


@pytest.mark.full
@pytest.mark.parametrize("name", ["web_requests.txt", "book_words.txt", "flow_bytes.csv"])
def test_real_traces_on_rldram3(tmp_path, name):
    path = outside(f"traces/{name}")
    rows = np.loadtxt(path, int, delimiter=",", skiprows=int(name.endswith(".csv")), ndmin=2)
    check_run(tmp_path, rows[:, 0], rows[:, 1] if rows.shape[1] > 1 else None, [2000, len(rows)//2],
        "--events", path, "--memory", "rldram3", "--event-clk-freq", "375e6")


@pytest.mark.full
@pytest.mark.parametrize("memory", [["ddr4"], ["rldram3", "--event-clk-freq", "375e6"]], ids=["ddr4", "rldram3"])
def test_five_million_events_in_2_to_the_24_keys(tmp_path, memory):
    keys = np.concatenate([keys for keys, _ in make_pattern("uniform", count=5_000_000, key_width=24)])
    check_run(tmp_path, keys, None, [], "--count", "5000000", "--key-width", "24", "--memory", *memory)
