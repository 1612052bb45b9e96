# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Results and the files around them: saved snapshots, names and csr.csv."""

import dataclasses
import errno
import json
import os
import subprocess
import sys
from datetime import datetime, timezone

import numpy as np
import pytest
from uhi.typing.plottable import PlottableHistogram

from litex_conflation.common import ConflationError, UsageError
from litex_conflation.host import CSRMap, Histogram, SnapshotInfo, check_output, load_names, save_pages
from test.helpers.paths import DATA

ITEMS = [(0, 5), (7, 2**53 + 1), (2**32 - 1, 2**64 - 1)]
INFO  = SnapshotInfo(name="tracker", time=datetime(2026, 1, 2, 3, 4, 5, 678000, timezone.utc), key_width=32,
    weight_width=32, counter_width=64, run=1, interval=2, serial=3, start=10, events=2**33, dropped=4, saturated=True,
    memory_error=False, first=0, last=2**32 - 1, min_count=1)


def histogram(items=ITEMS, **changes):
    return Histogram([key for key, _ in items], [count for _, count in items],
        info=dataclasses.replace(INFO, **changes))

# The result ---------------------------------------------------------------------------------------

def test_sparse_result():
    result = histogram()
    assert (len(result), result[7], result[8], result[-1], result[2**40]) == (3, 2**53 + 1, 0, 0, 0)
    assert 7 in result and 8 not in result
    assert result.total == sum(count for _, count in ITEMS)
    assert histogram([(1, 2), (3, 9), (4, 2), (5, 0)]).top(9) == [(3, 9), (1, 2), (4, 2)]
    assert type(result.counts + 1) is np.ndarray and type(result.counts.max()) is np.uint64
    with pytest.raises(UsageError, match="too many for a dense array"):
        result.to_numpy()


def test_numpy_and_uhi():
    result = histogram([(3, 2), (5, 7)], first=2, last=6, weight_width=0)
    assert isinstance(result, PlottableHistogram) and result.kind == "COUNT"
    for dense in (np.asarray(result), result.values(), result.variances(), result.counts()):
        assert dense.tolist() == [0, 2, 0, 7, 0]
    axis, = result.axes
    assert list(axis) == [(2, 3), (3, 4), (4, 5), (5, 6), (6, 7)] and axis[-1] == (6, 7) and len(axis) == 5
    assert not axis.traits.circular and not axis.traits.discrete
    assert histogram([(3, 2)], last=6).variances() is None # Weighted.


def test_the_host_needs_no_gateware():
    code = "import sys, litex_conflation.host; print([m for m in ('migen', 'matplotlib') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"

# Saving and loading -------------------------------------------------------------------------------

@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_version_1_opens_for_ever(suffix):
    saved = Histogram.load(DATA/f"snapshot_v1{suffix}")
    assert (saved.items(), saved.info) == (ITEMS, INFO)


@pytest.mark.parametrize("suffix", [".npz", ".json", ".csv", ".NPZ"])
@pytest.mark.parametrize("items", [ITEMS, [], [(key, key + 1) for key in range(70_000)]], ids=len)
def test_round_trip(tmp_path, suffix, items):
    histogram(items).save(tmp_path/f"h{suffix}")
    saved = Histogram.load(tmp_path/f"h{suffix}")
    assert (saved.items(), saved.info) == (items, None if suffix == ".csv" else INFO)
    assert os.listdir(tmp_path) == [f"h{suffix}"]


def test_files_need_only_standard_tools(tmp_path):
    for suffix in ("csv", "json", "npz"):
        histogram().save(tmp_path/f"h.{suffix}")
    assert (tmp_path/"h.csv").read_bytes() == b"key,count\n0,5\n7,9007199254740993\n4294967295,18446744073709551615\n"
    assert json.loads((tmp_path/"h.json").read_text()) == json.loads((DATA/"snapshot_v1.json").read_text())
    with np.load(tmp_path/"h.npz") as saved:
        assert (saved["version"], saved["dropped"], saved["saturated"], saved["counts"][0]) == (1, 4, True, 5)


def test_csv_back_from_a_spreadsheet(tmp_path):
    (tmp_path/"h.csv").write_bytes('Count;Key\r\n"9";7\r\n5;0\r\n0;3\r\n;\r\n'.encode("utf-16"))
    assert Histogram.load(tmp_path/"h.csv").items() == [(0, 5), (7, 9)]


@pytest.mark.parametrize("change, message", [
    ({"version": 3},          "format version 3"),
    ({"format": "other"},     "not a snapshot"),
    ({"dropped": None},       "'dropped' must be a whole number"),
    ({"saturated": "no"},     "'saturated' must be true or false"),
    ({"time": "noon"},        "'time' must be an ISO 8601 time"),
    ({"keys": [0, 7]},        "2 keys but 3 counts"),
    ({"keys": [7, 0, 9]},     "must rise"),
    ({"counts": [1, -1, 1]},  "whole numbers"),
    ({"counts": [1, 0.5, 1]}, "whole numbers"),
    ({"last": 9},             "range that was read"),
])
def test_bad_json(tmp_path, change, message):
    (tmp_path/"h.json").write_text(json.dumps(json.loads((DATA/"snapshot_v1.json").read_text()) | change))
    with pytest.raises(UsageError, match=f"h.json: .*{message}"):
        Histogram.load(tmp_path/"h.json")


def test_json_after_other_tools(tmp_path):
    change = {"added_later": 1, "dropped": 4.0, "time": "2026-01-02T08:34:05.678+05:30"}
    (tmp_path/"h").write_text(json.dumps(json.loads((DATA/"snapshot_v1.json").read_text()) | change), "utf-16")
    assert Histogram.load(tmp_path/"h").info == INFO


@pytest.mark.parametrize("name, content, message", [
    ("h.npz",  (DATA/"snapshot_v1.npz").read_bytes()[:900],  "damaged or cut short"),
    ("h.npz",  b"",                                          "damaged or cut short"),
    ("h.json", (DATA/"snapshot_v1.json").read_bytes()[:100], "JSON is not valid"),
    ("h.csv",  b"1,2\n1,3\n",                                "key 1 has several rows"),
    ("h.txt",  b"1\n2\n",                                    "keys but no counts"),
], ids=range(5))
def test_damaged(tmp_path, name, content, message):
    (tmp_path/name).write_bytes(content)
    with pytest.raises(UsageError, match=message):
        Histogram.load(tmp_path/name)


def test_output_is_checked_early(tmp_path):
    (tmp_path/"d.csv").mkdir()
    for name, message in (("h.txt", r"\.csv, \.json or \.npz"), ("no/h.csv", "no folder"), ("d.csv", "is a folder")):
        with pytest.raises(UsageError, match=message):
            check_output(tmp_path/name)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def pages():
        yield np.arange(9), np.arange(9)
        raise KeyboardInterrupt

    def no_space(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path/"h.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        save_pages(tmp_path/"h.csv", None, pages())
    monkeypatch.setattr(os, "fsync", no_space) # Where a delayed allocation fails.
    with pytest.raises(ConflationError, match="cannot write .*h.csv: No space"):
        histogram().save(tmp_path/"h.csv")
    assert os.listdir(tmp_path) == ["h.csv"] and (tmp_path/"h.csv").read_text() == "old"


def test_links_and_permissions_are_kept(tmp_path):
    (tmp_path/"real.csv").touch(0o640)
    (tmp_path/"link.csv").symlink_to("real.csv")
    histogram([(1, 2)]).save(tmp_path/"link.csv")
    assert (tmp_path/"link.csv").is_symlink() and (tmp_path/"real.csv").read_text() == "key,count\n1,2\n"
    assert (tmp_path/"real.csv").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_boot_id_is_saved(tmp_path, suffix):
    histogram(boot_id=2**28 + 5).save(tmp_path/f"h{suffix}")
    assert Histogram.load(tmp_path/f"h{suffix}").info == dataclasses.replace(INFO, boot_id=2**28 + 5)

# Names and csr.csv --------------------------------------------------------------------------------

@pytest.mark.parametrize("text", [
    "0,home\n16,Café, #2\n",
    "# pages\nPages of May\nid;title\n0;home\n0x10;Café, #2\n5;\n",
    '"0","home"\r\n\r\n"16","Café, #2"\r\n',
    "0 home\n16   Café, #2\n",
    "0\thome\n16\tCafé, #2\n16\tCafé, #2\n",
    "0 = home\n16 = Café, #2\n",
    'Name,Hits,Key\nhome,1,0\n"Café, #2",2,16\n',
    "0,\x1b[31mhome\n16,Café, #2\n",
])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_names(tmp_path, text, encoding):
    (tmp_path/"names").write_bytes(text.encode(encoding))
    assert load_names(tmp_path/"names") == {0: "home", 16: "Café, #2"}


@pytest.mark.parametrize("content, message", [
    (b"1,a\n1,b\n",   "line 2: key 1 is already named 'a'"),
    (b"1,a\n-2,b\n",  "line 2: the key '-2' is negative"),
    (b"1,Caf\xe9\n",  "line 1: .* save it as UTF-8"),
    (b"home\ncart\n", "no row has a key and then a name"),
])
def test_bad_names(tmp_path, content, message):
    (tmp_path/"names").write_bytes(content)
    with pytest.raises(UsageError, match=message):
        load_names(tmp_path/"names")


CSR_CSV = """\
#--------
csr_base,a,0xf0000000,,
csr_register,a_identity,0xf0000000,1,ro
csr_register,a_snapshot_events,0xf0000004,2,ro
constant,a_build_id,4000000000,,
constant,config_identifier,a soc; of 3 may, 2024,,
memory_region,a_page,0x80000000,16384,io
"""


@pytest.mark.parametrize("content", [CSR_CSV.encode(), (CSR_CSV + "\n,,,\n").replace("\n", "\r\n").encode("utf-16"),
    CSR_CSV.replace(",", ";").encode("utf-8-sig")], ids=range(3))
def test_csr_csv(tmp_path, content):
    (tmp_path/"csr.csv").write_bytes(content)
    csr_map = CSRMap.load(tmp_path/"csr.csv")
    assert csr_map.registers == {"a_identity": (0xf0000000, 1), "a_snapshot_events": (0xf0000004, 2)}
    assert (csr_map.trackers, csr_map.constants["a_build_id"], csr_map.regions) == (["a"], 4e9, {"a_page": 2**31})


@pytest.mark.parametrize("text, message", [
    ("key,count\n1,2\n",                             "lists no registers"),
    (CSR_CSV + "csr_register,b,0xf00",               "line 8: .* is not a valid row"),
    (CSR_CSV + "constant,config_csr_data_width,8,,", "8-bit CSRs"),
], ids=range(3))
def test_bad_csr_csv(tmp_path, text, message):
    (tmp_path/"csr.csv").write_text(text)
    with pytest.raises(UsageError, match=message):
        CSRMap.load(tmp_path/"csr.csv")
