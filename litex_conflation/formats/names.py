# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Names for keys, from a text file in which each row has a key and a name."""

from __future__ import annotations

import csv
import io
import re

from litex_conflation.common import UsageError
from litex_conflation.common._records import MAX_WIDE_KEY_WIDTH
from litex_conflation.formats.text.cells import (
    content_lines,
    looks_numeric,
    parse_whole,
    printable,
    quoted,
    split_cells,
)
from litex_conflation.formats.text.preamble import MAX_PREAMBLE
from litex_conflation.formats.text.source import FilePath, open_source, text_blocks

NAMES_HEADER = b"key,name\n"

# A spreadsheet runs a cell that starts so as a formula, unless an apostrophe is put before it.
_FORMULA = re.compile(r"'*[-+=@]")


def format_names(first_key: int, names: list[str]) -> bytes:
    """Rows that give these names to consecutive keys, for a file that starts with `NAMES_HEADER`."""
    text  = io.StringIO()
    shown = (name if name.isprintable() else printable(name).strip() for name in names)
    csv.writer(text, lineterminator="\n").writerows(
        enumerate((f"'{name}" if _FORMULA.match(name) else name for name in shown), first_key))
    return text.getvalue().encode()


def load_names(path: FilePath) -> dict[int, str]:
    """The key comes first, unless a header has the columns "key" and "name" elsewhere."""
    names: dict[int, str] = {}
    skipped: list[int]    = []
    header: tuple[str | None, int, int] | None = None
    started = False
    with open_source(path) as source:
        for block in text_blocks(source):
            for number, line in content_lines(*block):
                place = f"{source.label}, line {number}"
                if found := _header(line):
                    header, skipped = found, []
                    continue
                cell, name = _cells(line, header)
                if not started and not looks_numeric(cell) and len(skipped) < MAX_PREAMBLE and not header:
                    skipped.append(number)
                    continue
                started = True
                try:
                    key = parse_whole(cell)
                    if key >> MAX_WIDE_KEY_WIDTH:
                        raise ValueError(f"is wider than {MAX_WIDE_KEY_WIDTH} bits")
                except ValueError as error:
                    raise UsageError(f"{place}: the key {quoted(cell)} {error}; rows are key,name") from None
                if "\ufffd" in name:
                    raise UsageError(f"{place}: the name {quoted(name)} is in a legacy code page; save it as UTF-8")
                name = name.removeprefix("'") if _FORMULA.match(name) else name
                if name and names.setdefault(key, printable(name)) != printable(name):
                    raise UsageError(f"{place}: key {key} is already named {quoted(names[key])}")
    if not names and (started or len(skipped) > 1):
        raise UsageError(f"{source.label}: no row has a key and then a name")
    return names


def _header(line: str) -> tuple[str | None, int, int] | None:
    """If this line is a header with "key" and "name": its delimiter, and the indices of those two columns.

    The name's index is -1 for the plain header "key,name", after which a name is the whole rest of its row.
    """
    for delimiter in ("\t", ";", "|", ","):
        cells = [cell.casefold() for cell in split_cells(line, delimiter)]
        if "key" in cells and "name" in cells and not looks_numeric(cells[0]):
            return delimiter, cells.index("key"), cells.index("name") if cells != ["key", "name"] else -1
    return None


def _cells(line: str, header: tuple[str | None, int, int] | None) -> tuple[str, str]:
    if header and header[2] >= 0:
        delimiter, key, name = header
        cells = split_cells(line, delimiter) + [""]*(max(key, name) + 1)
        return cells[key], cells[name]
    # A name is free text, so the delimiter is whatever follows the key.
    line      = line.strip()
    after_key = line[1:].partition('"')[2] if line.startswith('"') else line.lstrip("0123456789abcdefABCDEFxX_.+-'")
    marks     = (mark for mark in "\t;|,=:" if after_key.lstrip(" ").startswith(mark))
    delimiter = header[0] if header else next(marks, None)
    cells     = split_cells(line, delimiter) or [""]
    if len(cells) <= 2:
        return cells[0], "".join(cells[1:])
    return cells[0], line.split(delimiter, 1)[1].strip().rstrip(delimiter)
