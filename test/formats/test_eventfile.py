# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Event files as people have them: the same events from each, or one line that names the fault."""

import argparse
import bz2
import io
import lzma
import sys
import tracemalloc

import numpy as np
import pytest

from litex_conflation.cli.eventfile import add_event_file_options, event_file_arguments
from litex_conflation.common import UsageError
from litex_conflation.formats.events import read_events
from test.helpers.events import collect, gzipped, npy
from test.helpers.paths import outside

KEYS    = [5, 0, 1234, 4294967295]
WEIGHTS = [1, 1500, 0, 70000]
PAIRS   = list(zip(KEYS, WEIGHTS, strict=True))


def rows(template):
    return "".join(template.format(key, weight) for key, weight in PAIRS)


# Text ---------------------------------------------------------------------------------------------

@pytest.mark.parametrize("text", [
    rows("{0}\n"),
    rows("{0}\n").rstrip(),
    rows("{0}\r"),
    rows("  {0}  \n\n"),
    rows("{0},,\n,,\n"),
    rows("{0:#x}\n"),
    rows("0X{0:08X}\n"),
    rows("{0:010}\n"),
    rows("+{0}\n"),
    rows("{0}.0\n"),
    rows("{0:.18e}\n"),
    rows("{0:_}\n"),
    rows('"{0}"\n'),
    rows("{0} # seen 3 times, or so\n"),
    rows("// 17\n{0}\n"),
    "key\n" + rows("{0}\n"),
    "Key\n-----\n" + rows("{0}\n"),
    "Hits for each key, run 7\n\nchannel\n" + rows("{0}\n"),
    "2024 run of the detector\n" + rows("{0}\n"),
    "time,key\n" + rows("12:00:{1},{0}\n"),
    ",key\n" + rows("{1},{0}\n"),
    "\ufeffkey\n5\n0\n\ufeffkey\n1234\n4294967295\n\x1a",
])
def test_keys(read, text):
    assert read(text) == (KEYS, None)


@pytest.mark.parametrize("text", [
    *(rows("{0}" + delimiter + "{1}\n") for delimiter in (",", ";", "\t", " ", "   ", ", ", " ; ", "|", ",\t")),
    rows('"{0}","{1}"\r\n'),
    rows("{0};{1},0;\n"),
    rows("{0:#x} {1:#x}\n"),
    "flow,bytes\n" + rows("{0},{1}\n"),
    "flow id\tbytes sent\n" + rows("{0}\t{1}\n"),
    "sep=;\nExport of 3 May\n;\nflow;bytes\n" + rows("{0};{1}\n"),
    "Run,7\nkey,weight\n" + rows("{0},{1}\n"),
    "Weight,Key\n" + rows("{1},{0}\n"),
    "# weight key\n" + rows("{1} {0}\n"),
    "key,note,count\n" + rows('{0},"a, #b",{1}\n'),
    ",flow,bytes\n" + rows("9,{0},{1}\n"),
    "5,1\n0 1500\n1\u202f234,0\n\"4,294,967,295\",7e4\n",
])
def test_keys_and_weights(read, text):
    assert read(text) == (KEYS, WEIGHTS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzipped, lzma.compress, bz2.compress])
def test_encodings_and_compression(read, encoding, pack):
    assert read(pack(("Zähler\r\nkey;weight\r\n" + rows("{0};{1}\r\n")).encode(encoding))) == (KEYS, WEIGHTS)


def test_chosen_columns(read):
    text = "Log of 3 May\nwhen,Flow,proto,bytes\n" + rows("2024-05-03 10:00,{0},tcp,{1}\n")
    assert read(text, key_column="flow", weight_column="bytes") == (KEYS, WEIGHTS)
    assert read(text, key_column="2", weight_column=4) == (KEYS, WEIGHTS)
    assert read(text, key_column="Flow") == (KEYS, None)
    assert read(rows("GET {0} and {1} more words\n"), key_column=2) == (KEYS, None)
    assert read(rows("{1},{0}\n"), weight_column=1) == (KEYS, WEIGHTS)


def test_hex_keys(read):
    assert read("address\nff\n10\n0x1A\n", hex_keys=True) == ([255, 16, 26], None)
    assert read("10 10\n", hex_keys=True) == ([16], [10])


@pytest.mark.parametrize("content", [b"", b"\n\n", b"\xef\xbb\xbf", b"# nothing\n", b"key,weight\n", b"flow,bytes\n",
    gzipped(b""), npy(np.zeros(0, int)), npy(np.zeros((0, 2)))])
def test_empty(read, content):
    assert read(content) == ([], None)


@pytest.mark.parametrize("text, options, message", [
    ("1\n-3\n",                    {}, "line 2: the key '-3' is negative"),
    ("-3\n1\n",                    {}, "line 1: the key '-3' is negative"),
    ("1.5\n1\n",                   {}, "line 1: the key '1.5' is not a whole number"),
    ("1,2\n\n# x\n3,-1\n",         {}, "line 4: the weight '-1' is negative"),
    ("1;2\n3;0,5\n",               {}, "line 2: the weight '0,5' is not a whole number"),
    ("1\n2\nthree\n",              {}, "line 3: the key 'three' is not a whole number"),
    ("key\nthree\n1\n",            {}, "line 2: the key 'three'"),
    ("flow,bytes\nabc,5\n1,2\n",   {}, "line 2: 'abc,5' is neither a header nor a row"),
    ("NaN\n1\n",                   {}, "line 1: the key 'NaN'"),
    ("1\n#DIV/0!\n",               {}, "line 2: the key '#DIV/0!'"),
    ("1\n1.000\n",                 {}, "line 2: the key '1.000' is a fraction or has a thousands separator"),
    ("1.23E+09\n",                 {}, "line 1: the key '1.23E.09' has lost digits"),
    ("1\n1,5\n",                   {}, "line 2: the key '1,5' is not a whole number"),
    ("1\n1 5\n",                   {}, "line 2: '1 5' has 2 columns, but line 1 has 1"),
    ("key\n1,234\n",               {}, "line 2: '1,234' has 2 columns, but the header has 1"),
    ("1,2\n3\n",                   {}, "line 2: the weight is missing"),
    ("10\n1f\n",                   {}, "line 2: .*--hex-keys"),
    ("4294967296\n",               {}, "line 1: the key '4294967296' is too wide"),
    ("1\n" + "9"*30 + "\n",        {}, "line 2: .* is too wide"),
    ("1\n" + "9"*5000 + "\n",      {}, "line 2: .* is too long"),
    ("1\n1e9999\n",                {}, "line 2: .* is too large"),
    ("1\n" + "9"*400_000,          {}, "line 2: longer than"),
    ("255\n256\n",  {"max_key": 255},  "line 2: the key '256' is too wide for the core.*255.*--key-width"),
    ("1,2\n",       {"max_weight": 1}, "line 1: the weight '2' is too wide.*--weight-width"),
    ("a,b,c\n1,2,3\n",             {}, "line 2: there are 3 columns .*'a', 'b', 'c'.*--key-column"),
    ("a,b\n1,2\n",  {"key_column": "z"}, "no column is named 'z'"),
    ("1,2\n",       {"key_column": 3},   "there is no column 3"),
    ("1,2\n",       {"key_column": 0},   "there is no column 0"),
    ("1,2\n",       {"key_column": 1, "weight_column": 1}, "cannot be the same column"),
    ("x,1,2\nTotal,1,2\n", {"key_column": 2}, "line 2: the last row is a total"),
    ('x,1\n"a\nb",2\n',    {"key_column": 2}, "line 2: a quoted cell does not end"),
    ("Of man's first\ndisobedience\n", {}, "line 1: .* has no numeric key"),
    ("word\n"*100 + "1\n",         {}, "line 1: .* has no numeric key"),
    (np.arange(99, dtype="<u4").tobytes(), {}, "binary data.*--raw-type"),
    (np.arange(99, dtype="<u2").tobytes(), {}, "binary data.*--raw-type"),
    (b"PK\x03\x04...",             {}, "workbook"),
    (gzipped(b"1\n"*99)[:-9], {}, "damaged or cut short"),
    (lzma.compress(b"1\n"*99)[:-9], {}, "damaged or cut short"),
    (npy(np.array([1, -2])),       {}, "event 2: the key -2 is negative"),
    (npy(np.array([[1, 0.5]])),    {}, "event 1: the weight 0.5 is fractional"),
    (npy(np.array([np.nan])),      {}, "event 1: the key nan is not a number"),
    (npy(np.array([2**32])),       {}, "event 1: the key 4294967296 is too wide"),
    (npy(np.arange(9))[:-8],       {}, "promises 9 events"),
    (npy(np.arange(9))[:20],       {}, "header is damaged"),
    (npy(np.arange(9)).replace(b" 'shape'", b"b'shape'"), {}, "header is damaged"),
    (npy(np.zeros((2, 2, 2))),     {}, "shape"),
    (npy(np.array(["1"])),         {}, "not single numbers"),
    (npy(np.array([{}])),          {}, "not numbers"),
    (b"12345", {"raw_type": "uint32"}, "5 bytes are not a whole number of 4-byte events"),
    (b"\xff",  {"raw_type": "int8"},   "event 1: the key -1 is negative"),
], ids=lambda value: str(value)[:24])
def test_refused(read, text, options, message):
    with pytest.raises(UsageError, match=message) as error:
        read(text, **options)
    assert "events" in str(error.value).split(":")[0] and "\n" not in str(error.value)


def test_line_number_deep_in_a_file(read):
    with pytest.raises(UsageError, match="line 300002: the key '70000'"):
        read("key\r\n" + "12\r\n"*300_000 + "70000\r\n", max_key=65535)


def test_unreadable(tmp_path):
    with pytest.raises(UsageError, match="nowhere: No such file"):
        collect(tmp_path/"nowhere")
    with pytest.raises(UsageError, match="Is a directory"):
        collect(tmp_path)

# Binary -------------------------------------------------------------------------------------------

@pytest.mark.parametrize("array", [
    np.array(PAIRS),
    np.array(PAIRS, ">u4"),
    np.array(PAIRS, float),
    np.array([KEYS, WEIGHTS]).T,
    np.array([(0.5, weight, key) for key, weight in PAIRS], [("time", "f8"), ("weight", "u4"), ("key", "i8")]),
])
@pytest.mark.parametrize("pack", [bytes, gzipped])
def test_npy(read, array, pack):
    assert read(pack(npy(array))) == (KEYS, WEIGHTS)


def test_large_transposed_npy(read):
    columns = np.random.default_rng(1).integers(0, 2**32, (2, 200_000))
    assert read(npy(columns.T)) == tuple(columns.tolist())


def test_raw(read):
    assert read(np.array(KEYS, "<u4").tobytes(), raw_type="uint32") == (KEYS, None)
    assert read(lzma.compress(np.array(KEYS, ">u8").tobytes()), raw_type="u64be") == (KEYS, None)
    assert read(np.array(PAIRS, [("", ">u4"), ("", "<i4")]).tobytes(), raw_type=">u4,int32") == (KEYS, WEIGHTS)
    assert read(b"\x1f\x8b\x08\xff", raw_type="uint8") == ([0x1f, 0x8b, 8, 0xff], None) # Not gzip after all.
    for name, message in (("u8", "8 bits to some"), ("float32", "unknown")):
        with pytest.raises(UsageError, match=message):
            read(b"", raw_type=name)

# Streams ------------------------------------------------------------------------------------------

@pytest.mark.parametrize("content", [rows("{0} {1}\n").encode(), gzipped(npy(np.array(PAIRS)))], ids=["text", "npy"])
def test_standard_input(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert collect("-") == (KEYS, WEIGHTS)


def test_memory_does_not_follow_the_file(tmp_path):
    (tmp_path/"big.gz").write_bytes(gzipped(b"1234567890,1234567890\n"*1_000_000, 1))
    tracemalloc.start()
    events = sum(len(keys) for keys, _ in read_events(tmp_path/"big.gz"))
    peak   = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert events == 1_000_000 and peak < 6e6


def test_options(read):
    add_event_file_options(parser := argparse.ArgumentParser())
    options = event_file_arguments(parser.parse_args(["--key-column", "2", "--weight-column", "1", "--hex-keys"]))
    assert read("10,10\n", **options) == ([16], [10])


def test_sample_traces():
    traces = outside("traces")
    assert collect(traces/"web_requests.txt") == (np.loadtxt(traces/"web_requests.txt", int).tolist(), None)
    assert collect(traces/"flow_bytes.csv") == tuple(
        np.loadtxt(traces/"flow_bytes.csv", int, delimiter=",", skiprows=1).T.tolist())
