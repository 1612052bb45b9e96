# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Logs that are no tables: a regular expression picks the lines, and its groups are their columns."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.formats.text._traps import BINARY_HINT, may_be_scaled, refuse_scaled_groups
from litex_conflation.formats.text.cells import quoted
from litex_conflation.formats.text.columns import Wanted
from litex_conflation.formats.text.rows import Rows, RowSource
from litex_conflation.formats.text.source import Source, text_blocks


class Matches(RowSource):
    """The lines in which `pattern` is found. A group's name is its column's heading."""
    def __init__(self, source: Source, pattern: re.Pattern[str], wanted: Wanted) -> None:
        super().__init__()
        names         = {number: name for name, number in pattern.groupindex.items()}
        self.form     = "text, whose columns are the groups of --key-regex"
        self.headings = [names.get(number + 1, "") for number in range(pattern.groups)] if names else []
        try:
            self.choice = wanted.choose(pattern.groups, self.headings)
        except ValueError as error:
            raise UsageError(f"the groups of --key-regex are the columns, and {error}") from None
        self._source  = source
        self._pattern = pattern

    def __iter__(self) -> Iterator[Rows]:
        example, has_matched = "", False
        for first, block in text_blocks(self._source, binary_hint=BINARY_HINT):
            lines   = block.split("\n")[:-1]
            results = list(map(self._pattern.search, lines))
            matches = list(filter(None, results))
            others  = [line for line, match in zip(lines, results, strict=True) if not match and line.strip()]
            if may_be_scaled(block):
                for number, match in enumerate(results, first):
                    if match:
                        refuse_scaled_groups(f"{self._source.label}, line {number}", match, self.choice.all)
            self.unmatched += len(others)
            example         = others[-1] if others else example
            if matches:
                has_matched = True
                yield Rows(self._source.label, "line", first + np.flatnonzero(list(map(bool, results))), {
                    index: np.array([(match[index + 1] or "").strip() for match in matches], object)
                    for index in self.choice.all})
        if example and not has_matched:
            raise UsageError(f"{self._source.label}: --key-regex matches no line; the last is {quoted(example)}")
