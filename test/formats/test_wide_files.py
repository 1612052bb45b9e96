# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Snapshots of wide keys: their files, their tables, and the event files that they come from."""

import dataclasses
import ipaddress
import json
import random
from datetime import datetime, timezone

import numpy as np
import pyarrow.parquet
import pytest

from litex_conflation.cli.main import main
from litex_conflation.common import UsageError
from litex_conflation.formats.events import EventOptions
from litex_conflation.formats.events._wide import WideEventFile
from litex_conflation.host import Histogram, SnapshotInfo, WideHistogram
from test.helpers.paths import DATA

SUFFIXES = [".csv", ".json", ".npz"]


def make(keys, key_width, fields=""):
    """Each column is a simple function of a key's rank."""
    keys, size = sorted(set(keys)), -(-key_width//8)
    rows = np.frombuffer(b"".join(key.to_bytes(size, "big") for key in keys), np.uint8).reshape(-1, size)
    rank = np.arange(len(keys), dtype=np.uint64)
    info = SnapshotInfo(name="tracker", time=datetime(2025, 1, 2, tzinfo=timezone.utc), key_width=key_width,
        weight_width=16, counter_width=64, run=1, interval=0, serial=0, start=0, events=9, dropped=0, saturated=False,
        memory_error=False, first=0, last=2**key_width - 1, min_count=1, key_fields=fields)
    return WideHistogram(rows, {"count": -rank, "events": rank + np.uint64(1), "flags": rank % np.uint64(3)}, info=info)


def some_keys(width, count=300):
    """Many end or begin with zero bytes, which numpy's strings would drop."""
    rng = random.Random(width)
    return [0, 2**width - 1] + [rng.getrandbits(width) >> rng.randrange(width) << rng.randrange(width) & 2**width - 1
        for _ in range(count)]


def contents(histogram):
    return list(histogram), {name: column.tolist() for name, column in histogram.columns.items()}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("width", [1, 32, 64, 65, 104, 511, 512])
def test_a_file_comes_back_whole(tmp_path, suffix, width):
    for keys in (some_keys(width), []):
        (saved := make(keys, width)).save(path := tmp_path/f"h{suffix}")
        loaded = Histogram.load(path)
        assert contents(loaded) == contents(saved) and list(loaded) == sorted(set(keys))
        assert loaded.info == (None if suffix == ".csv" else saved.info)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_version_2_still_open(suffix):
    loaded = Histogram.load(DATA/f"snapshot_v2{suffix}")
    assert contents(loaded) == ([0, 5, 2**71 + 443],
        {"count": [0, 2**64 - 1, 2**64 - 2], "events": [1, 2, 3], "flags": [0, 1, 2]})
    assert suffix == ".csv" or loaded.info.key_fields == "src:ipv4,rest:hex24,port:16"


def test_the_npz_has_the_documented_keys(tmp_path):
    make([258], 64).save(tmp_path/"narrow.npz")
    make([258], 65).save(tmp_path/"wide.npz")
    assert np.load(tmp_path/"narrow.npz")["keys"].tolist() == [258]
    assert np.load(tmp_path/"wide.npz")["keys"].tolist() == [[0]*7 + [1, 2]]


@pytest.mark.parametrize("change", [
    lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    lambda text: text.replace(",", ";").upper().replace("0X", "0x"),
    lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]) + "\n\n",
])
def test_a_csv_as_people_save_it(tmp_path, change):
    (saved := make(some_keys(104, 20), 104)).save(path := tmp_path/"h.csv")
    path.write_text(change(path.read_text()), encoding="utf-8", newline="")
    assert contents(Histogram.load(path)) == contents(saved)


@pytest.mark.parametrize("row, cause", [
    ("0x5,1,1", "repeat|twice"), ("0xg,1,1", "line 3"), ("0x6,-1,1", "negative"), ("0x6,1", "missing"),
    (f"0x6,{2**64},1", "64 bits"), (f"{2**512:#x},1,1", "128 digits"), ("0x6,1.5,1", "whole"),
])
def test_a_bad_row_is_refused(tmp_path, row, cause):
    (tmp_path/"h.csv").write_text(f"key,count,events\n0x5,1,1\n{row}\n")
    with pytest.raises(UsageError, match=cause):
        Histogram.load(tmp_path/"h.csv")


def test_looking_keys_up():
    histogram = make(keys := [0, 256, 2**100], 104)
    assert [key in histogram for key in (*keys, 1, 2**104, -1)] == [True]*3 + [False]*3
    assert (histogram[0], histogram[256], histogram.top(1)) == (0, 2**64 - 1, [(256, 2**64 - 1)])


def test_addresses_are_spelt_as_python_spells_them():
    rng   = random.Random(1)
    sixes = [sum(rng.choice([0, 0, 1, rng.getrandbits(16)]) << 16*group for group in range(8)) for _ in range(500)]
    keys  = sorted({six << 37 | rng.getrandbits(37) for six in [0, 1, 1 << 127, *sixes]})
    table = make(keys, 165, "dst:ipv6,small:5,src:ipv4").to_pandas()
    assert table["dst"].tolist() == [str(ipaddress.IPv6Address(key >> 37)) for key in keys]
    assert table["small"].tolist() == [key >> 32 & 31 for key in keys]
    assert table["src"].tolist() == [str(ipaddress.IPv4Address(key % 2**32)) for key in keys]


def test_any_snapshot_is_exported_to_parquet(tmp_path):
    wide  = make([7, 2**90], 104)
    dense = Histogram([3, 9], [1, 2**63], info=dataclasses.replace(wide.info, key_width=8, last=255))
    for histogram, keys in [(wide, [f"0x{key:026x}" for key in wide]), (dense, [3, 9])]:
        histogram.save(tmp_path/"h.npz")
        assert main(["export", str(tmp_path/"h.npz"), "-o", str(tmp_path/"h.parquet")]) == 0
        table = pyarrow.parquet.read_table(tmp_path/"h.parquet")
        assert (table["key"].to_pylist(), table["count"].to_pylist()) == (keys, histogram.counts.tolist())
        notes = pyarrow.parquet.read_metadata(tmp_path/"h.parquet").metadata[b"litex_conflation"]
        assert json.loads(notes)["events"] == 9


def test_a_sum_that_overflows_is_refused():
    with pytest.raises(UsageError, match="more than 64 bits"):
        WideHistogram._sum([make([1, 2], 70)]*2)


@pytest.mark.parametrize("text, options, keys, fields", [
    (f"{2**511 + 1:#x}\n{2**500}\n0\n", {}, [2**511 + 1, 2**500, 0], ""),
    ("ip\n::1\n2001:db8::\n", {}, [1, 0x20010db8 << 96], "ip:ipv6"),
    ("Src IP,dst,count\n::2,1.2.3.4,5\n", {"pack": "1:128,2:32,3:16"}, [2 << 48 | 0x01020304 << 16 | 5],
        "src_ip:ipv6,dst:ipv4,column3:16"),
    ("8000 80a0\n", {"pack": "1:64,2:64", "hex_keys": True}, [0x8000 << 64 | 0x80a0], "column1:hex64,column2:hex64"),
])
def test_event_files(tmp_path, text, options, keys, fields):
    (tmp_path/"events").write_text(text)
    file = WideEventFile(tmp_path/"events", EventOptions(**options), max_key=2**512 - 1)
    assert [int.from_bytes(row.tobytes(), "big") for rows, _ in file for row in rows] == keys
    assert file._key_fields() == fields
