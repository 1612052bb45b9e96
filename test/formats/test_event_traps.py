# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Text that looks like a table of events and is not quite one, and tables that only look like such text."""

import pytest

from litex_conflation.common import UsageError
from litex_conflation.formats.events import EventFile, EventOptions

FLOWS  = "time,port,bytes,packets,proto,flags\n1,443,100,1,6,0\n2,80,50,1,6,0\n"
FOOTER = "Summary\nflows,bytes\n2,150\n"


@pytest.mark.parametrize("text, options, keys", [
    (FLOWS + FOOTER,                                        {"key_column": "port"}, [443, 80]),
    ((FLOWS + FOOTER)*2,                                    {"key_column": "port"}, [443, 80]*2),
    (FLOWS + "Summary,,,,,\nflows,bytes,,,,\n2,150,,,,\n",  {"key_column": "port"}, [443, 80]),
    (FLOWS + "3,7,1,1,6,0\n"*30_000 + FOOTER,               {"key_column": "port"}, [443, 80] + [7]*30_000),
    ("a 5 x\nb 6 x\nSummary: 2 flows\nSys: 7 s\n",          {"key_column": 2},      [5, 6]),
    ("name,n\nSummary,5\nIndex,6\n",                        {"key_column": "n"},    [5, 6]),
    ("Index\nSummary\nIndex\n",                             {"renumber": "n.csv"},  [0, 1, 0]),
    ("0.125 M 64\n0.250 L 65\n0.375 M 64\n",                {"key_column": 3},      [64, 65, 64]),
    ("5 900 x\n6 3.0 M x\n",                                {"key_column": 1},      [5, 6]),
    ("a;5\nb;6;note 7\n",                                   {"key_column": 2},      [5, 6]),
], ids=lambda value: "" if not isinstance(value, str) else value[-12:])
def test_read(read, text, options, keys):
    assert list(read(text, **options)[0]) == keys


def test_a_footer_with_a_label_that_is_not_known_gets_a_note(tmp_path):
    (tmp_path/"a.csv").write_text(FLOWS + "In all\n2,150\n")
    list(file := EventFile(tmp_path/"a.csv", EventOptions(key_column="port", skip_invalid=True)))
    assert "not as many cells as the header in 2 rows, from line 4" in file.describe()


@pytest.mark.parametrize("text", ["ant 1\n"*9 + "red fox 3\n", "1 ant\n"*9 + "3 red fox\n"])
def test_the_advice_for_keys_with_blanks_keeps_their_weights(read, text):
    with pytest.raises(UsageError, match="is a weight, use --key-regex") as error:
        read(text, renumber="n.csv", delimiter="space", **{"weight_column": 1} if text[0].isdigit() else {})
    _, pattern, columns = str(error.value).rsplit("'", 2)
    words = columns.replace("--", "").replace("-", "_").split()
    keys, found = read(text, renumber="n.csv", key_regex=pattern, **dict(zip(words[::2], words[1::2], strict=True)))
    assert (list(keys), list(found)) == ([0]*9 + [1], [1]*9 + [3])


def test_keys_that_look_alike_are_one_key(read):
    text = "key,n\nNew York,1\nNew\xa0York,2\ncaf\xe9,3\ncafe\u0301,4\nNewYork,5\n"
    assert list(read(text, key_column="key", renumber="n.csv")[0]) == [0, 0, 1, 1, 2]
    assert list(read(text, key_column="n", where=["key=New York"])[0]) == [1, 2]


def test_python_gets_the_warning_too(read, caplog):
    read(b"PQTTTR\0\0" + bytes(8), raw_type="uint8")
    assert "this is a PicoQuant file" in caplog.text
