# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A snapshot of wide keys in memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any, NoReturn

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.common._flows import LEFT_OUT
from litex_conflation.common._key_fields import parse_key_fields
from litex_conflation.common._records import MAX_WIDE_KEY_WIDTH
from litex_conflation.formats._packages import require
from litex_conflation.formats.snapshots import _flows as flows
from litex_conflation.formats.snapshots import _wide_keys as wide
from litex_conflation.formats.snapshots._wide_files import COLUMNS, save_records, write_records_npz
from litex_conflation.formats.snapshots._wide_table import table_of
from litex_conflation.formats.snapshots.histogram import Histogram, _check_ends
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.text.source import FilePath

# How two records of one key become one.
_MERGES = {"count": np.add, "events": np.add, "first_clock": np.minimum, "last_clock": np.maximum,
    "flags": np.bitwise_or}
_SUMS   = ("count", "events")


class WideHistogram(Histogram):
    """The hash engine's records: every key that has occurred, with its totals, by rising key.

    `keys` is of uint64 up to 64 bits, and above that has a row of uint8 for each key, the most significant first.
    `columns` has a uint64 array for `count` (the sum of the weights) and `events`, and where the core keeps them, for
    `first_clock`, `last_clock` and `flags`. A count may be 0. Methods take and give single keys as Python's integers.

    There is no dense form, so `to_numpy` and `binned` raise a `UsageError`.
    """
    def __init__(self, keys: np.ndarray, columns: Mapping[str, np.ndarray], *,
        info: SnapshotInfo | None = None) -> None:
        keys = np.asarray(keys)
        if (keys.dtype, keys.ndim) not in ((np.uint64, 1), (np.uint8, 2)) or keys.ndim == 2 and not keys.shape[1]:
            raise UsageError("wide keys must be an array of uint64, or a row of uint8 for each")
        if not {"count", "events"} <= columns.keys() <= set(COLUMNS):
            raise UsageError(f"the columns must be count and events, and any of {', '.join(COLUMNS[2:])}")
        for name, column in columns.items():
            if (column.dtype, column.shape) != (np.uint64, (len(keys),)):
                raise UsageError(f"{name} must have a whole number for each of the {len(keys):,} keys")
        if info and wide.highest_bit(wide.as_rows(keys)) > info.key_width:
            raise UsageError(f"keys must have at most {info.key_width} bits")
        self.keys    = wide.from_rows(wide.as_rows(keys), info.key_width if info else 8*wide.as_rows(keys).shape[1])
        self.columns = {name: columns[name] for name in COLUMNS if name in columns}
        self._counts = self.columns["count"]
        self.info    = info
        if np.any((order := wide.sortable(self.keys))[1:] <= order[:-1]):
            raise UsageError("keys must rise, without repeats")

    @classmethod
    def _merged(cls, parts: Sequence[tuple[np.ndarray, Mapping[str, np.ndarray]]], *,
        info: SnapshotInfo | None = None) -> WideHistogram:
        """One from some pairs of keys and columns, in any order. The records of equal keys are added up."""
        keys   = np.concatenate([keys for keys, _ in parts])
        order  = np.argsort(wide.sortable(keys), kind="stable")
        rising = wide.sortable(keys := keys[order])
        starts = np.flatnonzero(np.concatenate([[True], rising[1:] != rising[:-1]])[:len(keys)])
        names  = [name for name in parts[0][1] if all(name in each for _, each in parts)]
        joined = {name: np.concatenate([each[name] for _, each in parts])[order] for name in names}
        if len(starts) < len(keys) and any(_overflows(joined[name], starts) for name in _SUMS):
            raise UsageError("the records of one key add up to more than 64 bits")
        return cls(keys[starts], {name: _MERGES[name].reduceat(joined[name], starts) for name in names}, info=info)

    @classmethod
    def _sum(cls, histograms: Sequence[Any]) -> WideHistogram:
        size = max(wide.as_rows(each.keys).shape[1] for each in histograms) # Those of CSV files can differ.
        return cls._merged([(wide.resized(wide.as_rows(each.keys), size), each.columns) for each in histograms])

    def _less(self, earlier: Any, info: SnapshotInfo | None) -> WideHistogram:
        """A key's first time and its flags cannot be taken back, and so stay those of the whole interval."""
        columns = self.columns | {name: self.columns[name].copy() for name in _SUMS}
        for name in _SUMS:
            columns[name][self._places_of(earlier)] -= earlier.columns[name]
        return WideHistogram(self.keys, columns, info=info)._part(np.flatnonzero(columns["events"] | columns["count"]))

    def _emptied(self, info: SnapshotInfo) -> WideHistogram:
        return WideHistogram(self.keys[:0], {name: each[:0] for name, each in self.columns.items()}, info=info)

    def _part(self, part: slice | np.ndarray) -> WideHistogram:
        return WideHistogram(self.keys[part], {name: each[part] for name, each in self.columns.items()}, info=self.info)

    def save(self, path: FilePath) -> None:
        """Write .csv, .json or .npz, by the suffix. The file is replaced atomically, and synced."""
        save_records(path, self.keys, self.columns, self.info, key_width=self.key_width)

    def _write_npz(self, file: IO[bytes]) -> None:
        write_records_npz(file, self.keys, self.columns, self.info)

    @property
    def key_width(self) -> int:
        """The bits of a key. Without `info`, those that `keys` has room for."""
        return self.info.key_width if self.info else 8*wide.as_rows(self.keys).shape[1]

    @property
    def events(self) -> np.ndarray:
        """How often each of `keys` has occurred."""
        return self.columns["events"]

    def __iter__(self) -> Iterator[int]:
        return iter(wide.to_integers(self.keys))

    def __contains__(self, key: int) -> bool:
        return self._find(key) is not None

    def __getitem__(self, key: int) -> int:
        return 0 if (index := self._find(key)) is None else int(self._counts[index])

    def __repr__(self) -> str:
        return f"<WideHistogram of {len(self):,} keys, total {self.total:,}>"

    def _find(self, key: int) -> int | None:
        if not 0 <= key < 2**self.key_width:
            return None
        order, (wanted,) = wide.sortable(self.keys), wide.sortable(wide.from_integers([int(key)], self.key_width))
        index            = int(np.searchsorted(order, wanted))
        return index if index < len(self) and order[index] == wanted else None

    def items(self) -> list[tuple[int, int]]:
        """Every key with its count, by rising key."""
        return list(zip(self, self._counts.tolist(), strict=True))

    def top(self, count: int = 10) -> list[tuple[int, int]]:
        """The highest counts as (key, count), highest first. Among equal counts the lower key comes first."""
        order = self._highest(count)
        return list(zip(wide.to_integers(self.keys[order]), self._counts[order].tolist(), strict=True))

    def _between(self, first: int | None, last: int | None) -> WideHistogram:
        _check_ends(first, last, self.key_width if self.info else MAX_WIDE_KEY_WIDTH)
        most  = 2**self.key_width - 1
        ends  = wide.sortable(wide.from_integers([min(first or 0, most), most if last is None else min(last, most)],
            self.key_width))
        order = wide.sortable(self.keys)
        return self._part(slice(len(self) if (first or 0) > most else np.searchsorted(order, ends[0]),
            np.searchsorted(order, ends[1], "right")))

    def includes(self, other: Histogram) -> bool:
        """Whether every key of `other` is here too, with a count and events that are no lower."""
        if not isinstance(other, WideHistogram) or not len(other) or not len(self):
            return not len(other)
        places = self._places_of(other)
        return len(places) == len(other) and all(
            np.all(self.columns[name][places] >= other.columns[name]) for name in _SUMS)

    def _places_of(self, other: WideHistogram) -> np.ndarray:
        """Where those of `other`'s keys lie that are here too."""
        size         = max(wide.as_rows(each.keys).shape[1] for each in (self, other))
        ours, theirs = (wide.sortable(wide.resized(wide.as_rows(each.keys), size)) for each in (self, other))
        places       = np.minimum(np.searchsorted(ours, theirs), len(self) - 1)
        return places[ours[places] == theirs]

    def to_arrow(self) -> Any:
        """A `pyarrow.Table`, with a column for each named field of the key, or else `key`, and then `columns`.

        Addresses are text, and so are numbers of more than 64 bits, in hexadecimal. A flow meter's table has a row for
        each flow, and the columns of docs/flows.md.
        """
        pyarrow, arrays = require("pyarrow"), {}
        for name, (field, values) in table_of(self.keys, self.columns, self.info, key_width=self.key_width,
            with_key=False).items():
            if field.bits > 64 or field.kind == "ipv4":
                parts  = (wide.field_text(values[start:start + 2**16], field) for start in range(0, len(values), 2**16))
                values = pyarrow.chunked_array([_strings(pyarrow, text) for text in parts], pyarrow.string())
            elif field.kind == "time": # Many readers of Parquet cannot work with nanoseconds.
                values = pyarrow.array(values//1000, pyarrow.timestamp("us", "UTC"))
            arrays[name] = values
        return pyarrow.table(arrays)

    def name_of(self, key: int) -> str:
        """A flow's name, as in TCP 10.0.0.1:1000 > 192.0.2.1:443. Any other key by its fields, or in hexadecimal."""
        key_fields = self.info.key_fields if self.info else ""
        if flows.has_flows(self.info):
            return flows.flow_name(key, key_fields)
        return " ".join(f"{field.name}={field.spell(key)}" for field in parse_key_fields(key_fields)) or f"{key:#x}"

    @property
    def left_out(self) -> dict[str, int]:
        """A flow meter's frames that are in no flow, by their kind. Each kind has one of `keys`, with a count of 0."""
        places = {kind: self._find(key) for kind, key in LEFT_OUT.items()} if flows.has_flows(self.info) else {}
        return {kind: int(self.events[place]) for kind, place in places.items() if place is not None}

    @property
    def key_range(self) -> NoReturn:
        raise UsageError("the hash engine's keys are too far apart for a bin each; use its keys and columns, or "
            "`export` to .parquet")


def _overflows(values: np.ndarray, starts: np.ndarray) -> bool:
    half = np.uint64(32)
    low  = np.add.reduceat(values & np.uint64(2**32 - 1), starts)
    return bool(((np.add.reduceat(values >> half, starts) + (low >> half)) >> half).any())


def _strings(pyarrow: Any, text: np.ndarray) -> Any:
    offsets = np.concatenate([[0], np.cumsum(np.count_nonzero(text, axis=1))]).astype(np.int32)
    return pyarrow.StringArray.from_buffers(len(text), *map(pyarrow.py_buffer, (offsets, wide.joined([text]))))
