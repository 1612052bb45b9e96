# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Which of a file's rows are counted: those that `--where` keeps, and that have a key."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation

import numpy as np

from litex_conflation.formats.events.options import EventOptions
from litex_conflation.formats.events.values import KeyValues
from litex_conflation.formats.text.cells import _as_it_looks, find_value
from litex_conflation.formats.text.rows import Numbers, Rows, RowSource, texts

_NO_WEIGHT = ("", "-") # Zeek and web servers write a dash where they have no size.


class Selection:
    """Iterate over it for the rows that are counted, and for the values that their keys are made from.

    Of the rows so far, `counted` were passed on. The others are `unselected`, `keyless` or `weightless`, and
    `first_fault` describes the first keyless one. A value is still marked invalid if it is text that is to be
    renumbered. There have been `text_keys` of those, and `first_text` describes the first.
    """
    def __init__(self, source: RowSource, options: EventOptions) -> None:
        self.source      = source
        self.counted     = self.unselected = self.keyless = self.weightless = self.text_keys = 0
        self.first_fault = self.first_text = ""
        self._options    = options

    @functools.cached_property
    def values(self) -> KeyValues:
        """The reader of the key's columns. Use it only after the source has chosen those, with its first rows."""
        return KeyValues(self._options, self.source.choice.keys)

    def __iter__(self) -> Iterator[tuple[Rows, Numbers]]:
        for every in self.source:
            if not (rows := self._selected(every)):
                continue
            numbers = self.values.read(rows)
            keyless = self._keyless(rows, numbers)
            skipped = keyless | self._weightless(rows, keyless)
            if skipped.any():
                rows, numbers = rows.take(~skipped), Numbers(*(array[~skipped] for array in numbers))
            if numbers.invalid.any():
                row             = int(numbers.invalid.argmax())
                self.text_keys += int(numbers.invalid.sum())
                self.first_text = self.first_text or f"{self.values.subject(rows, row)} on {rows.place(row)}"
            if rows:
                self.counted += len(rows)
                yield rows, numbers

    def _selected(self, rows: Rows) -> Rows:
        """The rows that have, in each column of `--where`, one of the values that are given for that column."""
        choice = self.source.choice
        if not choice.tests:
            return rows
        keep = np.ones(len(rows), bool)
        for column in set(choice.tests):
            is_hex  = self._options.hex_keys and column in choice.keys
            allowed = {_meaning(value, hexadecimal=is_hex)
                for tested, (_, value) in zip(choice.tests, self._options.conditions, strict=True) if tested == column}
            distinct, places = np.unique(rows.columns[column], return_inverse=True)
            keep &= np.array([_meaning(text, hexadecimal=is_hex and rows.unit == "line") in allowed
                for text in texts(distinct)])[places]
        self.unselected += int((~keep).sum())
        return rows.take(keep)

    def _keyless(self, rows: Rows, numbers: Numbers) -> np.ndarray:
        """Which rows have no usable key. Unless they are to be skipped, the first is refused."""
        keyless, cells = numbers.invalid, rows.columns[self.values.columns[0]]
        if keyless.any() and self._options.wanted.any_text and cells.dtype.kind in "OS":
            keyless = np.array([not text for text in texts(cells)])
        if not keyless.any():
            return keyless
        row   = int(keyless.argmax())
        fault = self.values.fault(rows, row)
        if not self._options.skip_invalid:
            raise rows.error(row, fault + self._advice(fault))
        self.first_fault = self.first_fault or f"the first is {rows.place(row)}, where {fault}"
        self.keyless    += int(keyless.sum())
        return keyless

    def _advice(self, fault: str) -> str:
        if "--hex-keys" in fault:
            return ""
        may_be_indented = self.source.delimiter == "\t" and self.values.columns == [0] and fault.endswith("missing")
        return "; --skip-invalid skips such rows" + (
            ", or if the tabs only indent them, use --delimiter space" if may_be_indented and not self.counted else "")

    def _weightless(self, rows: Rows, keyless: np.ndarray) -> np.ndarray:
        """Which of the other rows have no weight. Unless they are to be skipped, the first is refused."""
        column = self.source.choice.value
        if column is None or rows.columns[column].dtype != object:
            return np.zeros(len(rows), bool)
        weightless = np.array([cell in _NO_WEIGHT for cell in rows.columns[column].tolist()]) & ~keyless
        if weightless.any() and not self._options.skip_invalid:
            raise rows.error(int(weightless.argmax()), "the weight is missing; --skip-invalid skips such rows")
        self.weightless += int(weightless.sum())
        return weightless


def _meaning(text: str, *, hexadecimal: bool) -> int | Decimal | str:
    """Numbers are compared by value, so that 1 selects 01 and 1.0 too."""
    if (value := find_value(text, hexadecimal=hexadecimal)) is not None:
        return value
    try:
        number = Decimal(text) # Negative or fractional.
    except InvalidOperation:
        return _as_it_looks(text)
    return number if number.is_finite() else text
