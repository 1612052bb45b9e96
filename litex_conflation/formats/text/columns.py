# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Text tables in which each row has a key, and perhaps a value: event files, and histograms saved as CSV."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.formats.text.cells import (
    content_lines,
    find_delimiter,
    looks_numeric,
    parse_whole,
    quoted,
    split_cells,
)
from litex_conflation.formats.text.source import Source, text_blocks

Column = int | str | None # A number from 1, or a heading.
Chunk  = tuple[np.ndarray, np.ndarray | None]

MAX_PREAMBLE = 30

_VALUE_HEADINGS  = ("weight", "weights", "count", "counts")
_KEY_HEADINGS    = ("key", "keys")
_TOTAL_LABELS    = frozenset(("Total", "TOTAL", "total", "Totals", "Total:", "Grand Total", "Sum", "SUM"))
_ALL_DIGITS_ZERO = bytes.maketrans(b"123456789", b"0"*9)
_COMMENT         = re.compile(r'"[^"]*"|(?<=[\s\d"])(#|//)')


@dataclass(frozen=True)
class Quantity:
    """What a column holds. The error for a value above `limit` ends with the words in `too_large`."""
    name:      str
    limit:     int
    too_large: str


def choose_columns(width: int, headings: list[str], key: Column, value: Column) -> list[int]:
    """The index of the key's column, then of the value's if there is one. Raises `ValueError`."""
    folded = [heading.casefold() for heading in headings]
    listed = f" ({', '.join(map(quoted, headings[:12]))})" if headings else ""

    def index(column: int | str) -> int:
        if isinstance(column, str) and not (column.isascii() and column.isdigit()):
            if (matches := folded.count(column.strip().casefold())) != 1:
                raise ValueError(f"{'several columns are' if matches else 'no column is'} named {quoted(column)}"
                    + (listed or "; there is no header"))
            return folded.index(column.strip().casefold())
        if not 1 <= int(column) <= width:
            raise ValueError(f"there is no column {column}; they are numbered from 1 to {width}")
        return int(column) - 1

    def named(names: tuple[str, ...]) -> list[int]:
        return [i for i, heading in enumerate(folded) if heading in names]

    if key is not None:
        chosen = [index(key)] + ([] if value is None else [index(value)])
        if len(set(chosen)) < len(chosen):
            raise ValueError("the key and the weight cannot be the same column")
        return chosen
    # pandas and R write the row number first, under an empty heading.
    free   = [i for i in range(width) if not (i == 0 and width > 1 and folded[:1] == [""])]
    keys   = named(_KEY_HEADINGS)
    values = named(_VALUE_HEADINGS) if value is None else [index(value)]
    if len(keys) == len(values) == 1 and keys != values:
        return keys + values
    if len(free) == 1 and value is None:
        return free
    if len(free) == 2 and len(values) == 1 and values[0] in free:
        return [i for i in free if i not in values] + values
    if len(free) == 2 and value is None:
        return keys if keys == free[1:] else free
    raise ValueError(f"there are {width} columns{listed}; choose with --key-column and --weight-column")


class TableReader:
    """Iterate over it for a uint64 array of keys and one of values, or None, for each block of lines."""

    def __init__(self, source: Source, key: Quantity, value: Quantity, *, key_column: Column = None,
        value_column: Column = None, hex_keys: bool = False, hints: bool = False) -> None:
        self._source     = source
        self._quantities = (key, value)
        self._wanted     = (key_column, value_column)
        self._hex_keys   = hex_keys
        self._hints      = hints # Whether messages may name the options of event files.
        self._preamble: list[tuple[int, str]] = []
        # Set by the first row of data.
        self._columns: list[int]    = []
        self._delimiter: str | None = None
        self._headings: list[str]   = []
        self._width      = 0
        self._first_row  = 0
        self._total_row  = 0 # The line number of the latest row if that is labelled as a total, and else 0.

    def __iter__(self) -> Iterator[Chunk]:
        hint = "; give its type with --raw-type" if self._hints else ""
        for number, block in text_blocks(self._source, binary_hint=hint):
            if not self._columns:
                number, block = self._skip_preamble(number, block)
            if self._columns:
                rows = self._parse_plain(block)
                rows = self._parse_lines(number, block) if rows is None else rows
                if len(rows):
                    yield rows[:, 0], rows[:, 1] if len(self._columns) == 2 else None
        if not self._columns and self._preamble and not self._only_a_header():
            raise self._no_data()
        if self._total_row:
            raise self._error(self._total_row, "the last row is a total, which would be counted too; remove it")

    def _error(self, number: int, message: object) -> UsageError:
        return UsageError(f"{self._source.label}, line {number}: {message}")

    # The title and the header.

    def _skip_preamble(self, number: int, block: str) -> tuple[int, str]:
        """Skip the title and the header. Returns the line number and the text from the first row of data on."""
        for row, line in content_lines(number, block):
            if not re.search(r"[^-=+_|:\s]", line): # A rule under a header.
                continue
            cells, delimiter = _cells(line)
            if self._is_data(cells, delimiter):
                *above, rest = block.split("\n", row - number)
                self._lay_out(row, cells, delimiter, next((text for text in reversed(above) if text.strip()), ""))
                return row, rest
            self._preamble.append((row, line))
            if len(self._preamble) > MAX_PREAMBLE:
                raise self._no_data()
        return number, ""

    def _is_data(self, cells: list[str], delimiter: str | None) -> bool:
        """Whether this row is meant as data. An invalid one counts too, so that it is refused and not skipped."""
        if self._preamble and self._names_the_key(self._preamble[-1][1]):
            return True
        key     = self._wanted[0]
        numeric = [looks_numeric(cell) or self._hex_keys and bool(re.fullmatch("[0-9a-fA-F]+", cell)) for cell in cells]
        if key is None: # A title may hold a number, and even start with one.
            return any(numeric[:1]) and (delimiter is not None or numeric.count(False) < 2)
        if str(key).isdecimal() and 1 <= int(key) <= len(cells):
            return numeric[int(key) - 1]
        return bool(cells) and all(numeric)

    def _names_the_key(self, line: str) -> bool:
        """Whether this line is a header that has the heading of the key's column."""
        cells, delimiter = _cells(line)
        if any(map(looks_numeric, cells)) and self._wanted[0] is None:
            return False
        folded = {cell.casefold() for cell in cells}
        if (key := self._wanted[0]) is not None and not str(key).isdecimal():
            return str(key).strip().casefold() in folded
        # Without a delimiter, "Hits for each key" would pass for four headings.
        return bool(folded & {*_KEY_HEADINGS}) and (len(cells) == 1 or bool(folded & {*_VALUE_HEADINGS})
            or delimiter is not None and not any(" " in cell for cell in cells))

    def _lay_out(self, number: int, cells: list[str], delimiter: str | None, above: str) -> None:
        """Settle the delimiter, the headings and the columns, from the first row of data and the line `above` it."""
        row, header = self._preamble[-1] if self._preamble else (0, "")
        headings, their_delimiter = _cells(header)
        if self._names_the_key(header) and (len(headings) == 1 or their_delimiter):
            delimiter = their_delimiter or delimiter
        elif len(headings) != len(cells) or (their_delimiter is None) != (delimiter is None) and len(cells) > 1:
            # The line before was only a title. But a comment may be the header: numpy.savetxt writes it so.
            headings = _cells(above.lstrip("# \t"))[0] if above.lstrip().startswith("#") else []
            headings = headings if len(headings) == len(cells) and not any(map(looks_numeric, headings)) else []
        elif len(cells) > 1 and all(map(looks_numeric, headings[1:])) and not headings[0].endswith((":", "=")):
            raise self._error(row, f"{quoted(header.strip())} is neither a header nor a row of numbers")
        self._headings  = headings
        self._delimiter = delimiter
        self._first_row = number
        self._width     = len(headings) or len(cells)
        try:
            self._columns = choose_columns(self._width, headings, *self._wanted)
        except ValueError as error:
            message = str(error) if self._hints else str(error).partition("; choose")[0] + "; expected key,count"
            raise self._error(number, message) from None

    def _only_a_header(self) -> bool:
        line = self._preamble[-1][1]
        cells, delimiter = _cells(line)
        return self._names_the_key(line) or (
            len(self._preamble) == 1 and (len(cells) == 1 or delimiter is not None)
            and (self._wanted[0] is None or str(self._wanted[0]).isdecimal())
            and all(re.fullmatch(r"[^\W\d][\w ()/.-]*|", cell) for cell in cells))

    def _no_data(self) -> UsageError:
        number, line = self._preamble[0]
        if (key := self._wanted[0]) is not None and not str(key).isdecimal():
            return self._error(number, f"no column is named {quoted(str(key))} in {quoted(line)}")
        hint = "; --key-column chooses another column" if self._hints and len(_cells(line)[0]) > 1 else ""
        return self._error(number, f"{quoted(line)} has no numeric key, and no row with one follows{hint}")

    # The rows.

    def _parse_plain(self, block: str) -> np.ndarray | None:
        """Parse a block quickly with numpy, if it has only valid rows in plain digits. Returns None otherwise."""
        if self._hex_keys or not block.isascii() or block.isspace():
            return None
        if block.encode().translate(None, b"0123456789 \t\n" + (self._delimiter or "").encode()):
            return None
        if b"0"*20 in block.encode().translate(_ALL_DIGITS_ZERO):
            return None # It may overflow, and numpy before 2.3 would then read it by way of a float.
        try:
            rows = np.loadtxt(io.StringIO(block), dtype=np.uint64, delimiter=self._delimiter, ndmin=2)
        except (ValueError, OverflowError):
            return None
        if rows.shape[1] != self._width:
            return None
        rows = rows[:, self._columns]
        fits = all(int(column.max()) <= what.limit for column, what in zip(rows.T, self._quantities, strict=False))
        return rows if fits else None

    def _parse_lines(self, first: int, block: str) -> np.ndarray:
        fields = list(zip(self._columns, self._quantities, (self._hex_keys, False), strict=False))
        values = []
        for number, line in content_lines(first, block):
            if "#" in line or "//" in line:
                line = _without_comment(line)
            cells = split_cells(line, self._delimiter)
            if len(cells) != self._width:
                cells = self._fit(number, line, cells)
            self._total_row = number if cells[0] in _TOTAL_LABELS else 0
            for column, quantity, hexadecimal in fields:
                try:
                    value = parse_whole(cells[column], hexadecimal=hexadecimal)
                    if value > quantity.limit:
                        raise ValueError(quantity.too_large)
                except ValueError as error:
                    if cells == self._headings: # Files that were joined repeat their header.
                        break
                    raise self._bad_cell(number, quantity, cells[column], error) from None
                values.append(value)
        return np.array(values, np.uint64).reshape(-1, len(fields))

    def _fit(self, number: int, line: str, cells: list[str]) -> list[str]:
        """Give a row as many cells as the first row has, if its meaning is clear. Otherwise refuse it."""
        if line.count('"') % 2:
            raise self._error(number, "a quoted cell does not end on its line")
        if len(cells) == 1 and len(other := split_cells(line, find_delimiter(line))) == self._width and (
            self._delimiter not in (";", "\t") or "," not in line):
            return other
        if len(cells) > self._width and self._wanted[0] is None:
            raise self._error(number, f"{quoted(line.strip())} has {len(cells)} columns, but "
                + ("the header" if self._headings else f"line {self._first_row}") + f" has {self._width}")
        return cells + [""]*(self._width - len(cells))

    def _bad_cell(self, number: int, quantity: Quantity, cell: str, error: ValueError) -> UsageError:
        message = f"the {quantity.name} {quoted(cell) + ' ' if cell else ''}{error}"
        if self._hints and quantity is self._quantities[0] and not self._hex_keys and (
            re.fullmatch("[0-9]*[a-fA-F][0-9a-fA-F]*", cell)):
            message += "; if the keys are hexadecimal, use --hex-keys"
        return self._error(number, message)


def _cells(line: str) -> tuple[list[str], str | None]:
    """A line's cells, by its own delimiter."""
    bare      = _without_comment(line)
    delimiter = find_delimiter(bare)
    return split_cells(bare, delimiter), delimiter


def _without_comment(line: str) -> str:
    """Cut a comment off. It must follow a space, a digit or a quote, so "Channel#" and "http://" stay whole."""
    for match in _COMMENT.finditer(line):
        if match[1]:
            return line[:match.start()]
    return line
