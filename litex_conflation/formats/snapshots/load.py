# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading saved histograms. Every format version that a release has written must go on opening."""

from __future__ import annotations

import dataclasses
import io
import json
import lzma
import tokenize
import zipfile
import zlib
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from litex_conflation.common import MAX_COUNTER_WIDTH, MAX_KEY_WIDTH, UsageError, check_range
from litex_conflation.common._key_fields import checked_key_fields
from litex_conflation.common._records import MAX_WIDE_KEY_WIDTH
from litex_conflation.formats.snapshots import _wide_files as wide_files
from litex_conflation.formats.snapshots._wide_keys import sortable
from litex_conflation.formats.snapshots.axes import axes_from_json, whole
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.formats.snapshots.save import FORMAT, VERSION
from litex_conflation.formats.text.cells import quoted
from litex_conflation.formats.text.columns import Quantity
from litex_conflation.formats.text.source import FilePath, Source, open_source, open_text
from litex_conflation.formats.text.table import TableReader

_KEY   = Quantity("key",   2**32 - 1, "is wider than 32 bits")
_COUNT = Quantity("count", 2**64 - 1, "is wider than 64 bits")

# What zipfile, its decompressors and numpy's parser of headers raise. An encrypted member is a `RuntimeError`.
_DAMAGED_NPZ = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError, ValueError, TypeError,
    IndexError, SyntaxError, tokenize.TokenError)


class Saved(NamedTuple):
    """A file's contents. `Histogram` checks that the keys and counts fit together. `label` names the file."""
    label:  str
    keys:   np.ndarray | list[int]
    counts: np.ndarray | list[int]
    info:   SnapshotInfo | None
    more:   dict[str, np.ndarray] | None = None # For wide keys: the columns beside `count`.


def read_saved(path: FilePath) -> Saved:
    """The content decides the format as well as the suffix does, so a renamed or compressed file opens."""
    suffix = Path(path).suffix.lower()
    with open_source(path) as source:
        if source.head.startswith(b"PK\x03\x04") or suffix == ".npz":
            fields = _npz_fields(source)
        elif source.head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{") or suffix == ".json":
            fields = _json_fields(source)
        elif wide_files.is_wide_table(source):
            return _from_wide_table(source)
        else:
            return _from_table(source)
    try:
        return _from_fields(source.label, fields)
    except UsageError as error:
        raise UsageError(f"{source.label}: {error}") from None


def _npz_fields(source: Source) -> dict[str, Any]:
    data = io.BytesIO(source.read())
    try:
        with np.lib.npyio.NpzFile(data, allow_pickle=False) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
    except (MemoryError, OverflowError): # numpy makes room for an array before it reads any of it.
        raise UsageError(f"{source.label}: it declares an array too large for memory; it may be damaged") from None
    except _DAMAGED_NPZ:
        raise UsageError(f"{source.label}: this is not a saved snapshot, or it is damaged or cut short") from None
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def _json_fields(source: Source) -> Any:
    try:
        return json.loads(open_text(source).read().lstrip("\ufeff").rstrip("\x1a"))
    except json.JSONDecodeError as error:
        raise UsageError(f"{source.label}, line {error.lineno}: the JSON is not valid: {error.msg}") from None
    except (RecursionError, ValueError):
        raise UsageError(f"{source.label}: this is not a saved snapshot") from None


def _from_fields(label: str, fields: Any) -> Saved:
    if not isinstance(fields, dict) or str(fields.get("format")) != FORMAT:
        raise UsageError("this is not a snapshot saved by litex_conflation")
    version = _field(fields, "version", "int")
    if not VERSION <= version <= wide_files.VERSION:
        raise UsageError(f"it has format version {version}, and this release reads up to {wide_files.VERSION}; "
            "upgrade it")
    is_wide = version == wide_files.VERSION
    info    = None
    ends: dict[str, Any] = {name: wide_files.parse_key(fields[name]) for name in ("first", "last")
        if is_wide and name in fields}
    # A field with a default was added later, and older files lack it.
    wanted = [field for field in dataclasses.fields(SnapshotInfo)
        if field.default is dataclasses.MISSING or field.name in fields]
    if any(field.name in fields for field in wanted):
        info = SnapshotInfo(**{field.name: _field(fields, field.name, str(field.type).removesuffix(" | None"))
            for field in wanted if field.name not in ends} | ends)
        check_range("key_width",     info.key_width,     1, MAX_WIDE_KEY_WIDTH if is_wide else MAX_KEY_WIDTH)
        check_range("counter_width", info.counter_width, 1, MAX_COUNTER_WIDTH)
        check_range("last",          info.last,          info.first, 2**info.key_width - 1)
        check_range("start",         info.start,         0, info.events)
        check_range("start_clock",   info.start_clock,   0, info.end_clock)
        check_range("real_clocks",   info.real_clocks or 0, 0, (real := info.end_clock - info.start_clock))
        check_range("live_clocks",   info.live_clocks,   0, real if info.real_clocks is None else info.real_clocks)
    if is_wide:
        return _from_wide_fields(label, fields, info)
    return Saved(label, _field(fields, "keys", "array"), _field(fields, "counts", "array"), info)


def _from_wide_fields(label: str, fields: dict[str, Any], info: SnapshotInfo | None) -> Saved:
    keys    = wide_files.keys_from_text(fields["keys"]) if isinstance(fields.get("keys"), list) else (
        _field(fields, "keys", "array"))
    columns = {}
    for name, array in wide_files.ARRAYS.items():
        if array in fields or name in ("count", "events"):
            if isinstance(values := _field(fields, array, "array"), list) and all(0 <= each < 2**64 for each in values):
                values = np.array(values, np.uint64)
            columns[name] = np.asarray(values)
    return Saved(label, keys, columns.pop("count"), info, columns)


def _from_wide_table(source: Source) -> Saved:
    keys, columns = wide_files.read_csv(source)
    order         = np.argsort(sortable(keys)) # A spreadsheet may have sorted it by count.
    columns       = {name: column[order] for name, column in columns.items()}
    return Saved(source.label, keys[order], columns.pop("count"), None, columns)


def _field(fields: dict[str, Any], name: str, kind: str) -> Any:
    """A field's value, checked to be an "array" or of the type that `SnapshotInfo` calls `kind`."""
    if name not in fields:
        raise UsageError(f"the field {name!r} is missing")
    if name == "key_fields":
        return checked_key_fields(fields[name])
    if name == "axes":
        return axes_from_json(fields[name])
    value = whole(fields[name])
    if kind == "array" and isinstance(value, list):
        values = [whole(item) for item in value]
        if all(type(item) is int for item in values):
            return values
    elif kind == "array" and isinstance(value, np.ndarray):
        return value
    elif kind == "datetime" and isinstance(value, str):
        try:
            time = datetime.fromisoformat(value.strip().replace("Z", "+00:00"))
            return time.replace(tzinfo=time.tzinfo or timezone.utc).astimezone(timezone.utc)
        except (ValueError, OverflowError):
            pass
    elif kind == "str" and isinstance(value, str):
        if value.strip().isidentifier():
            return value.strip()
    elif type(value).__name__ == kind and (kind != "int" or 0 <= value < 2**64):
        return value
    expected = {"array": "a list of whole numbers", "datetime": "an ISO 8601 time", "int": "a whole number",
        "bool": "true or false", "str": "a tracker's name"}[kind]
    raise UsageError(f"the field {name!r} must be {expected}, not {quoted(str(value))}")


def _from_table(source: Source) -> Saved:
    keys, counts = [np.zeros(0, np.uint64)], [np.zeros(0, np.uint64)]
    for some_keys, some_counts in TableReader(source, _KEY, _COUNT):
        if some_counts is None:
            raise UsageError(f"{source.label} has keys but no counts; to count an event file, use "
                "`litex_conflation bench --events FILE --output FILE`")
        keys.append(some_keys)
        counts.append(some_counts)
    order  = np.argsort(np.concatenate(keys)) # A spreadsheet may have sorted it by count.
    rising = np.concatenate(keys)[order]
    if len(repeated := rising[1:][rising[1:] == rising[:-1]]):
        raise UsageError(f"{source.label}: key {repeated[0]} has several rows, so this is not a histogram")
    return Saved(source.label, rising, np.concatenate(counts)[order], None)
