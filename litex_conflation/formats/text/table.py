# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Text tables in which each row has a key, and perhaps a value: event files, and histograms saved as CSV."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Iterator

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.formats.text._traps import BINARY_HINT, Footers, may_be_scaled, refuse_scaled_columns
from litex_conflation.formats.text.cells import COMMENT_MARKS, PADDING, content_lines
from litex_conflation.formats.text.columns import Chunk, Column, Quantity, Wanted
from litex_conflation.formats.text.delimiter import describe_delimiter, find_layout
from litex_conflation.formats.text.layout import BLANKS, Layout, Line, LineError
from litex_conflation.formats.text.preamble import MAX_PREAMBLE
from litex_conflation.formats.text.rows import SHORT_TEXT, NumberReader, Rows, RowSource
from litex_conflation.formats.text.source import Source, text_blocks

SAMPLE_LINES = 1000 # The layout is judged by this many.

_TOTAL_LABELS = frozenset(("Total", "TOTAL", "total", "Totals", "Total:", "Grand Total", "Sum", "SUM"))


class Table(RowSource):
    """The rows of a text file whose cells are divided by a delimiter."""
    def __init__(self, source: Source, wanted: Wanted) -> None:
        super().__init__()
        self._source = source
        self._wanted = wanted

    def __iter__(self) -> Iterator[Rows]:
        hint   = BINARY_HINT if self._wanted.events else ""
        blocks = text_blocks(self._source, binary_hint=hint)
        try:
            first_blocks, sample = self._read_sample(blocks)
            if not sample or not (layout := find_layout(sample, self._wanted)):
                return
            self.form      = f"text, with the delimiter {describe_delimiter(layout.delimiter)}"
            self.delimiter = layout.delimiter
            self.headings  = layout.headings
            self.choice    = layout.choice
            footers        = Footers(layout)
            for block in itertools.chain(first_blocks, blocks):
                if rows := self._rows(layout, footers, *block):
                    yield rows
        except LineError as error:
            raise UsageError(f"{self._source.label}, {error}") from None

    def _read_sample(self, blocks: Iterator[tuple[int, str]]) -> tuple[list[tuple[int, str]], list[Line]]:
        """Read until the title must be over. Returns the blocks that are yet to be split, and their first lines."""
        kept:   list[tuple[int, str]] = []
        sample: list[Line]            = []
        for first, block in blocks:
            lines, end = block.split("\n"), 0
            for number, text in itertools.islice(content_lines(first, block), SAMPLE_LINES):
                sample.append(Line(number, text, [line for line in lines[end:number - first] if line.strip(PADDING)]))
                end = number - first + 1
            if end:
                kept.append((first, block))
            else:
                self.comment_lines += _filled(lines)
            if len(sample) > 2*MAX_PREAMBLE:
                break
        return kept, sample

    def _rows(self, layout: Layout, footers: Footers, first: int, block: str) -> Rows | None:
        _refuse_another_header(layout, first, block)
        numbers, lines = self._row_lines(layout, first, block)
        if in_footer := footers.find(block, lines):
            self._footer_lines += sum(in_footer)
            is_row              = ~np.array(in_footer)
            numbers, lines      = numbers[is_row], list(itertools.compress(lines, is_row))
        if not lines:
            return None
        if layout.delimiter == BLANKS and may_be_scaled(block):
            refuse_scaled_columns(layout, list(content_lines(first, block)))
        columns = _split_with_numpy(layout, lines) if _is_plain(layout, block, lines) else None
        if columns is None:
            numbers, columns = self._split_each(layout, numbers, lines)
        label          = re.split(r'"|\s*[,;|\t]|\s+(?=\d)', lines[-1].strip().lstrip('"'))[0]
        self.total_row = int(numbers[-1]) if len(numbers) and label in _TOTAL_LABELS and layout.width > 1 else 0
        return Rows(self._source.label, "line", numbers, columns)

    def _row_lines(self, layout: Layout, first: int, block: str) -> tuple[np.ndarray, list[str]]:
        """The lines that are rows, and their numbers."""
        lines = block.split("\n")[:-1]
        if first >= layout.first_row and block.isascii() and not any(mark[0] in block for mark in COMMENT_MARKS):
            line_ends = np.frombuffer(b"\n" + block.encode().translate(None, PADDING.encode()), np.uint8) <= ord(" ")
            if not (line_ends[1:] & line_ends[:-1]).any(): # No row is empty.
                return np.arange(first, first + len(lines)), lines
        content = list(content_lines(first, block))
        rows    = [(number, text) for number, text in content if number >= layout.first_row]
        self.title_lines   += len(content) - len(rows)
        self.comment_lines += _filled(lines) - len(content)
        return np.array([number for number, _ in rows]), [text for _, text in rows]

    def _split_each(self, layout: Layout, numbers: np.ndarray,
        lines: list[str]) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        kept, rows = [], []
        for number, text in zip(numbers.tolist(), lines, strict=True):
            try:
                cells = layout.cells(text)
            except ValueError as error:
                raise LineError(number, error) from None
            if layout.is_header(cells):
                self.title_lines += 1
                continue
            if layout.is_uneven(cells) or _ends_early(layout, text):
                self.uneven_rows += 1
                self.first_uneven = self.first_uneven or number
            kept.append(number)
            rows.append(cells)
        return np.array(kept), {index: np.array([row[index] for row in rows], object) for index in layout.choice.all}


def _refuse_another_header(layout: Layout, first: int, block: str) -> None:
    heading = "".join(layout.headings[layout.choice.keys[0]:][:1])
    if not heading or heading[0] not in block or not re.search(rf"(?<!\w){re.escape(heading)}(?!\w)", block):
        return
    for number, text in enumerate(block.split("\n"), first):
        if number > layout.first_row and heading in text and layout.is_another_header(text):
            raise LineError(number, "this header differs from the first; read the parts of a joined file one by one")


def _ends_early(layout: Layout, text: str) -> bool:
    """Whether a row has under half of the header's cells, counting empty ones. It may belong to another table."""
    return layout.delimiter != BLANKS and 2*(text.count(layout.delimiter) + 1) < len(layout.headings)


def _filled(lines: list[str]) -> int:
    return sum(bool(line.strip().strip(PADDING)) for line in lines)


def _is_plain(layout: Layout, block: str, lines: list[str]) -> bool:
    """Whether numpy would split these lines as `Layout.cells` does: they have no quotes, comments or header."""
    marks = ['"', "#", "//"] + [layout.headings[index] for index in layout.choice.keys if index < len(layout.headings)]
    found = [mark for mark in marks if mark[:1] in block and mark in block]
    if found: # It may have been in a line that is no row.
        block = "\n".join(lines)
    return block.isascii() and not any(mark in block for mark in found)


def _split_with_numpy(layout: Layout, lines: list[str]) -> dict[int, np.ndarray] | None:
    """The columns that are used, each of the quickest type that holds it. None if the rows are not all alike."""
    may_be_ragged = bool(layout.wanted.keys) and len(layout.headings) < 2
    indices       = layout.choice.all if may_be_ragged else list(range(len(layout.headings) or layout.width))
    if layout.choice.all[-1] not in indices:
        return None
    try:
        model = layout.cells(lines[0])
    except ValueError:
        return None
    for types in ([_quickest_type(layout, index, model[index]) for index in indices], [object]*len(indices)):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error") # numpy before 2.3 reads 1.5 as the integer 1, and only warns.
                table = np.loadtxt(lines, [(str(index), kind) for index, kind in zip(indices, types, strict=True)],
                    delimiter = None if layout.delimiter == BLANKS else layout.delimiter,
                    usecols   = indices if may_be_ragged else None,
                    comments  = None,
                    ndmin     = 1)
        except (ValueError, OverflowError):
            continue
        columns = {index: np.ascontiguousarray(table[str(index)]) for index in layout.choice.all}
        if len(table) == len(lines) and not any(map(_was_cut_short, columns.values())):
            return columns if layout.delimiter == BLANKS else {i: _trimmed(cells) for i, cells in columns.items()}
    return None


def _quickest_type(layout: Layout, index: int, example: str) -> np.dtype | type:
    is_key = index in layout.choice.keys
    if index not in layout.choice.all:
        return np.dtype("S1")
    if is_key and (example[:2] in ("0x", "0X") or layout.wanted.hex_keys):
        return SHORT_TEXT
    keeps_zeros = is_key and layout.wanted.any_text and len(example) > 1 and example[0] == "0" # For the key's name.
    return np.uint64 if example.isdigit() and not keeps_zeros else object


def _was_cut_short(cells: np.ndarray) -> bool:
    return cells.dtype == SHORT_TEXT and bool(cells.view(np.uint8)[SHORT_TEXT.itemsize - 1::SHORT_TEXT.itemsize].any())


def _trimmed(cells: np.ndarray) -> np.ndarray:
    if cells.dtype == object:
        return np.array([cell.strip() for cell in cells.tolist()], object)
    return np.char.strip(cells) if cells.dtype == SHORT_TEXT else cells


class TableReader:
    """Iterate over it for a uint64 array of keys and one of values, or None, for each block of lines."""
    def __init__(self, source: Source, key: Quantity, value: Quantity, *, key_column: Column = None,
        value_column: Column = None, hex_keys: bool = False, hints: bool = False) -> None:
        self._table = Table(source, Wanted(keys=() if key_column is None else (key_column,), value=value_column,
            hex_keys=hex_keys, events=hints))
        self._key, self._keys     = key, NumberReader(hexadecimal=hex_keys)
        self._value, self._values = value, NumberReader()

    def __iter__(self) -> Iterator[Chunk]:
        rows = None
        for rows in self._table:
            (key,), value, _ = self._table.choice
            yield (self._keys.checked(rows, key, self._key),
                None if value is None else self._values.checked(rows, value, self._value))
        self._table.refuse_total(rows)
