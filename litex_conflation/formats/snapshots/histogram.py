# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A snapshot's counts in memory."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from litex_conflation.common import MAX_KEY_WIDTH, UsageError, check_range
from litex_conflation.formats._packages import require
from litex_conflation.formats.snapshots.axes import Axis
from litex_conflation.formats.snapshots.binned import Binned
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.load import read_saved
from litex_conflation.formats.snapshots.save import Page, _write_npz, save_histogram
from litex_conflation.formats.snapshots.uhi import CallableCounts, KeyAxis
from litex_conflation.formats.text.source import FilePath

MAX_DENSE = 2**28

_Self = TypeVar("_Self", bound="Histogram")


class Histogram:
    """The counters that are not zero: `keys` (uint32, rising) and their `counts` (uint64).

    `info` is None for one that was loaded from CSV. `histogram[key]` is one count, and `to_numpy` all
    of them. It is also a UHI `PlottableHistogram`, with a bin for each key of the range that was read.
    `binned` gives another, on calibrated axes in one or two dimensions.
    """
    kind = "COUNT"

    def __init__(self, keys: ArrayLike, counts: ArrayLike, *, info: SnapshotInfo | None = None) -> None:
        keys, counts = _unsigned("keys", keys, np.uint32), _unsigned("counts", counts, np.uint64)
        if len(keys) != len(counts):
            raise UsageError(f"there are {len(keys)} keys but {len(counts)} counts")
        if np.any(keys[1:] <= keys[:-1]):
            raise UsageError("keys must rise, without repeats")
        if info and len(keys) and not info.first <= int(keys[0]) <= int(keys[-1]) <= info.last:
            raise UsageError(f"keys must lie in the range that was read, {info.first} to {info.last}")
        if not counts.all():
            keys, counts = keys[counts != 0], counts[counts != 0]
        self.keys:    np.ndarray = keys
        self._counts: np.ndarray = counts
        self.info = info

    @classmethod
    def from_pages(cls, pages: Iterable[Page], *, info: SnapshotInfo | None = None) -> Histogram:
        """Join pairs of arrays, keys and counts, such as `Snapshot.pages` yields. The keys must rise throughout."""
        keys, counts = zip((np.zeros(0, np.uint32), np.zeros(0, np.uint64)), *pages, strict=True)
        return cls(np.concatenate(keys), np.concatenate(counts), info=info)

    @staticmethod
    def load(path: FilePath) -> Histogram:
        """Open a saved .csv, .json or .npz. One of the hash engine's gives a `WideHistogram`."""
        return load_histogram(path)

    def save(self, path: FilePath) -> None:
        """Write .csv, .json or .npz, by the suffix. The file is replaced atomically, and synced."""
        save_histogram(path, self)

    def _write_npz(self, file: IO[bytes]) -> None:
        _write_npz(file, self)

    @property
    def counts(self) -> CallableCounts:
        """The count of each of `keys`, as a uint64 array. UHI can also call it, as `counts()`."""
        counts = self._counts.view(CallableCounts)
        # UHI's `counts()` is the number of events in each bin. Without weights that equals the variances,
        # and with weights both are unknown.
        counts.entries = self.variances
        return counts

    @property
    def total(self) -> int:
        """The sum of the counts, which may pass 64 bits."""
        return (int((self._counts >> np.uint64(32)).sum()) << 32) + int((self._counts & np.uint64(2**32 - 1)).sum())

    @property
    def key_range(self) -> range:
        """The range of keys that was read. Without `info`, it runs from 0 to the highest key."""
        if self.info:
            return range(self.info.first, self.info.last + 1)
        return range(int(self.keys[-1]) + 1 if len(self) else 1)

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[int]:
        return iter(self.keys.tolist())

    def __contains__(self, key: int) -> bool:
        return self[key] != 0

    def __getitem__(self, key: int) -> int:
        index = int(np.searchsorted(self.keys, np.uint32(key))) if 0 <= key < 2**32 else len(self)
        return int(self._counts[index]) if index < len(self) and self.keys[index] == key else 0

    def __repr__(self) -> str:
        return f"<Histogram of {len(self):,} keys, total {self.total:,}>"

    def items(self) -> list[tuple[int, int]]:
        """The counters that are not zero, as (key, count), by rising key."""
        return list(zip(self.keys.tolist(), self._counts.tolist(), strict=True))

    def top(self, count: int = 10) -> list[tuple[int, int]]:
        """The highest counts as (key, count), highest first. Among equal counts the lower key comes first."""
        order = self._highest(count)
        return list(zip(self.keys[order].tolist(), self._counts[order].tolist(), strict=True))

    def _hottest(self: _Self, count: int) -> _Self:
        """A histogram of the keys of `top`."""
        return self._part(np.sort(self._highest(count)))

    def _highest(self, count: int) -> np.ndarray:
        """The places of the keys of `top`, in its order."""
        return np.argsort(~self._counts, kind="stable")[:max(count, 0)]

    def _part(self, part: slice | np.ndarray) -> Any:
        return Histogram(self.keys[part], self._counts[part], info=self.info)

    def includes(self, other: Histogram) -> bool:
        """Whether no count of `other` is higher than this histogram's."""
        shared = np.isin(self.keys, other.keys, assume_unique=True)
        return int(shared.sum()) == len(other) and bool(np.all(self._counts[shared] >= other._counts))

    def to_arrow(self) -> Any:
        """A `pyarrow.Table` with the columns `key` and `count`."""
        return require("pyarrow").table({"key": self.keys, "count": self._counts})

    def to_pandas(self) -> Any:
        """`to_arrow` as a `pandas.DataFrame`. Any text stays in Arrow's arrays."""
        pandas, table = require("pandas"), self.to_arrow()
        return table.to_pandas(types_mapper=lambda kind: pandas.ArrowDtype(kind) if kind == "string" else None)

    def _between(self, first: int | None, last: int | None) -> Histogram:
        """The counts from the key `first` to the key `last`, inclusive. None sets no limit."""
        _check_ends(first, last, MAX_KEY_WIDTH)
        inside = (self.keys >= (first or 0)) & (self.keys <= (2**MAX_KEY_WIDTH - 1 if last is None else last))
        return Histogram(self.keys[inside], self._counts[inside])

    @classmethod
    def _sum(cls, histograms: Sequence[Any]) -> Histogram:
        keys, places = np.unique(np.concatenate([each.keys for each in histograms]), return_inverse=True)
        total, start = np.zeros(len(keys), np.uint64), 0
        for each in histograms:
            where  = places[start:start + len(each)]
            start += len(each)
            total[where] += each._counts
            if (wrapped := total[where] < each._counts).any():
                raise UsageError(f"the frames' counts of key {keys[where][wrapped][0]} add up to more than 64 bits")
        return Histogram(keys, total)

    def _less(self, earlier: Any, info: SnapshotInfo | None) -> Histogram:
        """What this adds to `earlier`, which it must include."""
        counts = self._counts.copy()
        counts[np.searchsorted(self.keys, earlier.keys)] -= earlier._counts
        return Histogram(self.keys, counts, info=info)

    def _emptied(self, info: SnapshotInfo) -> Histogram:
        return Histogram([], [], info=info)

    def to_numpy(self) -> np.ndarray:
        """A count for every key of `key_range`, zeros included."""
        span = self.key_range
        if len(span) > MAX_DENSE:
            raise UsageError(f"{len(span):,} keys are too many for a dense array; read a key range, "
                "or use keys and counts")
        dense = np.zeros(len(span), np.uint64)
        dense[self.keys - np.uint32(span.start)] = self._counts
        return dense

    def binned(self, axes: Sequence[Axis] | None = None, *, first: int | None = None,
        last: int | None = None) -> Binned:
        """A dense UHI view of the keys from `first` to `last`, by default all that were read.

        `axes` default to those of `info`, or else to one with a bin for each key.
        """
        axes  = axes or self.info and self.info.axes or (Axis(bits=MAX_KEY_WIDTH),)
        known = self.key_range if self.info else range(2**MAX_KEY_WIDTH)
        first = known.start if first is None else first
        if last is None: # A CSV does not say where its keys end, so complete its last row.
            last = self.key_range[-1] | (2**axes[0].bits - 1 if len(axes) == 2 and not self.info else 0)
        check_range("the last key",  last,  known.start, known[-1])
        check_range("the first key", first, known.start, last)
        inside = (first <= self.keys) & (self.keys <= last)
        return Binned(self.keys[inside], self._counts[inside], axes=axes, key_range=range(first, last + 1),
            is_poisson=bool(self.info and not self.info.weight_width))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.to_numpy().astype(dtype or np.uint64, copy=False)

    # The UHI plotting protocol.

    @property
    def axes(self) -> tuple[KeyAxis]:
        """For UHI: one axis, with a bin for each key of `key_range`. Calibrated axes are in `info.axes`."""
        return (KeyAxis(self.key_range),)

    def values(self) -> np.ndarray:
        """For UHI: `to_numpy` as floats, which are exact only up to 2^53."""
        return self.to_numpy().astype(np.float64)

    def variances(self) -> np.ndarray | None:
        """Poisson variances. None if the events had weights, or if there is no `info` to say that they had none."""
        return self.values() if self.info and not self.info.weight_width else None


def load_histogram(path: FilePath) -> Histogram:
    saved = read_saved(path)
    try:
        if saved.more is not None:
            wide = importlib.import_module("litex_conflation.formats.snapshots._wide") # It builds on this module.
            return wide.WideHistogram(saved.keys, {"count": saved.counts} | saved.more, info=saved.info)
        return Histogram(saved.keys, saved.counts, info=saved.info)
    except UsageError as error:
        raise UsageError(f"{saved.label}: {error}") from None


def _check_ends(first: int | None, last: int | None, key_width: int) -> None:
    if first is not None and last is not None and first > last:
        raise UsageError(f"the first key, {first}, is above the last, {last}")
    if max(first or 0, last or 0) >> key_width:
        raise UsageError(f"a key has at most {key_width} bits")


def _unsigned(name: str, values: ArrayLike, dtype: type[np.unsignedinteger]) -> np.ndarray:
    limit = int(np.iinfo(dtype).max)
    if isinstance(values, list) and all(type(value) is int and 0 <= value <= limit for value in values):
        return np.array(values, dtype) # Without a dtype, numpy turns a list with values above 2^63 into floats.
    array = np.asarray(values)
    if array.ndim != 1 or len(array) and (
        array.dtype.kind not in "iu" or int(array.min()) < 0 or int(array.max()) > limit):
        raise UsageError(f"{name} must be a list of whole numbers from 0 to {limit}")
    return array.astype(dtype, copy=False)
