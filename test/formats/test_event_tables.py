# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Finding the rows of a text file: its delimiter, its header, and the rows that are selected or skipped."""

import random

import numpy as np
import pytest

from litex_conflation.common import UsageError
from litex_conflation.formats.events import EventFile, EventOptions
from litex_conflation.formats.text import table
from test.helpers.events import npy

# The delimiter and the header ---------------------------------------------------------------------

@pytest.mark.parametrize("text, options", [
    ("0x5 li a0, 1\n0x7 ret\n",                             {"key_column": 1}),
    ("c 5 li a0, 1\nc 7 li a1, 2\n",                        {"key_column": 2, "delimiter": "space"}),
    ("c: 5 li a0, x\nc: 7 li a1, y\n",                      {"key_column": 2}),
    ("5\n7,note\n",                                         {"key_column": 1}),
    ("2024-05-03 10:00,5\n2024-05-03 10:01,7\n",            {"key_column": 2}),
    ("2024-05-03 10:00\t1\t5\n2024-05-03 10:01\t2\t7\n",    {"key_column": 3}),
    ("2024-05-03 10:00, 1, 5\n2024-05-03 10:01, 2, 7\n",    {"key_column": 3}),
    ("Dec 21, 2026 10:00\tx\t5\nDec 21, 2026 10:01\tx\t7\n", {"key_column": 3}),
    ("a;5;0,25\nb;7;0,75\n",                                {"key_column": 2}),
    ("1 | 3 | 5\n2 | 4 | 7\n",                              {"key_column": 3}),
    ("room,key2\nRoom 101,5\nRoom 102,7\n",                 {"key_column": 2}),
    ("Room 101,5\nRoom 102,7\n",                            {"key_column": 2, "delimiter": ","}),
    ("a:5\nb:7\n",                                          {"key_column": 2, "delimiter": ":"}),
    ("1#5\n2#7\n",                                          {"key_column": 2, "delimiter": "#"}),
    ("\t5\n\t7\n",                                          {}),
    ("flow\n\t5\n\t7\n",                                    {"key_column": "flow"}),
    ("\t5 a\n\t7 b\n",                                      {"key_column": 1}),
    ("Export of 3 May\na,b,5\nc,d,7\n",                     {"key_column": 3}),
    ("Live time,300\ntime,energy\n0.5,5\n0.7,7\n",          {"key_column": 2, "skip_invalid": True}),
    ("#fields\tts\tport\n#types\ttime\tport2\n1.5\t5\n2.5\t7\n#close\n", {"key_column": "port"}),
    ("### date adc\n###\nDevice: a b c\n2018-07-10 5\n2018-07-10 7\n",   {"key_column": "adc"}),
    ("key,time\n5,1000\n7,2000\n",                          {}),
    ("Run 12\n1 5 4\n2 7 4\n",                              {"key_column": 2}),
    ("Live time,300\n1,5,4\n2,7,4\n",                       {"key_column": 2}),
    ("time,adc\n10,5\n20,7\n",                              {"key_column": 2, "hex_keys": True}),
    ("none,5\n1,7\n",                                       {"key_column": 2}),
    ("a,b\n1,5\n# b is not a\na,b,c\n2,7,0\n",              {"key_column": "b"}),
], ids=range(27))
def test_the_keys_are_found(read, text, options):
    assert read(text, **options) == ([5, 7], None)


@pytest.mark.parametrize("text, options, message", [
    ("Room 101,5\nRoom 102,7\n",      {"key_column": 2}, "line 1: the delimiter is in doubt: ',' and space"),
    ("R 0x10\t4\nW 0x20\t8\n",        {"key_column": 2}, "line 1: the delimiter is in doubt: tab and space"),
    ("1,2,a;4\n5,6,b;8\n",            {"key_column": 2}, "line 1: the delimiter is in doubt: ';' and ','"),
    ("c 5 a, 1\nc 7 a, x\n",          {"key_column": 2}, "line 1: the delimiter is in doubt: space and ','"),
    ("a;2,5\nb;3,7\n",                {"key_column": 2}, "line 1: the key '2,5' is not a whole number"),
    ("10,200,350\n11,200,120\n",      {},                "line 1: there are 3 columns"),
    ("when,n\nMay 3 10:00,x\n",       {"key_column": "n"}, "line 2: the key 'x'"),
    ("\t90\n"*5000 + "443\t1400\n",   {"key_column": 1}, "line 1: the key is missing.*--delimiter space"),
    ("\t90\n"*5000 + "443\t1400\n",   {},                "line 5001: .* has 2 columns"),
    ("443\t\n\t53\n",                 {"key_column": 1}, "line 2: the key is missing"),
    ("5,1\n",                         {"delimiter": ";"}, "line 1: the key '5,1' is not a whole number"),
    ("",                              {"delimiter": "ab"}, "--delimiter must be"),
    ("",                              {"delimiter": "1"},  "--delimiter must be"),
    (npy(np.arange(3)),               {"delimiter": ","},  "is a .npy file.*leave --delimiter out"),
    ("x,y\n1,2\ny,x\n2,1\n",          {"key_column": "x", "skip_invalid": True}, "line 3: this header differs"),
    ("c,x\n0,2\n0,3\nc;x\n0;1\n",     {"key_column": "x", "where": ["c=0"]},     "line 4: this header differs"),
    ("#fields\ta\tb\n1\t2\n#fields\tb\ta\n2\t1\n", {"key_column": "a"},          "line 3: this header differs"),
    ("5,1\n6,-\n",                    {},                "line 2: the weight is missing; --skip-invalid"),
], ids=range(18))
def test_no_guess(read, text, options, message):
    with pytest.raises(UsageError, match=message):
        read(text, **options)


@pytest.mark.parametrize("heading", ["y", "Y", "pixel_y", "yPos", "PosY", "Y (mm)", "col", "time", "Time [ns]",
    "TIMETAG", "t_us", "frame.time_epoch", "ToA", "timeStamp"])
def test_coordinates_and_times_are_no_weights_unasked(read, heading):
    text = f"a,{heading}\n5,1\n"
    with pytest.raises(UsageError, match="is not taken for a weight.*--key-column a .*--weight-column"):
        read(text)
    with pytest.raises(UsageError, match="is not taken for a weight"):
        read(npy(np.array([(5, 1)], [("a", "u1"), (heading, "u1")])))
    assert read(text, weight_column=2) == ([5], [1]) and read(text, key_column="a") == ([5], None)


@pytest.mark.parametrize("heading", ["bytes", "tot", "time_over_threshold", "cpu time", "energy", "rows", "frame.len"])
def test_other_headings_are_weights(read, heading):
    assert read(f"x,{heading}\n5,1\n") == ([5], [1])

# Selecting and skipping ---------------------------------------------------------------------------

@pytest.mark.parametrize("where, keys", [
    (["ch=1"],                   [10, 11, 12]),
    (["ch=1", "op=R"],           [10, 12]),
    (["ch=2", "ch=-1"],          [13, 14]),
    ([" OP = a b "],             [14]),
    (["op="],                    [13]),
    (["3=0xb"],                  [11]),
])
def test_where(read, where, keys):
    text = "ch,op,e\n1,R,10\n01,r,11\n1.0, R ,12\n2,,13\n-1,a b,14\n3,sync,-\n"
    assert read(text, key_column="e", where=where) == (keys, None)


def test_where_in_other_files(read):
    array = np.array([(-1, "R", 5), (1, "R", 6), (-1, "W", 7)], [("p", "i1"), ("op", "S1"), ("x", "u2")])
    assert read(npy(array), key_column="x", where=["p=-1", "op=R"]) == ([5], None)
    assert read(npy(np.array([(5, 0.1), (6, 0.5)], "u1,f4")), key_column=1, where=["2=0.1"]) == ([5], None)
    assert read("sync -\n"*99 + "R 5\n", key_column=2, where=["1=R"]) == ([5], None)
    assert read("ff 1\n10 2\n", key_column=1, hex_keys=True, where=["1=0x10"]) == ([16], None)


def test_groups_are_columns(read):
    text = "start\n L 10,4\n S 20,8\n\n L 30,2\n"
    assert read(text, key_regex=r"(\d+),(\d+)") == ([10, 20, 30], None)
    assert read(text, key_regex=r"(?P<op>\w) (?P<at>\d+),(\d+)", key_column="at", weight_column=3,
        where=["op=L"]) == ([10, 30], [4, 2])
    assert read("# 5\n", key_regex=r"(\d)") == ([5], None)


@pytest.mark.parametrize("text, options, events, skipped", [
    ("*\n5\n-1\n1.5\nend of trace\n",         {},                ([5], None), 4),
    ("port\tlen\n" + "\t90\n"*99_999 + "5\t1\n", {},             ([5], [1]),  99_999),
    ("\t90\n"*99_999 + "5\t1\n",              {"key_column": 1}, ([5], None), 99_999),
    ("ARP,-,60\n"*99 + "TCP,5,1\n",           {"key_column": 2}, ([5], None), 99),
    ("1 2\n"*99_999 + "1 2 5\n",              {"key_column": 3}, ([5], None), 99_999),
    ("5,1\n6,-\n7,\n,\nTotal,1\n",            {},                ([5], [1]),  3),
    (npy(np.array([-1, 5, np.nan])),          {},                ([5], None), 2),
    ("\t#DIV/0!\n5\t1\n",                     {"key_column": 1}, ([5], None), 1),
    ("port,len\n6,\n5,1\n",                   {},                ([5], [1]),  1),
    ("6,\n7,\n5,1\n",                         {"weight_column": 2}, ([5], [1]), 2),
], ids=range(10))
def test_skipped_rows_are_counted(read, text, options, events, skipped):
    assert read(text, skip_invalid=True, **options) == events
    list(file := EventFile("events", EventOptions(skip_invalid=True, **options)))
    assert file.skipped == skipped


@pytest.mark.parametrize("text, options, message", [
    ("5,1\n6,-2\n",    {"skip_invalid": True},                  "line 2: the weight '-2' is negative"),
    ("5\n6 7\n",       {"skip_invalid": True},                  "line 2: '6 7' has 2 columns"),
    ("ab\n1f\n",       {"skip_invalid": True},                  "no row has a usable key.*--hex-keys"),
    ("5,-\n",          {"skip_invalid": True},                  "none of its 1 row has a weight"),
    ("a,b\n1,2\n3,4\n", {"key_column": 1, "where": ["b=9"]},    "none of its 2 rows meets --where"),
    ("a,b\n1,2\n",     {"key_column": 1, "where": ["c=9"]},     "no column is named 'c'"),
    ("a,b\n1,2\n",     {"where": ["a=1"]},                      "with --where, say which column is the key"),
    ("",               {"where": ["a"]},                        "--where takes COLUMN=VALUE"),
    ("",               {"where": ["a!=1"]},                     "--where takes COLUMN=VALUE"),
    ("",               {"where": ["a==1"]},                     "--where takes COLUMN=VALUE"),
    ("a 1\n",          {"key_regex": "b (1)"},                  "--key-regex matches no line; the last is 'a 1'"),
    ("a\nb x\n",       {"key_regex": "b (.)"},                  "line 2: the key 'x' is not a whole number"),
    ("a\n",            {"key_regex": "a(1)?"},                  "line 1: the key is missing"),
    ("",               {"key_regex": "(a"},                     "not a valid regular expression"),
    ("",               {"key_regex": "a"},                      "needs a group"),
    ("",               {"key_regex": "(a)", "weight_column": 2}, "there is no column 2"),
    ("",               {"key_regex": "([[:digit:]]+)"},         "not a valid regular expression"),
], ids=range(17))
def test_refused(read, text, options, message):
    with pytest.raises(UsageError, match=message):
        read(text, **options)


def test_every_line_is_accounted_for(read):
    read("Title\n# one\nkey;w\n5;1\n\n*;2\n// two\nkey;w\n6;-\n", skip_invalid=True)
    list(file := EventFile("events", EventOptions(skip_invalid=True)))
    assert file.describe().splitlines() == [
        "File       events: text, with the delimiter ';'",
        "Key        column 1 ('key')",
        "Weight     column 2 ('w') is the weight; with --key-column 1, each row counts 1",
        "Rows       1 counted; 1 row skipped without a usable key (the first is line 6, where the key '*' is not a "
        "whole number); 1 row skipped without a weight; 3 lines of title or header; 2 lines of comments",
    ]


@pytest.mark.parametrize("text, options, note", [
    ("src,ttl,len\n1,64,70\n1,2,255,127,70\n", {"key_column": "len"}, "as the header in 1 row, from line 3 on"),
    ("x,y\n1,5,10\n2,6,20\n",                  {"key_column": "x"},   "as the header in 2 rows, from line 2 on"),
    ("chip x tot\n0 5 7\n0   8\n",             {"key_column": "x"},   "as the header in 1 row, from line 3 on"),
    ("80,5\nTotal,5\n80,1\n",                  {"renumber": "n.csv"}, "in 1 row, first the key 'Total' on line 2"),
    ("a,b,c\n1,2,\n1,2,3,\n",                  {"key_column": "b"},   None),
], ids=range(5))
def test_a_doubtful_row_gets_a_note(read, text, options, note):
    read(text, **options)
    list(file := EventFile("events", EventOptions(**options)))
    assert [note in line for line in file.describe().splitlines() if line.startswith("Note")] == [True]*bool(note)

# The quick way and the careful one ----------------------------------------------------------------

def test_numpy_splits_rows_as_the_careful_way_does(read, monkeypatch):
    odd = ["", " ", "+5", "-0", "-3", "1.0", "1.5", "1e3", "0x", "0xFF", "0x_1", "1_0", "0b1", "007", "9"*20, "f"*17,
        "0x" + "0"*20 + "1", "5:", "5 5", "x", "\x0b", "5\x0c", "\x1c7"]

    def outcome(text, options):
        try:
            return read(text, **options)
        except UsageError as error:
            return str(error).partition(": ")[0]

    rng, cases = random.Random(1), []
    for _ in range(600):
        delimiter, width, spell = rng.choice(",;\t "), rng.randrange(1, 4), rng.choice([str, hex, "{:x}".format])
        rows = [[spell(rng.randrange(999)) for _ in range(width)] for _ in range(6)]
        rng.choice(rows[1:])[rng.randrange(width):] = rng.choices(odd, k=rng.choice([1, 1, 1, 2]))
        options = {"hex_keys": spell not in (str, hex), "skip_invalid": rng.random() < 0.3,
            "key_column": rng.choice([None, 1, width])}
        cases.append(("".join(delimiter.join(row) + "\n" for row in rows), options))
    quick = [outcome(*case) for case in cases]
    monkeypatch.setattr(table, "_split_with_numpy", lambda layout, lines: None)
    assert [case for case, expected in zip(cases, quick, strict=True) if outcome(*case) != expected] == []
    assert sum(isinstance(each, tuple) for each in quick) > 200
