# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a report has beside its rows, and what would otherwise be read as one: a footer, and rounded numbers."""

import re

from litex_conflation.common import UsageError
from litex_conflation.formats.text.cells import quoted
from litex_conflation.formats.text.layout import BLANKS, Layout, LineError

BINARY_HINT = "; if it holds bare records and no header, give their type with --raw-type"

_FOOTER_LABELS = ("Summary", "SUMMARY", "Statistics")
_PREFIX        = re.compile(r"\.\d+ [kKMGT](?!\S)") # The end of a number such as 3.0 M.
_SCALED        = re.compile(r"(?<!\S)\d+\.\d+ [kKMGT](?!\S)")


class Footers:
    """A footer starts at a line such as "Summary". It ends at a row, as it does in files that were joined."""
    def __init__(self, layout: Layout) -> None:
        self._layout    = layout
        self._is_within = False

    def find(self, block: str, lines: list[str]) -> list[bool] | None:
        """Which of a block's `lines` belong to a footer. None if none does."""
        if self._layout.width == 1 or not (self._is_within or any(label in block for label in _FOOTER_LABELS)):
            return None
        found = []
        for line in lines:
            text = line.strip().lstrip('"')
            found.append((self._is_within or text.startswith(_FOOTER_LABELS)) and self._is_no_row(text))
            self._is_within = found[-1]
        return found if any(found) else None

    def _is_no_row(self, text: str) -> bool:
        if self._layout.delimiter == BLANKS:
            return bool(re.match(r"[A-Za-z][A-Za-z ]*(:\s|:?$)", text))
        # A spreadsheet pads every row to the table's width, so a footer is known by its last cells being empty.
        cells = len(text.rstrip(self._layout.delimiter + " ").split(self._layout.delimiter))
        return cells == 1 or cells <= self._layout.width//2


def may_be_scaled(block: str) -> bool:
    return _PREFIX.search(block) is not None


def refuse_scaled_columns(layout: Layout, lines: list[tuple[int, str]]) -> None:
    """Between blanks, "3.0 M" is two cells. Refuse it if the first is used, or if it moves a column that is.

    `lines` include the title, since a first row with such a number passes for a part of that.
    """
    widths = {len(line.split()) for number, line in lines if number >= layout.first_row and not _SCALED.search(line)}
    for number, line in lines:
        scaled = list(_SCALED.finditer(line))
        moves  = len(line.split()) not in widths and len(line.split()) - len(scaled) in widths
        for found in scaled:
            column = len(line[:found.start()].split())
            if moves and column <= layout.choice.all[-1] or column in layout.choice.all and number >= layout.first_row:
                raise LineError(number, _explain(found[0]))


def refuse_scaled_groups(place: str, match: re.Match[str], groups: list[int]) -> None:
    """Refuse a match in which one of the groups, counted from 0, is a part of a number such as "3.0 M"."""
    for found in _SCALED.finditer(match.string):
        if any(found.start() <= match.start(group + 1) < found.end() - 2 for group in groups):
            raise UsageError(f"{place}: {_explain(found[0])}")


def _explain(number: str) -> str:
    return f"{quoted(number)} has been rounded, and has lost digits; write plain numbers, as `nfdump -N` does"
