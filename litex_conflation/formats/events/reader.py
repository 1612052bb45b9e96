# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""An event file, from its rows to chunks of keys and weights."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from litex_conflation.common import MAX_KEY_WIDTH, UsageError
from litex_conflation.formats.events._kinds import FOLDED, recognise
from litex_conflation.formats.events.account import describe_reading
from litex_conflation.formats.events.advice import KeyRoom, advise
from litex_conflation.formats.events.binary import Records, is_npy
from litex_conflation.formats.events.options import EventOptions
from litex_conflation.formats.events.renumber import Renumbering
from litex_conflation.formats.events.selection import Selection
from litex_conflation.formats.output import check_output
from litex_conflation.formats.text.cells import plural
from litex_conflation.formats.text.columns import Chunk, Column, Quantity
from litex_conflation.formats.text.pattern import Matches
from litex_conflation.formats.text.rows import NumberReader, Numbers, Rows, RowSource
from litex_conflation.formats.text.source import FilePath, Source, open_source
from litex_conflation.formats.text.table import Table

_MAX_32     = 2**32 - 1
_LOOK_AHEAD = 2**21 # Rows that are read after a key that is too wide, so that the advice suits them too.


def read_events(path: FilePath, *, key_column: Column = None, weight_column: Column = None,
    raw_type: str | None = None, hex_keys: bool = False, max_key: int = 2**32 - 1,
    max_weight: int = 2**32 - 1, **more: Any) -> Iterator[Chunk]:
    """The chunks of an `EventFile`. The keywords are its limits, and the fields of `EventOptions`."""
    options = EventOptions(key_column=key_column, weight_column=weight_column, raw_type=raw_type, hex_keys=hex_keys,
        **more)
    yield from (file := EventFile(path, options, max_key=max_key, max_weight=max_weight))
    file.save_names()
    if file._warning:
        logging.getLogger("litex_conflation").warning(f"{file._label}: {file._warning}")


class EventFile:
    """Iterate over it, once, for uint32 arrays of keys and of weights, in chunks that are never empty.

    The weights are None throughout if the file has none. "-" is standard input. Bad input raises `UsageError`, with
    the file and the line, once the reading gets there. `widest_key` is the most that `--key-width` may be advised to
    be. The other methods are for afterwards.
    """
    _HIGHEST_KEY = _MAX_32

    def __init__(self, path: FilePath, options: EventOptions, *, max_key: int = 2**32 - 1,
        max_weight: int = 2**32 - 1, widest_key: int = MAX_KEY_WIDTH) -> None:
        if options.renumber is not None:
            check_output(options.renumber, suffixes=(".csv", ".txt"))
        self._path, self._label = path, str(path)
        self._options     = options
        self._room        = KeyRoom(max_key=min(max_key, self._HIGHEST_KEY), widest_key=widest_key)
        self._max_weight  = min(max_weight, _MAX_32)
        self._renumbering = None if options.renumber is None else Renumbering(options, self._room)
        self._selection   = Selection(RowSource(), options)
        self._warning     = ""
        self._span: list[int] = [] # The lowest and the highest value so far.

    @property
    def skipped(self) -> int:
        """The number of rows that were not counted. A title, a header and comments are no rows."""
        selection = self._selection
        return selection.unselected + selection.keyless + selection.weightless + selection.source.unmatched

    def __iter__(self) -> Iterator[Chunk]:
        try:
            yield from self._chunks()
        except UsageError as error: # Its advice would only help to misread such a file.
            raise UsageError(f"{error}. But {self._warning}") if self._warning else error from None

    def _chunks(self) -> Iterator[Chunk]:
        with open_source(self._path) as file:
            self._label     = file.label
            self._suit_its_kind(file)
            self._selection = selection = Selection(self._open(file), self._options)
            rows, remaining = None, iter(selection)
            for rows, numbers in remaining:
                if self._renumbering is None:
                    keys = self._scaled(rows, numbers, remaining)
                else:
                    keys = self._renumbering.number(rows, selection.values, numbers)
                yield self._stored(keys), self._weights(rows)
        selection.source.refuse_total(rows)
        # To skip every row is far more likely a mistake in the options than a stream without events.
        if selection.keyless and not selection.counted:
            raise UsageError(f"{self._label}: no row has a usable key; {selection.first_fault}")
        if self.skipped and not selection.counted:
            cause = "has a weight" if selection.weightless else "meets --where"
            raise UsageError(f"{self._label}: none of its {plural(self.skipped, 'row')} {cause}")

    def describe(self) -> str:
        """How the file was read, and what was left out, as lines for the user."""
        text = describe_reading(self._label, self._options, self._selection, names=len(self._renumbering or ()))
        return text + (self._warning and f"\n{'Warning':<11}{self._warning}")

    def save_names(self) -> None:
        """Write the names file, if the options ask for one."""
        if self._renumbering is not None and self._options.renumber is not None:
            self._renumbering.save(self._options.renumber)

    def _stored(self, keys: np.ndarray) -> np.ndarray:
        return keys.astype(np.uint32)

    def _suit_its_kind(self, file: Source) -> None:
        """Refuse another tool's file by its name, unless an option says how to read it. That gets a warning."""
        options = self._options
        if not (kind := recognise(file)) or kind.by_regex and options.key_regex is not None:
            return
        if (options.raw_type, options.delimiter, options.key_regex) != (None, None, None):
            self._warning = f"this is {kind.name}: {kind.danger}; {kind.advice}"
        elif kind is FOLDED and options.wanted.any_text and not (options.wanted.keys or options.where):
            self._options = dataclasses.replace(options, key_regex=r"^(.*) (\d+) *$", weight_column=2)
        else:
            raise UsageError(f"{file.label}: this is {kind.name}; {kind.advice}")

    def _open(self, file: Source) -> RowSource:
        options = self._options
        if is_npy(file):
            for name in ("raw_type", "delimiter", "key_regex"):
                if getattr(options, name) is not None:
                    raise UsageError(f"{file.label} is a .npy file, which states its own type; "
                        f"leave --{name.replace('_', '-')} out")
        if is_npy(file) or options.raw_type is not None:
            return Records(file, options.raw_type, options.wanted)
        return Matches(file, options.pattern, options.wanted) if options.pattern else Table(file, options.wanted)

    def _scaled(self, rows: Rows, numbers: Numbers, remaining: Iterator[tuple[Rows, Numbers]]) -> np.ndarray:
        """The keys, by the offset and the shift. One that is too wide is refused, with advice that suits the file."""
        values = self._selection.values
        keys   = values.scaled(numbers.values)
        self._widen_span(numbers.values)
        if int(keys.max()) <= self._room.max_key:
            return keys
        extent = "The values"
        with contextlib.suppress(UsageError): # A later fault gets its turn once this one is mended.
            for later, more in remaining:
                self._widen_span(more.values)
                if later.numbers[-1] >= rows.numbers[-1] + _LOOK_AHEAD:
                    extent = f"Up to {later.place(-1)}, the values"
                    break
        advice = advise(self._span[0], self._span[1], self._room, offset=self._options.offset,
            shift=self._options.key_shift, ip_versions=values.ip_versions)
        row    = int((keys > self._room.max_key).argmax())
        raise rows.error(row, f"{values.subject(rows, row)} is too wide for the core, whose highest key is "
            f"{self._room.max_key}. {extent} {advice}")

    def _widen_span(self, values: np.ndarray) -> None:
        self._span = [min([int(values.min()), *self._span]), max([int(values.max()), *self._span])]

    def _weights(self, rows: Rows) -> np.ndarray | None:
        if (column := self._selection.source.choice.value) is None:
            return None
        more   = "cannot pass 32" if self._max_weight == _MAX_32 else "sets that"
        weight = Quantity("weight", self._max_weight,
            f"is too wide for the core, whose highest weight is {self._max_weight}; --weight-width {more}")
        try:
            return NumberReader().checked(rows, column, weight).astype(np.uint32)
        except UsageError as error:
            if self._options.weight_column is not None:
                raise
            raise UsageError(f"{error}; if column {column + 1} is no weight, use --key-column") from None
