# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Version 2 of the saved snapshots, which has wide keys and several totals. docs/formats.md describes the files."""

from __future__ import annotations

import itertools
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.common._records import MAX_WIDE_KEY_WIDTH
from litex_conflation.formats._npz import write_npz
from litex_conflation.formats.output import check_output, replacing
from litex_conflation.formats.snapshots import _wide_keys as wide
from litex_conflation.formats.snapshots._flows import HEADINGS
from litex_conflation.formats.snapshots._wide_table import Table, table_of
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.save import header_fields
from litex_conflation.formats.text.cells import content_lines, find_delimiter, parse_whole, quoted, split_cells
from litex_conflation.formats.text.source import FilePath, Source, _head_text, text_blocks

Columns = dict[str, np.ndarray]

VERSION = 2
COLUMNS = ("count", "events", "first_clock", "last_clock", "flags")

# What .json and .npz call each column. There `events` is already the snapshot's end.
ARRAYS = dict(zip(COLUMNS, ("counts", "event_counts", "first_clocks", "last_clocks", "flags"), strict=True))

_ROWS     = 2**16 # Formatted at a time, to bound the memory.
_KEY_CELL = np.dtype(f"S{MAX_WIDE_KEY_WIDTH//4 + 3}") # One byte more than a key needs, so that a longer one shows.

# Writing ------------------------------------------------------------------------------------------

def save_records(path: FilePath, keys: np.ndarray, columns: Columns, info: SnapshotInfo | None, *,
    key_width: int) -> None:
    check_output(path)
    suffix = Path(path).suffix.lower()
    with replacing(path) as file:
        if suffix == ".csv":
            write_csv(file, keys, columns, info, key_width=key_width)
        elif suffix == ".json":
            _write_json(file, keys, columns, info, key_width=key_width)
        else:
            write_records_npz(file, keys, columns, info)


def write_records_npz(file: IO[bytes], keys: np.ndarray, columns: Columns, info: SnapshotInfo | None) -> None:
    write_npz(file, {"keys": keys, **wide_header(info), **{ARRAYS[name]: each for name, each in columns.items()}})


def wide_header(info: SnapshotInfo | None) -> dict[str, Any]:
    """The range of keys is text, since JSON's readers and numpy have no numbers that wide."""
    ends = {"first": hex(info.first), "last": hex(info.last)} if info else {}
    return header_fields(info) | {"version": VERSION} | ends


def _parts(length: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS) for start in range(0, length, _ROWS))


def write_csv(file: IO[bytes], keys: np.ndarray, columns: Columns, info: SnapshotInfo | None, *,
    key_width: int) -> None:
    def table(part: slice) -> Table:
        return table_of(keys[part], {name: each[part] for name, each in columns.items()}, info, key_width=key_width,
            with_key=True)

    file.write(",".join(table(slice(0))).encode() + b"\n")
    for part in _parts(len(keys)):
        cells = [wide.field_text(values, field) for field, values in table(part).values()]
        ends  = [wide.literal(end, len(cells[0])) for end in [b","]*(len(cells) - 1) + [b"\n"]]
        file.write(wide.joined([text for pair in zip(cells, ends, strict=True) for text in pair]))


def _write_json(file: IO[bytes], keys: np.ndarray, columns: Columns, info: SnapshotInfo | None, *,
    key_width: int) -> None:
    file.write(json.dumps(wide_header(info), indent=2).removesuffix("\n}").encode())
    for name, array in {"keys": keys, **{ARRAYS[name]: each for name, each in columns.items()}}.items():
        file.write(f',\n  "{name}": ['.encode())
        for part in _parts(len(keys)):
            count = len(values := array[part])
            quote = wide.literal(b'"', count)
            text  = [quote, wide.hexadecimal(values, key_width), quote] if name == "keys" else [wide.decimal(values)]
            file.write(wide.joined([wide.literal(b", ", count), *text])[0 if part.start else 2:])
        file.write(b"]")
    file.write(b"\n}\n")

# Reading ------------------------------------------------------------------------------------------

def parse_key(text: object) -> int:
    if not isinstance(text, str) or not re.fullmatch(rf"0[xX][0-9a-fA-F]{{1,{MAX_WIDE_KEY_WIDTH//4}}}", text.strip()):
        raise UsageError(f"a wide key must be 0x and up to {MAX_WIDE_KEY_WIDTH//4} digits, not {quoted(str(text))}")
    return int(text, 16)


def keys_from_text(cells: list) -> np.ndarray:
    """Rows for a list of keys as text."""
    def rows_of(part: list) -> np.ndarray:
        if all(type(cell) is str and cell.isascii() and len(cell) < _KEY_CELL.itemsize for cell in part) and (
            rows := wide.from_hexadecimal(np.array(part, "S"))) is not None:
            return rows
        values = list(map(parse_key, part))
        return wide.as_rows(wide.from_integers(values, max(max(values).bit_length(), 1)))

    return _stacked([rows_of(cells[part]) for part in _parts(len(cells))])


def _stacked(parts: list[np.ndarray]) -> np.ndarray:
    size = max((rows.shape[1] for rows in parts), default=8)
    return np.concatenate([np.zeros((0, size), np.uint8), *(wide.resized(rows, size) for rows in parts)])


def _header(text: str) -> tuple[int, str | None, list[str]] | None:
    """The line's number, the delimiter and the headings, if this is the start of a table of wide keys."""
    lines = list(itertools.islice(content_lines(1, text), 40))
    for (number, line), (_, row) in itertools.zip_longest(lines, lines[1:], fillvalue=(0, "")):
        delimiter = find_delimiter(line)
        headings  = ["_".join(cell.casefold().split()) for cell in split_cells(line, delimiter)]
        if of_flows := "ip_version" in headings and "count" not in headings:
            headings = [{ours: name for name, ours in HEADINGS.items()}.get(each, each) for each in headings]
        if {"key", "count", "events"} <= set(headings):
            key = "".join(split_cells(row, delimiter)[headings.index("key"):][:1])
            return (number, delimiter, headings) if of_flows or not row or key[:2] in ("0x", "0X") else None
    return None


def is_wide_table(source: Source) -> bool:
    return _header(_head_text(source)) is not None


def read_csv(source: Source) -> tuple[np.ndarray, Columns]:
    """Rows of keys and their columns, in the file's order. The columns of the key's fields are not needed."""
    start, delimiter, headings = _header(_head_text(source)) or (0, None, [])
    places = {name: headings.index(name) for name in ("key", *COLUMNS) if name in headings}
    parts  = []
    for block in text_blocks(source):
        if lines := [(number, line) for number, line in content_lines(*block) if number > start]:
            parts.append(_plain_rows(lines, delimiter, places) or _any_rows(source.label, lines, delimiter, places))
    return _stacked([keys for keys, _ in parts]), {
        name: np.concatenate([np.zeros(0, np.uint64), *(each[name] for _, each in parts)]) for name in list(places)[1:]}


def _plain_rows(lines: list[tuple[int, str]], delimiter: str | None,
    places: Mapping[str, int]) -> tuple[np.ndarray, Columns] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error") # numpy before 2.3 reads 1.5 as the integer 1, and only warns.
            table = np.loadtxt([line for _, line in lines], [(name, np.uint64) if name != "key" else (name, _KEY_CELL)
                for name in places], delimiter=delimiter, usecols=list(places.values()), comments=None, ndmin=1)
    except (ValueError, OverflowError):
        return None
    longest = int(np.char.str_len(table["key"]).max())
    keys    = wide.from_hexadecimal(table["key"].astype(f"S{max(longest, 3)}"))
    return None if keys is None or longest == _KEY_CELL.itemsize else (
        keys, {name: table[name].copy() for name in list(places)[1:]})


def _any_rows(label: str, lines: list[tuple[int, str]], delimiter: str | None,
    places: Mapping[str, int]) -> tuple[np.ndarray, Columns]:
    """Slowly, for rows as a spreadsheet or an editor has saved them."""
    rows = []
    for number, line in lines:
        cells, row = split_cells(line, delimiter) + [""]*max(places.values()), []
        for name, place in places.items():
            try:
                row.append(parse_key(cells[place]) if name == "key" else parse_whole(cells[place]))
                if name != "key" and row[-1] >> 64:
                    raise ValueError("is wider than 64 bits")
            except (ValueError, UsageError) as error:
                cause = error if name == "key" else f"the {name} {quoted(cells[place])} {error}"
                raise UsageError(f"{label}, line {number}: {cause}") from None
        rows.append(row)
    keys, *columns = zip(*rows, strict=True)
    return wide.as_rows(wide.from_integers(keys, max(max(keys).bit_length(), 1))), {
        name: np.array(column, np.uint64) for name, column in zip(list(places)[1:], columns, strict=True)}
