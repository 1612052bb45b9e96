# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Writing a histogram as CSV, JSON or .npz. docs/formats.md describes the files."""

import dataclasses
import json
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from litex_conflation.formats._npz import write_npz
from litex_conflation.formats.output import check_output, replacing
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.text.source import FilePath

Page = tuple[np.ndarray, np.ndarray] # Some of a histogram's keys, and their counts.

FORMAT  = "litex_conflation.snapshot"
VERSION = 1 # Rises only when an old reader would misread a new file. Adding a field does not raise it.

_ROWS = 2**16 # Formatted at a time, to bound the memory.


class Saveable(Protocol):
    """What is saved of a `Histogram`."""
    keys: np.ndarray
    info: SnapshotInfo | None

    @property
    def counts(self) -> np.ndarray: ...


def save_histogram(path: FilePath, histogram: Saveable) -> None:
    """Write the format that the suffix names."""
    check_output(path)
    suffix = Path(path).suffix.lower()
    with replacing(path) as file:
        if suffix == ".csv":
            write_csv(file, [(histogram.keys, histogram.counts)])
        elif suffix == ".json":
            write_json(file, histogram)
        else:
            _write_npz(file, histogram)


def _write_npz(file: IO[bytes], histogram: Saveable) -> None:
    header = header_fields(histogram.info)
    if "axes" in header: # numpy could only store a list of objects as a pickle.
        header["axes"] = json.dumps(header["axes"])
    write_npz(file, {"keys": histogram.keys, "counts": np.asarray(histogram.counts), **header})


def write_csv(file: IO[bytes], pages: Iterable[Page]) -> None:
    file.write(b"key,count\n")
    for keys, counts in pages:
        for start in range(0, len(keys), _ROWS):
            rows = np.column_stack((keys[start:start + _ROWS], counts[start:start + _ROWS])).astype(np.uint64)
            file.write(b"%d,%d\n"*len(rows) % tuple(rows.ravel().tolist()))


def write_json(file: IO[bytes], histogram: Saveable) -> None:
    file.write(json.dumps(header_fields(histogram.info), indent=2).removesuffix("\n}").encode())
    for name, array in (("keys", histogram.keys), ("counts", histogram.counts)):
        file.write(f',\n  "{name}": ['.encode())
        for start in range(0, len(array), _ROWS):
            file.write((", "*bool(start) + json.dumps(array[start:start + _ROWS].tolist())[1:-1]).encode())
        file.write(b"]")
    file.write(b"\n}\n")


def _unknown_fields(info: SnapshotInfo) -> list[str]:
    """The fields that an older core or file does not have, or a core without a gate or axes."""
    times = ["start_clock", "end_clock", "live_clocks", "clock_frequency", "late", "partial"]
    return (["boot_id"]*(not info.boot_id) + times*(not info.clock_frequency)
        + ["real_clocks"]*(info.real_clocks is None) + ["axes"]*(not info.axes) + ["key_fields"]*(not info.key_fields))


def header_fields(info: SnapshotInfo | None) -> dict[str, Any]:
    """The fields of a saved snapshot, apart from its keys and counts."""
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    if info:
        header |= vars(info) | {"time": info.time.isoformat(), "axes": tuple(map(dataclasses.asdict, info.axes))}
        for name in _unknown_fields(info):
            del header[name]
    return header
