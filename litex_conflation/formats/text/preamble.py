# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Telling a table's title and header from its rows, for a given delimiter.

    Export of 3 May        A title: up to 30 lines of anything.
    Live time,300          Settings, which may look like rows.
    port,length            The header. It may also be a comment.
    ,90                    Rows that lack only their key.
    443,1400               The first row with a key. It is found first, and the rest by going up from it.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter

from litex_conflation.formats.text.cells import find_delimiter, looks_numeric, parse_address, quoted
from litex_conflation.formats.text.columns import KEY_HEADINGS, VALUE_HEADINGS, Wanted, column_number
from litex_conflation.formats.text.layout import BLANKS, Layout, Line, LineError, comment_text, split_row, uncommented

MAX_PREAMBLE = 30
NEARLY_ALL   = 0.9

_MOST_COLUMNS = 1024


def lay_out(lines: list[Line], delimiter: str, wanted: Wanted) -> Layout | None:
    """The layout of a table that starts with `lines`. None if it is a header alone. Raises `LineError`."""
    return _Search(lines, delimiter, wanted).layout()


class _Search:
    """Lines are given by their index. The later half of them is taken to show what rows look like."""
    def __init__(self, lines: list[Line], delimiter: str, wanted: Wanted) -> None:
        self._delimiter = delimiter
        self._wanted    = wanted
        self._lines     = [line for line in lines if not _is_rule(line.text, wanted)]
        self._cells     = [split_row(line.text, delimiter, wanted) for line in self._lines]

        half                 = len(self._lines)//2
        self._row_widths     = set(map(len, self._cells[half:]))
        self._row_delimiters = {self._own_delimiter(line.text) for line in self._lines[half:]}
        self._number_columns = self._find_number_columns(self._cells[half:])

        # The index of the key's column. None if the user gives it by its heading.
        number    = column_number(wanted.keys[0]) if wanted.keys else 1
        self._key = None if number is None else number - 1

    def layout(self) -> Layout | None:
        keyed = self._first_row_with_key()
        if keyed is None:
            if self._is_a_header_alone():
                return None
            keyed = self._last_resort()
        first = keyed
        while first and self._lacks_only_a_key(first - 1):
            first -= 1
        if first:
            self._refuse_half_a_row(first - 1, width=len(self._cells[keyed]))

        # Empty cells at the end of a row are not seen, so later rows may seem wider than the first.
        width, widest = len(self._cells[keyed]), max(map(len, self._cells[first:]))
        headings      = self._headings(first, {width, widest})
        width         = self._width(headings, width, widest)
        try:
            choice = self._wanted.choose(width, headings)
        except ValueError as error:
            raise LineError(self._lines[first].number, error) from None
        return Layout(wanted=self._wanted, delimiter=self._delimiter, headings=headings, width=width,
            first_row=self._lines[first].number, choice=choice,
            keys_may_be_words=self._wanted.any_text and choice.keys[0] not in self._number_columns)

    def _width(self, headings: list[str], first: int, widest: int) -> int:
        wanted = self._wanted
        if wanted.skipping and not headings: # A column that the user asks for may be empty in all these rows.
            numbers = [column_number(column) or 0 for column in (*wanted.keys, wanted.value) if column is not None]
            first   = max([first, *(number for number in numbers if number <= _MOST_COLUMNS)])
        return max(len(headings), first, widest) if wanted.keys else len(headings) or first

    # The first row with a key.

    def _first_row_with_key(self) -> int | None:
        """An invalid key such as -3 counts too, so that its row is refused and not skipped as a title."""
        if self._key is None:
            has_key = self._has_named_key
        else:
            has_key = self._has_any_key if self._wanted.any_text else self._has_numeric_key
        follows_header = False
        end            = len(self._lines) if self._wanted.skipping else min(len(self._lines), MAX_PREAMBLE + 1)
        for index in range(self._past_settings(), end):
            is_header = self._is_header(self._lines[index].text)
            if has_key(index) or follows_header and not is_header:
                return index
            follows_header = is_header
        return None

    def _has_numeric_key(self, index: int) -> bool:
        text                = self._lines[index].text
        cells, is_delimited = self._split(text)
        numeric             = list(map(self._is_numeric, cells))
        if not self._wanted.keys or self._delimiter != BLANKS and self._delimiter not in text:
            return any(numeric[:1]) and (is_delimited or numeric.count(False) < 2) # "2024 run of May" is a title.
        if self._key not in range(len(cells)):
            return bool(cells) and all(numeric)
        # Other titles that seem to have a key: "Run 12" above rows of three numbers, and the header "time,adc" above
        # hexadecimal keys.
        has_word = any(not numeric[i] and cells[i][:1].isalpha() for i in self._number_columns if i < len(cells))
        is_title = has_word and (len(cells) not in self._row_widths or not re.search(r"\d", text))
        return numeric[self._key or 0] and not is_title

    def _has_named_key(self, index: int) -> bool:
        """Rows follow the header. If none has been met, it is in a comment, or it is missing."""
        numeric = list(map(self._is_numeric, self._split(self._lines[index].text)[0]))
        return all(numeric) or any(numeric) and any(map(self._is_header, self._comments_above(index)))

    def _has_any_key(self, index: int) -> bool:
        """Where a key may be any text, only numbers can tell a row from a header."""
        cells = self._cells[index]
        if self._is_header(self._lines[index].text):
            return False
        if not self._number_columns:
            return not self._wanted.headings
        if len(cells) == 1 and cells in self._cells[index + 1:]: # A word that comes again is a key.
            return True
        return any(self._is_numeric(cells[column]) for column in self._number_columns if column < len(cells))

    def _past_settings(self) -> int:
        """The index of a header below settings such as "Live time,300", or else 0.

        It is the first line of several words without numbers that is as wide as the row below it, provided that no
        line above it has numbers in the same columns as that row.
        """
        shapes = [list(map(self._is_numeric, cells)) for cells in self._cells[:MAX_PREAMBLE + 1]]
        for index, (shape, below) in enumerate(itertools.pairwise(shapes)):
            if len(shape) == len(below) > 1 and not any(shape) and any(below) and all(self._cells[index]):
                is_row = (all(above) or above[:len(below)] == below for above in shapes[:index])
                return 0 if any(is_row) or self._wanted.any_text or self._key is None else index
        return 0

    def _last_resort(self) -> int:
        """No line has a key. Go on from the last one if they are rows all the same, and else refuse the table."""
        last, (number, text, _) = len(self._lines) - 1, self._lines[0]
        if self._wanted.headings:
            raise LineError(number, f"no column is named {quoted(self._wanted.headings[0])} in {quoted(text)}")
        if self._wanted.skipping or self._lacks_only_a_key(last):
            return last
        hint = "; see --key-column, --key-regex, --hex-keys and --renumber" if self._wanted.events else ""
        raise LineError(number, f"{quoted(text)} has no numeric key, and no row with one follows{hint}")

    # The lines above it.

    def _lacks_only_a_key(self, index: int) -> bool:
        if not self._may_be_a_row(index):
            return False
        cells      = self._cells[index]
        has_number = any(self._is_numeric(cell) for column, cell in enumerate(cells) if column != self._key)
        if self._wanted.skipping:
            return has_number or not any(map(str.isalpha, self._lines[index].text))
        return has_number and self._key in range(len(cells)) and not cells[self._key or 0]

    def _refuse_half_a_row(self, index: int, *, width: int) -> None:
        """A line such as "abc,5" is not passed over as a header."""
        (number, text, _), cells = self._lines[index], self._cells[index]
        if self._may_be_a_row(index) and len(cells) == width > 1 and all(map(looks_numeric, cells[1:])):
            raise LineError(number, f"{quoted(text.strip())} is neither a header nor a row of numbers")

    def _may_be_a_row(self, index: int) -> bool:
        is_setting = "".join(self._cells[index][:1]).endswith((":", "="))
        return self._key is not None and not is_setting and not self._is_header(self._lines[index].text)

    # The header.

    def _is_header(self, text: str) -> bool:
        """Whether this line is surely a header, because it has a heading that is looked for."""
        cells, is_delimited = self._split(text)
        folded              = {cell.casefold() for cell in cells}
        if self._wanted.headings and self._wanted.headings[0].casefold() in folded:
            return self._key is None or is_delimited or self._delimiter == BLANKS and len(cells) in self._row_widths
        if self._key is None or any(map(looks_numeric, cells)):
            return False
        # Without a delimiter, "Hits for each key" would pass for four headings.
        return bool(folded & KEY_HEADINGS) and (len(cells) == 1 or bool(folded & VALUE_HEADINGS)
            or is_delimited and not any(" " in cell for cell in cells))

    def _is_a_header_alone(self) -> bool:
        if not 0 < len(self._lines) <= MAX_PREAMBLE:
            return not self._lines
        text                = self._lines[-1].text
        cells, is_delimited = self._split(text)
        return self._is_header(text) or (len(self._lines) == 1 and (len(cells) == 1 or is_delimited)
            and self._key is not None and all(re.fullmatch(r"[^\W\d][\w ()/.-]*|", cell) for cell in cells))

    def _headings(self, first: int, widths: set[int]) -> list[str]:
        """The headings above the row `first`, in a line or in a comment. The rows have one of these `widths`."""
        if first:
            text                = self._lines[first - 1].text
            cells, is_delimited = self._split(text)
            if self._is_header(text) and (len(cells) == 1 or is_delimited):
                return cells
            if len(cells) in widths and (len(cells) == 1 or is_delimited == (self._delimiter != BLANKS)):
                return cells
        # numpy.savetxt writes the header as the last comment. Other tools write more comments below it.
        for distance, comment in enumerate(reversed(self._comments_above(first))):
            cells, _ = self._split(comment)
            is_last  = distance == 0 and bool(self._lines[first].comments)
            if len(cells) in widths and not any(map(looks_numeric, cells)) and (is_last or self._is_header(comment)):
                return cells
        return []

    def _comments_above(self, index: int) -> list[str]:
        return [comment_text(comment)
            for line in self._lines[:min(index, MAX_PREAMBLE) + 1] for comment in line.comments]

    # Single lines and cells.

    def _split(self, text: str) -> tuple[list[str], bool]:
        """A line's cells, and whether more than blanks divide them. A title may have a delimiter of its own."""
        own = self._own_delimiter(text)
        if self._delimiter == BLANKS:
            is_ours = self._wanted.delimiter is not None or own in self._row_delimiters
        else:
            is_ours = self._delimiter in uncommented(text, self._delimiter, self._wanted)
        delimiter = self._delimiter if is_ours else own
        return split_row(text, delimiter, self._wanted), delimiter != BLANKS

    def _own_delimiter(self, text: str) -> str:
        return find_delimiter(uncommented(text, self._delimiter, self._wanted)) or BLANKS

    def _find_number_columns(self, rows: list[list[str]]) -> list[int]:
        filled  = Counter(column for cells in rows for column, cell in enumerate(cells) if cell)
        numeric = Counter(column for cells in rows for column, cell in enumerate(cells) if self._is_numeric(cell))
        return [column for column, count in numeric.items()
            if count >= NEARLY_ALL*filled[column] and filled[column] >= len(rows)/2]

    def _is_numeric(self, cell: str) -> bool:
        return (looks_numeric(cell) or self._wanted.hex_keys and bool(re.fullmatch("[0-9a-fA-F]+", cell))
            or parse_address(cell) is not None)


def _is_rule(text: str, wanted: Wanted) -> bool:
    """Whether this is a line such as "-----", under a header. But "::" is an address, and "-" may be a key."""
    if text.strip() == "::" or wanted.any_text and len(text.strip(" ")) == 1:
        return False
    return not re.search(r"[^-=+_|:\s]", text)
