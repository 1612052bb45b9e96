# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A table's layout, and splitting its rows by that."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from litex_conflation.formats.text.cells import find_delimiter, looks_numeric, quoted, split_cells, without_comment
from litex_conflation.formats.text.columns import Choice, Wanted

BLANKS = " " # As a delimiter, this stands for any run of spaces and tabs.


class Line(NamedTuple):
    """A line that is neither empty nor a comment, and the comment lines that stand directly above it."""
    number:   int
    text:     str
    comments: list[str]


class LineError(ValueError):
    def __init__(self, number: int, message: object) -> None:
        super().__init__(f"line {number}: {message}")


def uncommented(text: str, delimiter: str, wanted: Wanted) -> str:
    """A line without its comment. It has none where keys are any text, or where the delimiter is a comment's mark."""
    return text if wanted.any_text or delimiter in "#/" else without_comment(text)


def comment_text(comment: str) -> str:
    """A comment without its mark. Zeek's mark for its header is "#fields"."""
    return re.sub(r"^\s*#[#\s]*((?<=#)fields\t)?", "", comment)


def split_row(text: str, delimiter: str, wanted: Wanted) -> list[str]:
    return split_cells(uncommented(text, delimiter, wanted), None if delimiter == BLANKS else delimiter)


def _keeping_whole(text: str) -> str:
    """Advice for a key with blanks in it. A number at the line's end, or at its start, may be the key's weight."""
    if re.search(r"\s\d+\s*$", text):
        return "; if the last number is a weight, use --key-regex '^(.*\\S)\\s+(\\d+)\\s*$' --weight-column 2"
    if re.match(r"\s*\d+\s", text):
        return "; if the first number is a weight, use --key-regex '(\\d+)\\s+(.*)' --key-column 2 --weight-column 1"
    return "; --delimiter tab keeps a line whole"


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A table with `width` columns, whose rows start on line `first_row`."""
    wanted:            Wanted
    delimiter:         str
    headings:          list[str]
    width:             int
    first_row:         int
    choice:            Choice
    keys_may_be_words: bool

    def is_header(self, cells: list[str]) -> bool:
        """Files that were joined repeat their header. But in a list of words, the heading may be a key too."""
        return bool(self.headings) and cells[:len(self.headings)] == self.headings and (
            self.width > 1 or not self.keys_may_be_words)

    def is_another_header(self, text: str) -> bool:
        """Whether a line or a comment is a header like this table's, but with the chosen columns in other places."""
        text      = comment_text(text)
        delimiter = find_delimiter(text) or BLANKS
        cells     = split_row(text, delimiter, self.wanted)
        shared    = len({*cells} & {*self.headings})
        if shared < 2 or any(map(looks_numeric, cells)) or delimiter == BLANKS and shared < len(cells):
            return False
        ours = split_row(text, self.delimiter, self.wanted)
        return any(ours[index:index + 1] != self.headings[index:index + 1] for index in self.choice.all)

    def is_uneven(self, cells: list[str]) -> bool:
        """Whether a row has more cells than the header or, where an empty cell leaves no trace, fewer."""
        count = len(self.headings)
        return count > 1 and (any(cells[count:]) or self.delimiter == BLANKS and not cells[count - 1])

    def cells(self, text: str) -> list[str]:
        """At least `width` cells, empty where the row ends early. Raises `ValueError` if its meaning is not clear."""
        cells = split_row(text, self.delimiter, self.wanted)
        if len(cells) == self.width:
            return cells
        if text.count('"') % 2 and (self.delimiter != BLANKS or len(cells) <= self.choice.all[-1]):
            raise ValueError("a quoted cell does not end on its line")
        if len(cells) == 1 and (mended := self._by_another_delimiter(text)):
            return mended
        # Unless the user has chosen the columns, a surplus cell shows that they were misjudged.
        if len(cells) > self.width and not self.wanted.keys and (
            self.wanted.any_text or not self.wanted.skipping or looks_numeric(cells[self.choice.keys[0]])):
            model = "the header" if self.headings else f"line {self.first_row}"
            hint  = _keeping_whole(text) if self.wanted.any_text and self.delimiter == BLANKS else ""
            raise ValueError(f"{quoted(text.strip())} has {len(cells)} columns, but {model} has {self.width}{hint}")
        return cells + [""]*(self.width - len(cells))

    def _by_another_delimiter(self, text: str) -> list[str] | None:
        """In a file that was typed by hand, a row may have a delimiter of its own."""
        if self.wanted.delimiter or self.wanted.any_text or self.wanted.skipping:
            return None
        if self.delimiter in ";\t" and "," in text: # That may be a decimal comma.
            return None
        cells = split_row(text, find_delimiter(without_comment(text)) or BLANKS, self.wanted)
        return cells if len(cells) == self.width else None
