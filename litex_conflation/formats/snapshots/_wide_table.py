# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Records as the columns of a table, for CSV and for Arrow."""

from collections.abc import Mapping

import numpy as np

from litex_conflation.common._key_fields import KeyField, parse_key_fields
from litex_conflation.formats.snapshots import _flows as flows
from litex_conflation.formats.snapshots import _wide_keys as wide
from litex_conflation.formats.snapshots.info import SnapshotInfo

Table = dict[str, tuple[KeyField, np.ndarray]] # Beside those of a key's fields, there is the kind "time".

_FIRST_OF_FLOWS = ("src", "dst", "protocol", "src_port", "dst_port", "packets", "bytes", "tcp_flags", "first_time",
    "last_time")


def table_of(keys: np.ndarray, columns: Mapping[str, np.ndarray], info: SnapshotInfo | None, *, key_width: int,
    with_key: bool) -> Table:
    """A column for each of `columns` and of the key's fields. The whole key gets one if it has none, or `with_key`.

    Of a flow meter's records, only the flows get a row.
    """
    if flows.has_flows(info):
        rows          = flows.are_flows(keys)
        keys, columns = keys[rows], {name: column[rows] for name, column in columns.items()}
    fields = {field.name: (field, wide.bit_field(wide.as_rows(keys), field.shift, field.bits))
        for field in parse_key_fields(info.key_fields if info else "")}
    whole  = {"key": (KeyField("key", key_width, "hex", 0), keys)} if with_key or not fields else {}
    if not (info and flows.has_flows(info)):
        totals = _plain(columns, "number")
        return whole | ({**totals, **fields} if with_key else {**fields, **totals})
    table = (fields | _plain({flows.HEADINGS.get(name, name): column for name, column in columns.items()}, "number")
        | _plain(flows.times_of(columns, info), "time") | whole)
    return {name: table[name] for name in _FIRST_OF_FLOWS if name in table} | table


def _plain(columns: Mapping[str, np.ndarray], kind: str) -> Table:
    return {name: (KeyField(name, 64, kind, 0), column) for name, column in columns.items()}
