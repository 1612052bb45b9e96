# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""NeXus in HDF5: one NXentry, with the counts in an NXdata and the times in an NXdetector."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterable, Iterator
from typing import IO, Any

import h5py
import numpy as np

from litex_conflation.formats.exports._measurement import Measurement, figures
from litex_conflation.formats.snapshots.binned import Binned
from litex_conflation.formats.snapshots.info import SnapshotInfo

_CHUNK       = 2**16 # Counts that are compressed together.
_COMPRESSION = {"compression": "gzip", "compression_opts": 1, "shuffle": True} # Every HDF5 library can read these.


class _LateFailing(io.FileIO):
    """A file that reports a failed write, as on a full disk, only when it is closed.

    HDF5 cannot close a file that it has failed to write. It would try again when Python ends, and crash.
    """
    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        with self._noting_a_failure():
            while rest and not self._failure:
                rest = rest[super().write(rest):]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_a_failure():
            super().truncate(size)
        return size or 0

    def __exit__(self, *_exception: object) -> None:
        self.close()
        if self._failure: # Any other exception has followed from this, as when HDF5 read back what was not written.
            raise self._failure

    @contextlib.contextmanager
    def _noting_a_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error


def write(file: IO[bytes], measurement: Measurement) -> list[str]:
    with entry_in(file) as entry:
        for path, table in _tables(measurement.view).items():
            _add_counts(entry, path, data=table, **(_COMPRESSION if table.ndim else {}))
        if measurement.times:
            _add_figures(entry, figures(measurement.info))
        describe(entry, measurement)
    return []


@contextlib.contextmanager
def entry_in(file: IO[bytes]) -> Iterator[h5py.Group]:
    # HDF5 reads back what it has written, and `file` is open for writing only.
    with _LateFailing(file.name, "r+") as both_ways, h5py.File(both_ways, "w") as root:
        root.attrs.update(NX_class="NXroot", default="entry", creator="litex_conflation")
        entry = _add_group(root, "entry", "NXentry", default="data")
        _add_group(entry, "data", "NXdata", signal="counts")
        yield entry


def add_frames(entry: h5py.Group, frames: Iterable[tuple[float, Binned, SnapshotInfo]]) -> None:
    """Write each frame's counts as it comes. A frame is its start in seconds, its counts and its info."""
    datasets: dict[str, h5py.Dataset] = {}
    starts, rows = [], []
    for index, (start, view, info) in enumerate(frames):
        for path, table in _tables(view).items():
            if path not in datasets:
                datasets[path] = _add_counts(entry, path, shape=(0, *table.shape), maxshape=(None, *table.shape),
                    dtype=np.uint64, chunks=_chunks(table.shape), **_COMPRESSION)
            datasets[path].resize(index + 1, axis=0)
            datasets[path][index] = table
        starts.append(start)
        rows.append(figures(info))
    entry["data"].create_dataset("time", data=starts).attrs.update(units="s", long_name="start of the frame (s)")
    _add_figures(entry, {name: [row[name] for row in rows] for name in rows[0]})


def describe(entry: h5py.Group, measurement: Measurement) -> None:
    """Add all but the counts and their times."""
    data = entry["data"]
    for each in measurement.view.axes:
        edges, unit = each.edges, {"units": each.axis.unit} if each.axis.unit else {}
        for name, values in {each.name: edges, f"{each.name}_centres": (edges[:-1] + edges[1:])/2}.items():
            data.create_dataset(name, data=values, **_COMPRESSION).attrs.update({"long_name": each.label} | unit)
    # NeXus allows edges as the default axes, but silx refuses an axis that is longer than the counts.
    names   = ["time"]*("time" in data) + [f"{each.name}_centres" for each in reversed(measurement.view.axes)]
    indices = {f"{name}_indices": index for index, default in enumerate(names)
        for name in (default, default.removesuffix("_centres"))}
    data.attrs.update({"axes": names} | indices)

    entry["title"]        = measurement.title
    entry["program_name"] = "litex_conflation"
    if measurement.started:
        entry["start_time"] = measurement.started.isoformat()
    if times := measurement.times:
        entry.create_dataset("collection_time", data=times.real).attrs["units"] = "s"
    if measurement.info:
        _add_group(entry, "snapshot", "NXnote").update(type="application/json", data=measurement.header)
    if measurement.notes:
        _add_group(entry, "notes", "NXnote").update(type="text/plain", data="\n".join(measurement.notes))


def _tables(view: Binned) -> dict[str, np.ndarray]:
    """The counts by their path. They are indexed by [y, x], as NeXus viewers expect of an image."""
    table  = view.integers(flow=True).T
    inner  = slice(1, -1)
    tables = {"data/counts": table[(inner,)*table.ndim]}
    for side, end in (("underflow", 0), ("overflow", -1)):
        for each in view.axes:
            if each.axis.flow: # The four corners go with x.
                tables[f"outliers/{each.name}_{side}"] = table[..., end] if each.name == "x" else table[end, inner]
    return tables


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole rows where they fit, and then as many frames as fit."""
    room, chunks = _CHUNK, []
    for length in (*reversed(shape), 1024):
        chunks.append(min(length, room))
        room //= chunks[-1]
    return tuple(reversed(chunks))


def _add_group(parent: h5py.Group, name: str, kind: str, **attributes: str) -> h5py.Group:
    group = parent.require_group(name)
    group.attrs.update(attributes, NX_class=kind)
    return group


def _add_counts(entry: h5py.Group, path: str, **options: Any) -> h5py.Dataset:
    if path.startswith("outliers/"):
        _add_group(entry, "outliers", "NXcollection")
    dataset = entry.create_dataset(path, **options)
    dataset.attrs["units"] = "counts"
    return dataset


def _add_figures(entry: h5py.Group, values: dict[str, Any]) -> None:
    """NXdetector has names for the times. The rest goes into a collection, where any name is allowed."""
    detector = _add_group(_add_group(entry, "instrument", "NXinstrument"), "detector", "NXdetector")
    counting = _add_group(detector, "counting", "NXcollection")
    for name, value in values.items():
        if name.endswith("_time"):
            detector.create_dataset(name.replace("live", "count"), data=value).attrs["units"] = "s"
        elif name == "event_rate":
            counting.create_dataset(name, data=value).attrs["units"] = "1/s"
        else:
            counting.create_dataset(name, data=np.asarray(value, np.uint64))
