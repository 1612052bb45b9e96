# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a user can say about an event file."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from litex_conflation.common import UsageError, check_range
from litex_conflation.formats.text.cells import find_value, quoted
from litex_conflation.formats.text.columns import Column, Wanted
from litex_conflation.formats.text.layout import BLANKS
from litex_conflation.formats.text.rows import VALUE_BITS
from litex_conflation.formats.text.source import FilePath


@dataclass(frozen=True, kw_only=True)
class EventOptions:
    """Each is spelled as the option of the same name; docs/event_files.md has the details.

    key_column, weight_column  A heading, or a number from 1. A key column alone means no weights.
    raw_type                   The file is bare binary records of this type, as in "uint32" or "uint16be,uint8".
    hex_keys                   Keys in text are hexadecimal even without "0x".
    delimiter                  A character, "tab", or "space" for runs of blanks.
    key_regex                  The key is its first group. Lines that do not match are skipped.
    pack                       Columns that make up the key, with their widths, as in "y:8,x:8".
    where                      Conditions that a row must meet, as in ["channel=1"].
    skip_invalid               Skip rows without a usable key.
    key_offset, key_shift      The key is (value - offset) >> shift. The offset may be an IP address.
    renumber                   Number the distinct keys from 0, and write their names to this file.
    """
    key_column:    Column          = None
    weight_column: Column          = None
    raw_type:      str | None      = None
    hex_keys:      bool            = False
    delimiter:     str | None      = None
    key_regex:     str | None      = None
    pack:          str | None      = None
    where:         Sequence[str]   = ()
    skip_invalid:  bool            = False
    key_offset:    int | str       = 0
    key_shift:     int             = 0
    renumber:      FilePath | None = None

    def __post_init__(self) -> None:
        for one, other in (("pack", "key_column"), ("key_regex", "delimiter"), ("raw_type", "delimiter"),
            ("raw_type", "key_regex")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise UsageError(f"--{one} and --{other} cannot be used together".replace("_", "-"))
        check_range("--key-shift", self.key_shift, 0, VALUE_BITS - 1)
        _ = self.wanted, self.pattern # These refuse what is malformed.

    @property
    def wanted(self) -> Wanted:
        """What these options say about the file's columns, in the form that the readers of rows take."""
        keys: list[int | str] = [column for column, _ in self.packing]
        if not keys and (self.key_column is not None or self.key_regex is not None):
            keys = [1 if self.key_column is None else self.key_column]
        is_number = self.offset or self.key_shift or self.pack or self.hex_keys
        return Wanted(
            keys      = tuple(keys),
            value     = self.weight_column,
            tests     = tuple(column for column, _ in self.conditions),
            delimiter = None if self.delimiter is None else _parse_delimiter(self.delimiter),
            hex_keys  = self.hex_keys,
            any_text  = self.renumber is not None and not is_number,
            skipping  = self.skip_invalid or bool(self.where),
            events    = True)

    @property
    def offset(self) -> int:
        """`key_offset` as a number, also if it was given as text or as an IP address."""
        value = find_value(str(self.key_offset).strip())
        if value is None or value >> VALUE_BITS:
            raise UsageError(f"--key-offset must be a whole number of up to {VALUE_BITS} bits, as in 4096 or 0x1000, "
                f"or an IP address, not {quoted(str(self.key_offset))}")
        return value

    @property
    def packing(self) -> list[tuple[str, int]]:
        """The columns of `pack` and their widths, the most significant first."""
        fields = []
        for field in [] if self.pack is None else self.pack.split(","):
            if not (match := re.fullmatch(r"\s*(\S.*):\s*([1-9][0-9]{0,2})\s*", field)):
                raise UsageError(f"--pack takes columns and their bits, as in y:8,x:8, not {quoted(field)}")
            fields.append((match[1], int(match[2])))
        if (bits := sum(width for _, width in fields)) > VALUE_BITS:
            raise UsageError(f"--pack can join at most {VALUE_BITS} bits, not {bits}")
        return fields

    @property
    def conditions(self) -> list[tuple[str, str]]:
        """The columns of `where`, and the value that each must have."""
        pairs = []
        for condition in [self.where] if isinstance(self.where, str) else self.where:
            if not (match := re.fullmatch(r"([^=]*[^=!<>])=(?!=)(.*)", condition.strip())):
                raise UsageError(f"--where takes COLUMN=VALUE, as in channel=1, not {quoted(condition)}")
            pairs.append((match[1].strip(), match[2].strip()))
        return pairs

    @property
    def pattern(self) -> re.Pattern[str] | None:
        """`key_regex`, compiled. None if there is none."""
        if self.key_regex is None:
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error") # Python only warns of [[:digit:]], and takes it for something else.
                pattern = re.compile(self.key_regex)
        except (re.error, OverflowError, RecursionError, FutureWarning, DeprecationWarning) as error:
            raise UsageError(f"--key-regex is not a valid regular expression: {error}") from None
        if not pattern.groups:
            raise UsageError("--key-regex needs a group, in parentheses, around the key")
        return pattern


def _parse_delimiter(text: str) -> str:
    delimiter = {"tab": "\t", r"\t": "\t", "space": BLANKS}.get(text.lower(), text)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0':
        raise UsageError(f"--delimiter must be tab, space, or one character that is no letter, digit or quote, "
            f"not {quoted(text)}")
    return delimiter
