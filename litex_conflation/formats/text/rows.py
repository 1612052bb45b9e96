# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Rows of a text table or of a binary file, some thousands at a time, and their columns as whole numbers."""

from __future__ import annotations

import binascii
import contextlib
import dataclasses
import math
import re
import socket
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.formats.text.cells import parse_address, parse_whole, quoted
from litex_conflation.formats.text.columns import Choice, Quantity

VALUE_BITS = 512

# Holds "0x" and 16 digits. There is one byte more, so that a cell that was cut short can be told by it.
SHORT_TEXT = np.dtype("S19")

# Rows ---------------------------------------------------------------------------------------------

@dataclasses.dataclass(frozen=True)
class Rows:
    """The columns that are used, by their index. A column is an array of numbers, of `str`, or of `SHORT_TEXT`.

    `numbers` has each row's place in the file called `label`: the number of its "line" or "event", as `unit` says.
    """
    label:   str
    unit:    str
    numbers: np.ndarray
    columns: dict[int, np.ndarray]

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, which: np.ndarray) -> Rows:
        columns = {index: cells[which] for index, cells in self.columns.items()}
        return dataclasses.replace(self, numbers=self.numbers[which], columns=columns)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.numbers[row]}"

    def error(self, row: int, message: str) -> UsageError:
        return UsageError(f"{self.label}, {self.place(row)}: {message}")

    def describe(self, row: int, column: int, name: str) -> str:
        """A cell as the subject of a message, as in "the key '12'"."""
        text, = texts(self.columns[column][row:row + 1])
        return f"the {name} {quoted(text) if self.unit == 'line' else text}" if text else f"the {name}"


class RowSource:
    """Iterate over it for `Rows`, none of which is empty. The attributes are set before the first ones come.

    form           How the file is cut into columns, in words.
    delimiter      Its delimiter, if it has one.
    headings       The columns' headings, if it has any.
    choice         The columns that are used.
    title_lines, comment_lines, unmatched
                   The lines so far that were no rows.
    uneven_rows    Rows so far that have not as many cells as the header. `first_uneven` is the first one's line.
    total_row      The number of the last line if it is labelled as a total, and else 0.
    """
    def __init__(self) -> None:
        self.form                = "empty"
        self.delimiter           = ""
        self.headings: list[str] = []
        self.choice              = Choice([], None, [])
        self.title_lines         = self.comment_lines = self.unmatched = 0
        self.uneven_rows         = self.first_uneven = 0
        self.total_row           = 0
        self._footer_lines       = 0

    def __iter__(self) -> Iterator[Rows]:
        raise NotImplementedError

    def refuse_total(self, last_used: Rows | None) -> None:
        """Call this at the end, with the last rows that were used."""
        if last_used and last_used.numbers[-1] == self.total_row:
            raise last_used.error(-1, "the last row is a total, which would be counted too; remove it")


def texts(cells: np.ndarray) -> list[str]:
    if cells.dtype.kind == "S":
        return [cell.decode().strip() for cell in cells.tolist()]
    # As one of Python's floats, the float32 0.1 would be 0.10000000149.
    return cells.astype(str).tolist() if cells.dtype.kind == "f" else list(map(str, cells.tolist()))


def whole_array(values: list[int]) -> np.ndarray:
    """An array of uint64, or of Python's integers if any is wider."""
    return np.array(values, np.uint64 if max(values, default=0) < 2**64 else object)

# Numbers ------------------------------------------------------------------------------------------

class Numbers(NamedTuple):
    """`values` is a `whole_array`. It holds 0 where a cell is `invalid`."""
    values:  np.ndarray
    invalid: np.ndarray


class NumberReader:
    """Reads one column of a file as whole numbers of up to 128 bits.

    hexadecimal  Text is hexadecimal even without "0x".
    addresses    The column may hold IP addresses instead of numbers. `ip_versions` has the versions that were met.
    any_text     What is no number will be used as text. So 12e3 is not 12000 then: it may be hexadecimal.
    """
    def __init__(self, *, hexadecimal: bool = False, addresses: bool = False, any_text: bool = False) -> None:
        self.ip_versions: set[int] = set()
        self._hexadecimal = hexadecimal
        self._any_text    = any_text
        self._holds_addresses: bool | None = None if addresses else False # None until the cells have shown it.

    def read(self, cells: np.ndarray) -> Numbers:
        if cells.dtype.kind in "buif":
            self._holds_addresses = False
            return _from_numbers(cells)
        if not self._holds_addresses and (values := _from_hexadecimal(cells, bare=self._hexadecimal)) is not None:
            self._holds_addresses = False
            return Numbers(values, np.zeros(len(cells), bool))
        if isinstance(cells[0], int):
            return Numbers(cells, np.zeros(len(cells), bool))
        # Keys repeat, so read each distinct text once.
        distinct: dict[str, int] = {}
        places = [distinct.setdefault(text, len(distinct)) for text in texts(cells)]
        if self._holds_addresses is None:
            self._holds_addresses = self._judge(list(distinct))
        found = [self._value(text) for text in distinct]
        return Numbers(whole_array([value or 0 for value in found])[places],
            np.array([value is None for value in found])[places])

    def checked(self, rows: Rows, column: int, quantity: Quantity) -> np.ndarray:
        """A column as uint64. The first cell that is invalid or too large is refused."""
        values, invalid = self.read(rows.columns[column])
        if (bad := invalid | (values > quantity.limit)).any():
            row   = int(bad.argmax())
            fault = self.fault(rows.columns[column][row]) if invalid[row] else quantity.too_large
            raise rows.error(row, f"{rows.describe(row, column, quantity.name)} {fault}")
        return values.astype(np.uint64, copy=False)

    def fault(self, cell: Any) -> str:
        """What is wrong with a cell that is invalid."""
        if isinstance(cell, str | bytes):
            try:
                self._parse(cell if isinstance(cell, str) else cell.decode().strip())
            except ValueError as error:
                return str(error)
        if not math.isfinite(cell):
            return "is not a number"
        return "is negative" if cell < 0 else "is fractional" if cell % 1 else "has lost digits as a float"

    def _value(self, text: str) -> int | None:
        try:
            return self._parse(text)
        except ValueError:
            return None

    def _parse(self, text: str) -> int:
        if self._holds_addresses and text:
            with contextlib.suppress(OSError, ValueError): # This is much faster, for the usual spellings.
                packed = socket.inet_pton(socket.AF_INET6 if ":" in text else socket.AF_INET, text)
                self.ip_versions.add(4 if len(packed) == 4 else 6)
                return int.from_bytes(packed, "big")
            if (address := parse_address(text)) is None:
                raise ValueError("is not an IP address, as the others in its column are")
            self.ip_versions.add(address.version)
            return int(address)
        if self._any_text and re.fullmatch("[0-9]+[eE][0-9]+", text):
            raise ValueError("may be hexadecimal")
        value = parse_whole(text, hexadecimal=self._hexadecimal)
        if value >> VALUE_BITS:
            raise ValueError(f"is wider than {VALUE_BITS} bits")
        return value

    def _judge(self, cells: list[str]) -> bool | None:
        """Whether these are addresses rather than numbers. A cell such as 1.100.200.100 may be either."""
        addresses = sum(parse_address(cell) is not None for cell in cells[:1000])
        numbers   = [value for value in map(self._value, cells[:1000]) if value is not None]
        if addresses == len(numbers):
            return max(numbers) >= 2**32 if numbers else None
        return addresses > len(numbers)


def _from_numbers(cells: np.ndarray) -> Numbers:
    invalid = cells < 0
    if cells.dtype.kind == "f":
        invalid |= (cells != np.floor(cells)) | (cells >= np.float64(2**53)) | np.isinf(cells)
    return Numbers((np.where(invalid, 0, cells) if invalid.any() else cells).astype(np.uint64, copy=False), invalid)


def _from_hexadecimal(cells: np.ndarray, *, bare: bool) -> np.ndarray | None:
    """Quickly read cells that all have up to 16 digits, either all after "0x" or, if `bare`, all without. Else None."""
    prefix = 2 if texts(cells[:1])[0][:2] in ("0x", "0X") else 0
    if not (prefix or bare) or isinstance(cells[0], int):
        return None
    with contextlib.suppress(ValueError): # Raised for a character that is not ASCII, or is not a digit.
        cells   = np.ascontiguousarray(cells, SHORT_TEXT)
        lengths = np.char.str_len(cells) - prefix
        codes   = cells.view(np.uint8).reshape(len(cells), -1)
        if lengths.min() < 1 or lengths.max() > 16 or prefix and (
            (codes[:, 0] != ord("0")) | (codes[:, 1] | 0x20 != ord("x"))).any():
            return None
        # numpy pads a cell on the right. Read the padding as zeros, and then shift those out.
        digits = codes[:, prefix:prefix + 16].tobytes().translate(bytes.maketrans(b"\0", b"0"))
        return np.frombuffer(binascii.unhexlify(digits), ">u8") >> (4*(16 - lengths)).astype(np.uint64)
    return None
