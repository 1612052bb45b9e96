# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Parquet: a row for each key, and for a folder one for each key of each frame."""

import json
from collections.abc import Callable, Iterable
from typing import IO, Any

import numpy as np
import pyarrow
import pyarrow.parquet

from litex_conflation.common import UsageError
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots._wide_files import wide_header
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.save import header_fields
from litex_conflation.formats.snapshots.series import Frame

_GROUP = 2**17 # Rows that gather for a row group, so that small frames do not get one each.


def write(file: IO[bytes], histogram: Histogram, info: SnapshotInfo | None) -> None:
    _write(file, [(histogram, {})], lambda: info)


def write_frames(file: IO[bytes], frames: Iterable[Frame], info: Callable[[], SnapshotInfo | None], *,
    has_clocks: bool) -> None:
    """`info` is asked after the last frame."""
    _write(file, ((frame.histogram, {"frame": number} | ({"frame_start": frame.start, "frame_end": frame.end}
        if has_clocks else {})) for number, frame in enumerate(frames)), info)


def _write(file: IO[bytes], parts: Iterable[tuple[Histogram, dict[str, int]]],
    info: Callable[[], SnapshotInfo | None]) -> None:
    """Each part is a histogram, and the values of some more columns, which all its rows share."""
    writer: Any = None
    waiting, rows, header = [], 0, header_fields
    try:
        for histogram, shared in parts:
            table = histogram.to_arrow()
            for place, (name, value) in enumerate(shared.items()):
                table = table.add_column(place, name, pyarrow.array(np.full(len(table), value, np.uint64)))
            writer = writer or pyarrow.parquet.ParquetWriter(file, table.schema, compression="zstd", store_schema=False)
            header = wide_header if isinstance(histogram, WideHistogram) else header_fields
            if table.schema != writer.schema:
                raise UsageError("the folder's files differ in their columns; give --sum, or move those of one kind to "
                    "another folder")
            waiting.append(table)
            if (rows := rows + len(table)) >= _GROUP:
                writer.write_table(pyarrow.concat_tables(waiting))
                waiting, rows = [], 0
        if waiting:
            writer.write_table(pyarrow.concat_tables(waiting))
        writer.add_key_value_metadata({"litex_conflation": json.dumps(header(info()))})
    finally:
        if writer:
            writer.close()
