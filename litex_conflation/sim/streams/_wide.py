# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Streams of wide keys: making them up, and numpy's sparse count of a spool, which shares no code with the driver."""

from collections.abc import Iterator

import numpy as np

from litex_conflation.common import Config, ConflationError
from litex_conflation.common._records import MAX_CAPACITY, RecordFormat
from litex_conflation.host import Histogram, WideHistogram
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.sim.streams.spool import Chunk, Slicer, Spool

_STRETCH = 2**22 # Events that are sorted at a time.

_TOTALS = {"count": (np.add, 0), "events": (np.add, 0), "flags": (np.bitwise_or, 0),
    "first_clock": (np.minimum, 2**64 - 1), "last_clock": (np.maximum, 0)}


def rows_of(numbers: np.ndarray, key_width: int, *, shift: int = 0) -> np.ndarray:
    """Keys that are these numbers, shifted left. What passes the key's width is lost."""
    size  = -(-key_width//8)
    rows  = np.zeros((len(numbers), size + 9), np.uint8)
    end   = size + 9 - shift//8
    small = numbers.astype(np.uint64)
    rows[:, end - 8:end] = (small << np.uint64(shift % 8)).astype(">u8").view(np.uint8).reshape(-1, 8)
    rows[:, end - 9]     = small >> np.uint64(56) >> np.uint64(8 - shift % 8)
    rows[:, 9]          &= 0xff >> -key_width % 8
    return np.ascontiguousarray(rows[:, 9:])


def scattered(numbers: np.ndarray, key_width: int) -> np.ndarray:
    """A key that looks random for each number. Up to 2^`key_width`, different numbers get different keys."""
    low_bits = min(key_width, 64)
    parts: list[np.ndarray] = []
    for column in range(-(-key_width//64)):
        values = numbers.astype(np.uint64) + np.uint64(column << 40)
        for factor in (0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9): # Each step permutes the numbers of `low_bits`.
            values  = (values + np.uint64(1))*np.uint64(factor) & np.uint64(2**low_bits - 1)
            values ^= values >> np.uint64(low_bits//2 + 1)
        parts.insert(0, values.astype(">u8").view(np.uint8).reshape(-1, 8))
    rows = np.ascontiguousarray(np.hstack(parts)[:, -((key_width + 7)//8):])
    rows[:, 0] &= 0xff >> -key_width % 8
    return rows


def pattern_for(config: Config, pattern: str, *, count: int, distinct: int | None = None, seed: int = 0,
    stride: int = 1) -> Iterator[Chunk]:
    """`make_pattern` for this core. The hash engine gets `distinct` keys, or its capacity, down to a power of two.

    Those keys are scattered over its whole width, except for a sweep's.
    """
    if not (record := config._record):
        yield from make_pattern(pattern, count=count, key_width=config.key_width, weight_width=config.weight_width,
            seed=seed, stride=stride)
        return
    distinct = min(distinct or MAX_CAPACITY, vars(config)["capacity"], 2**record.key_width)
    shift    = min((stride & -stride).bit_length() - 1 if stride else record.key_width, record.key_width)
    rng      = np.random.default_rng([seed, 1])
    for numbers, weights in make_pattern(pattern, count=count, key_width=distinct.bit_length() - 1,
        weight_width=record.weight_width, seed=seed):
        keys = scattered(numbers, record.key_width) if pattern != "sweep" else (
            rows_of(numbers*np.uint64((stride >> shift) % 2**64), record.key_width, shift=shift))
        yield keys, weights, 0, rng.integers(2, size=len(keys)) << rng.integers(record.flag_width or 1, size=len(keys))


def distinct_keys(spool: Spool) -> int:
    reference = Reference(spool, RecordFormat(0, 0, 64, False, 0))
    reference.extend(spool.events)
    return len(reference._keys)


class Reference:
    """The totals of each key over a growing stretch of a spool's accepted events, which begins at the first."""
    def __init__(self, spool: Spool, record: RecordFormat) -> None:
        self._spool, self._record = spool, record
        self._slicer   = Slicer(spool)
        self._accepted = 0
        self._offset: int | None = None # Between the rig's clocks and the core's.
        self.clear()

    def clear(self) -> None:
        """Begin the stretch anew, where it ends now."""
        names        = {"count", "events"} | {name for name, _ in self._record.fields[1:]}
        self._keys   = np.zeros(0, f"S{max(self._spool._key_bytes, 1)}")
        self._totals = {name: np.zeros(0, np.uint64) for name in names}

    def extend(self, end: int) -> None:
        """Go on until `end` events have been accepted."""
        spool, size = self._spool, self._spool._key_bytes
        for start, length, dropped in self._slicer._stretches(end - self._accepted, _STRETCH):
            records = self._slicer._records(start, length, dropped)
            keys    = np.delete(np.fromfile(spool._keys_path, f"S{size}", length, offset=1 + size*start), dropped)
            values  = {"count": records["weight"], "events": np.ones(len(keys)),
                "flags": records["key"] & np.uint32(2**self._record.flag_width - 1)}
            if self._record.with_times:
                clocks  = np.fromfile(f"{spool.path}.clocks", "<u8", len(keys), offset=8*self._accepted)
                values |= {"first_clock": clocks, "last_clock": clocks}
            self._accepted    += len(keys)
            self._keys, places = np.unique(np.concatenate([self._keys, keys]), return_inverse=True)
            for name, earlier in self._totals.items():
                combine, neutral   = _TOTALS[name]
                self._totals[name] = np.full(len(self._keys), neutral, np.uint64)
                combine.at(self._totals[name], places, np.concatenate([earlier, values[name].astype(np.uint64)]))

    def check(self, histogram: Histogram) -> None:
        """Raise unless `histogram` has exactly the totals of the stretch, up to its own end."""
        assert isinstance(histogram, WideHistogram) and histogram.info
        self.extend(histogram.info.events)
        subject = f"the histogram of {histogram.info.event_count:,} events is wrong"
        ours    = self._keys.view(np.uint8).reshape(len(self._keys), self._keys.itemsize)
        theirs  = histogram.keys if histogram.keys.ndim == 2 else histogram.keys.astype(">u8")[:, None].view(np.uint8)
        size    = max(ours.shape[1], theirs.shape[1])
        ours, theirs = (np.pad(rows, ((0, 0), (size - rows.shape[1], 0))) for rows in (ours, theirs))
        if not np.array_equal(ours, theirs):
            raise ConflationError(f"{subject}: its {len(theirs):,} keys are not the {len(ours):,} that numpy finds")
        for name, expected in self._totals.items():
            found = histogram.columns[name]
            if name.endswith("_clock") and len(found):
                self._offset = int(expected[0]) - int(found[0]) if self._offset is None else self._offset
                expected     = expected - np.uint64(self._offset)
            elif name != "flags":
                expected = np.minimum(expected, np.uint64(2**self._record.counter_width - 1))
            if (wrong := np.flatnonzero(found != expected)).size:
                raise ConflationError(f"{subject}: key 0x{ours[wrong[0]].tobytes().hex()} has the {name} "
                    f"{found[wrong[0]]}, and numpy finds {expected[wrong[0]]}")
