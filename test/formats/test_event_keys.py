# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""From a row's cells to its key: wide values, addresses, packing and renumbering, in text and in binary files."""

import csv
import ipaddress
import random

import numpy as np
import pytest

from litex_conflation.common import UsageError
from litex_conflation.formats.events import renumber
from litex_conflation.formats.names import load_names
from test.helpers.events import npy


def names():
    return list(load_names("n.csv").values())

# Offset and shift ---------------------------------------------------------------------------------

# How values of up to so many bits are written, and the options for that.
SPELLINGS = {
    "decimal":     (128, lambda value: f"{value}\n".encode(),                           {}),
    "0x":          (128, lambda value: f"{value:#x}\n".encode(),                        {}),
    "0X, padded":  (64,  lambda value: f"R , 0X{value:016X} \n".encode(),               {"key_column": 2}),
    "with colon":  (64,  lambda value: f"{value:#x}: R\n".encode(),                     {"key_column": 1}),
    "bare":        (128, lambda value: f"{value:x}\n".encode(),                         {"hex_keys": True}),
    "regex":       (128, lambda value: f"pc=[{value:x}]\n".encode(), {"hex_keys": True, "key_regex": r"\[(.*)\]"}),
    "IPv4":        (32,  lambda value: f"{ipaddress.IPv4Address(value)}\n".encode(),    {}),
    "IPv4, zeros": (32,  lambda value: b"%03d.%03d.%03d.%03d\n" % tuple(value.to_bytes(4, "big")), {}),
    "IPv6":        (128, lambda value: f"{ipaddress.IPv6Address(value)}\n".encode(),    {}),
    "uint64":      (64,  lambda value: value.to_bytes(8, "little"),                     {"raw_type": "uint64"}),
    "uint128":     (128, lambda value: value.to_bytes(16, "little"),                    {"raw_type": "uint128"}),
    "uint128be":   (128, lambda value: b"x" + value.to_bytes(16, "big"), {"raw_type": "uint8,u128be", "key_column": 2}),
    "raw ipv4":    (32,  lambda value: value.to_bytes(4, "big"),                        {"raw_type": "ipv4"}),
    "raw ipv6":    (128, lambda value: value.to_bytes(16, "big"),                       {"raw_type": "ipv6"}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_values_of_every_width(read, spelling):
    most, spell, options = SPELLINGS[spelling]
    rng                  = random.Random(spelling)
    for bits in (bits for bits in (4, 31, 32, 53, 54, 60, 63, 64, 65, 68, 127, 128) if bits <= most):
        span   = rng.randrange(1, bits + 1)
        shift  = rng.randrange(max(span - 32, 0), span)
        offset = rng.choice([0, 2**bits - 2**span, rng.randrange(2**bits - 2**span + 1)])
        values = [offset + rng.getrandbits(span) for _ in range(40)] + [offset, offset + 2**span - 1]
        file   = b"".join(map(spell, values))
        keys   = [(value - offset) >> shift for value in values]
        assert read(file, key_offset=offset, key_shift=shift, **options) == (keys, None)
        assert read(file, renumber="n.csv", **options) == ([list(dict.fromkeys(values)).index(v) for v in values], None)


def test_the_lowest_bits_of_a_64_bit_array_are_kept(read):
    assert read(npy(np.array([2**64 - 1, 2**64 - 4], np.uint64)), key_offset=2**64 - 5) == ([4, 1], None)
    assert read(npy(np.array([2**62 + 1])), key_offset=hex(2**62)) == ([1], None)


def test_an_offset_may_be_an_address(read):
    assert read("10.0.1.2\n10.0.0.0\n", key_offset="10.0.0.0") == ([258, 0], None)
    assert read("host\nfe80::1:2\n", key_offset="fe80::") == ([65538], None)


def test_dots_may_group_digits_or_divide_an_address(read):
    assert read("1.100.200.100\n4.294.967.295\n") == ([1_100_200_100, 2**32 - 1], None)
    assert read("1.100.200.100\n") == ([1_100_200_100], None)
    assert read("1.100.200.100\n1.2.3.4\n", key_shift=16) == ([0x164, 0x102], None)
    assert read("192.168.100.200\n", key_shift=16) == ([0xc0a8], None)


def test_rows_below_the_offset_can_be_skipped(read):
    assert read("0x1000\n0x80000004\n", key_offset=0x80000000, skip_invalid=True) == ([4], None)

# Packing ------------------------------------------------------------------------------------------

def test_pack(read):
    rows = [(1, 0, 3), (0, 31, 0), (1, 5, 2)]
    keys = [b << 3 | a << 2 | c for a, b, c in rows]
    assert read("a b c\n" + "".join("{} {} {}\n".format(*row) for row in rows), pack="b:5, a:1,3:2") == (keys, None)
    assert read(npy(np.array(rows, np.int8)), pack="2:5,1:1,3:2") == (keys, None)
    assert read(npy(np.array(rows, [("a", "?"), ("b", "f4"), ("c", ">u2")])), pack="b:5,a:1,c:2") == (keys, None)
    assert read("ff,1\n", pack="1:8,2:56", hex_keys=True, key_shift=56) == ([255], None)
    assert read("x,y\n1,\n2,3\n,999\n", pack="y:4,x:4", skip_invalid=True) == ([0x32], None)


def test_flows_are_packed_and_renumbered(read):
    text = "src,dst,port,len\n10.0.0.1,10.0.0.2,80,5\n10.0.0.2,10.0.0.1,80,6\n10.0.0.1,10.0.0.2,80,7\n"
    assert read(text, pack="src:32,dst:32,port:16", weight_column="len", renumber="n.csv") == ([0, 1, 0], [5, 6, 7])
    assert names() == ["10.0.0.1 10.0.0.2 80", "10.0.0.2 10.0.0.1 80"]

# Renumbering --------------------------------------------------------------------------------------

@pytest.mark.parametrize("content, options, keys, expected", [
    ("0x10\n16\n5\n16.0\n",                    {},                    [0, 0, 1, 0], ["0x10", "5"]),
    ("00501\n7\n",                             {},                    [0, 1],       ["00501", "7"]),
    ("4010e0\n4010\n4010a0\n",                 {},                    [0, 1, 2],    ["4010e0", "4010", "4010a0"]),
    ("::\n0.0.0.0\n0::0\n",                    {},                    [0, 1, 0],    ["::", "0.0.0.0"]),
    ("the\ncat\nThe\nthe\n",                   {},                    [0, 1, 2, 0], ["the", "cat", "The"]),
    ("word\nthe\nword\n",                      {"key_column": "word"}, [0, 1],      ["the", "word"]),
    ("key\nthe\n",                             {},                    [0],          ["the"]),
    ("a.example 200\n10.0.0.1 404\n",          {"key_column": 1},     [0, 1],       ["a.example", "10.0.0.1"]),
    ("Log 7\nurl,size\n/a1#top,5\n/a1#end,6\n", {"key_column": 1},    [0, 1],       ["/a1#top", "/a1#end"]),
    ("New York\nParis\n",                      {"delimiter": "tab"},  [0, 1],       ["New York", "Paris"]),
    ("\t90\nwww\t5\n",     {"key_column": 1, "skip_invalid": True},   [0],          ["www"]),
    ("0x1fff\n0x1000\n0x2000\n",               {"key_shift": 12},     [0, 0, 1],    ["0x1000", "0x2000"]),
    ("1007\n1023\n",            {"key_shift": 4, "key_offset": 1000}, [0, 1],       ["1000", "1016"]),
    ("192.0.2.9\n2001:db8::101\n192.0.2.1\n",  {"key_shift": 8},      [0, 1, 0],
        ["192.0.2.0/24", "2001:db8::100/120"]),
    (bytes([10, 0, 0, 1]),                     {"raw_type": "ipv4"},  [0],          ["10.0.0.1"]),
    (bytes([16, 3]),        {"raw_type": "uint8", "hex_keys": True},  [0, 1],       ["0x10", "0x3"]),
    (npy(np.array(["é", "b", "é"])),           {},                    [0, 1, 0],    ["é", "b"]),
    ("```\nhost\tn\n\t-\n1.2.3.4\t5\n```\n",      {"key_column": "host"}, [0],          ["1.2.3.4"]),
    ("ip\n1.2.3.4\nip\n1.2.3.4\n1.2.3.4\n1.2.3.4\n", {"key_column": "ip"}, [0]*4,  ["1.2.3.4"]),
    ("ssh\n" + "80\n"*30 + "ssh\n",            {},                    [0, *[1]*30, 0], ["ssh", "80"]),
], ids=range(20))
def test_renumber(read, content, options, keys, expected):
    assert read(content, renumber="n.csv", **options) == (keys, None)
    assert names() == expected


def test_numbers_hold_from_block_to_block(read):
    """Some blocks are plain numbers, and others have text among them, so the same key takes different paths."""
    rng   = random.Random(1)
    cells = [str(rng.randrange(50_000)) for _ in range(200_000)]
    cells[90_000] = cells[190_000] = "none of these"
    order = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
    assert read("".join(f"{cell},1\n" for cell in cells), renumber="n.csv")[0] == [order[cell] for cell in cells]
    assert names() == list(order)


def test_names_stay_text(read, tmp_path):
    texts = ["=1+1", "+a", "-5", "@sum(1)", "'=x", "it's", 'say "a, b"', "a;key;name", "a # b", "漢"]
    read("".join(f"k={text}\n" for text in [*texts, "\x1b[31mred\x07"]), key_regex="k=(.*)", renumber="n.csv")
    assert names() == [*texts, "red?"]
    with (tmp_path/"n.csv").open(encoding="utf-8") as file:
        assert not [name for _, name in csv.reader(file) if name[0] in "=+-@"]


def test_the_limit_of_renumbering(read, monkeypatch, tmp_path):
    monkeypatch.setattr(renumber, "MAX_DISTINCT", 3)
    assert read("5\n6\n7\n5\n", renumber="n.csv") == ([0, 1, 2, 0], None)
    with pytest.raises(UsageError, match="line 5: there are more distinct values than the 3 that --renumber can"):
        read("1\n2\n3\n1\n4\n", renumber="n.csv")
    assert names() == ["5", "6", "7"]

# Refusals -----------------------------------------------------------------------------------------

@pytest.mark.parametrize("content, options, message", [
    (f"1\n{2**512}\n",     {"key_shift": 120},     "line 2: the key .* is wider than 512 bits"),
    ("5\n3\n",             {"key_offset": 4},      "line 2: the key '3' is below --key-offset; --skip-invalid"),
    ("0x1\n0xg\n",         {},                     "line 2: the key '0xg' is not a whole number"),
    ("0x1\n0x\n",          {},                     "line 2: the key '0x' is not a whole number"),
    ("0x1\n1x1\n",         {},                     "line 2: the key '1x1' is not a whole number"),
    ("1.2.3.4\n1.2.3.5\n192.168.100.300\n", {"key_shift": 16}, "line 3: .* is not an IP address"),
    ("1\n2\n1.2.3.4\n",    {},                     "line 3: the key '1.2.3.4' is not a whole number"),
    ("1.2.3.4\n2001:db8::1\n", {"key_shift": 16},  "line 2: .* mix IPv4 and IPv6 addresses: use --renumber"),
    ("*\n1\n0x100000000\n", {"skip_invalid": True}, "line 3: .* is too wide"),
    ("x,y\n1,256\n",       {"pack": "y:8,x:8"},    "line 2: the value '256' in column 2 needs 9 bits, but --pack"),
    ("x,y\n1,-2\n",        {"pack": "y:8,x:8"},    "line 2: the key's column 2 '-2' is negative"),
    ("x,y\n1,2\n",         {"pack": "x:8,1:8"},    "--pack names a column twice"),
    ("x,y\n1,2\n",         {"pack": "z:8,x:8"},    "no column is named 'z'"),
    ("1\n2\n3\n",          {"renumber": "n.csv", "max_key": 1}, "line 3: .* than the 2 that the core .*--key-width"),
    (b"M\xfcller\n",       {"renumber": "n.csv"},  "line 1: .* legacy code page"),
    ("a\nNew York\n",      {"renumber": "n.csv"},  "line 2: .* has 2 columns.*--delimiter tab"),
    ("a,1\nTotal,1\n",     {"renumber": "n.csv"},  "line 2: the last row is a total"),
    (npy(np.array([-1])),  {"renumber": "n.csv"},  "event 1: the key -1 is negative"),
    (npy(np.array([2.0**60])), {"key_shift": 40},  "event 1: .* has lost digits"),
    ("", {"pack": "y,x"},                          "--pack takes columns and their bits"),
    ("", {"pack": "y:0"},                          "--pack takes columns and their bits"),
    ("", {"pack": "y:484,x:29"},                   "at most 512 bits"),
    ("", {"pack": "y:8", "key_column": 1},         "--pack and --key-column cannot be used together"),
    ("", {"key_shift": 512},                       "--key-shift must be"),
    ("", {"key_offset": "-1"},                     "--key-offset must be"),
    ("", {"key_offset": "10.0.0.0/8"},             "--key-offset must be"),
], ids=lambda value: str(value)[:24])
def test_refused(read, content, options, message):
    with pytest.raises(UsageError, match=message):
        read(content, **options)


def test_advice_looks_far_ahead_but_not_for_ever(read):
    with pytest.raises(UsageError, match="line 1: .* The values run from 0x0 to 0xffffffffff: use --key-shift 20,"):
        read("0x100000000\n" + "0x0\n"*200_000 + "0xffffffffff\n")
    with pytest.raises(UsageError, match=r"event 1: .* Up to event \d+, the values run from 0x0 to 0x2: use --key-w"):
        read(bytes([2]) + bytes(2**22) + bytes([255]), raw_type="uint8", max_key=1)
