# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Numbering a file's distinct keys from 0, in order of first appearance, and writing their names."""

from __future__ import annotations

import hashlib
import ipaddress
import itertools
import shutil
import tempfile
import weakref
from collections import defaultdict

import numpy as np

from litex_conflation.formats.events.advice import KeyRoom
from litex_conflation.formats.events.options import EventOptions
from litex_conflation.formats.events.values import KeyValues
from litex_conflation.formats.names import NAMES_HEADER, format_names
from litex_conflation.formats.output import replacing
from litex_conflation.formats.text.cells import _as_it_looks, parse_address
from litex_conflation.formats.text.rows import Numbers, Rows, texts
from litex_conflation.formats.text.source import FilePath

MAX_DISTINCT = 2**22


class Renumbering:
    """Only each key's identity stays in memory. The names wait in a temporary file until `save`."""
    def __init__(self, options: EventOptions, room: KeyRoom) -> None:
        self._options = options
        self._room    = room
        self._numbers: dict[int | bytes, int] = defaultdict(itertools.count().__next__)
        self._names   = tempfile.TemporaryFile() # noqa: SIM115 (It is closed with this object.)
        weakref.finalize(self, self._names.close)

    def __len__(self) -> int:
        return len(self._numbers)

    def number(self, rows: Rows, reader: KeyValues, numbers: Numbers) -> np.ndarray:
        """The keys of these rows. Those whose `numbers` are invalid go by their text."""
        known  = len(self)
        values = reader.scaled(numbers.values)
        keys   = np.fromiter(map(self._numbers.__getitem__, self._identities(rows, reader, values, numbers.invalid)),
            np.int64, len(rows))
        self._check_room(rows, keys)
        fresh = np.flatnonzero(keys >= known)
        if len(first := fresh[np.unique(keys[fresh], return_index=True)[1]]):
            self._names.write(format_names(known, self._name(rows.take(first), reader.columns, values[first])))
        return keys

    def save(self, path: FilePath) -> None:
        self._names.seek(0)
        with replacing(path) as file:
            file.write(NAMES_HEADER)
            shutil.copyfileobj(self._names, file)

    def _identities(self, rows: Rows, reader: KeyValues, values: np.ndarray, is_text: np.ndarray) -> list:
        identities = values.tolist()
        if not is_text.any() and 6 not in reader.ip_versions:
            return identities
        for row, text in enumerate(texts(rows.columns[reader.columns[0]])):
            if is_text[row]:
                if "\ufffd" in text: # Every undecodable byte becomes U+FFFD, so different keys could merge.
                    raise rows.error(row, f"{reader.subject(rows, row)} is in a legacy code page; save it as UTF-8")
                # A digest of 128 bits takes the same memory, however long the text is.
                spelling        = _as_it_looks(text).encode(errors="surrogatepass")
                identities[row] = hashlib.blake2b(spelling, digest_size=16).digest()
            elif ":" in text: # So that :: and 0.0.0.0 differ.
                identities[row] = ~identities[row]
        return identities

    def _check_room(self, rows: Rows, keys: np.ndarray) -> None:
        most = min(self._room.max_key + 1, MAX_DISTINCT)
        if len(self) <= most:
            return
        limit  = "that --renumber can number" if most == MAX_DISTINCT else "that the core has keys for"
        wider  = most < MAX_DISTINCT and self._room.widening(most)
        advice = "raise --key-width or leave it out" if wider else "group them with --key-shift, or use fewer rows"
        raise rows.error(int((keys >= most).argmax()), f"there are more distinct values than the {most:,} {limit}; "
            + advice)

    def _name(self, rows: Rows, columns: list[int], values: np.ndarray) -> list[str]:
        """A key is named as it was written. After a shift, it is named by the lowest value that it stands for."""
        cells         = list(map(" ".join, zip(*(texts(rows.columns[column]) for column in columns), strict=True)))
        offset, shift = self._options.offset, self._options.key_shift
        hex_keys      = self._options.hex_keys
        if not shift and not (hex_keys and rows.unit == "event"):
            return cells
        names = []
        for cell, value in zip(cells, values.tolist(), strict=True):
            lowest = (value << shift) + offset
            if (address := parse_address(cell)) is None:
                names.append(str(lowest) if cell.isdigit() and not hex_keys else f"{lowest:#x}")
                continue
            first = (ipaddress.IPv4Address if address.version == 4 else ipaddress.IPv6Address)(lowest)
            is_net = shift and not lowest % 2**shift
            names.append(f"{first}/{max(address.max_prefixlen - shift, 0)}" if is_net else str(first))
        return names
