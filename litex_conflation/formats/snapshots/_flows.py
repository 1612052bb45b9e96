# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The records of a flow meter: which of them are flows, their names, and their times."""

from collections.abc import Mapping
from datetime import datetime, timedelta, timezone

import numpy as np

from litex_conflation.common._flows import LEFT_OUT, WITH_PORTS, WITH_TYPES, are_of_flows
from litex_conflation.common._key_fields import parse_key_fields
from litex_conflation.formats.snapshots import _wide_keys as wide
from litex_conflation.formats.snapshots.info import SnapshotInfo

HEADINGS = {"events": "packets", "count": "bytes", "flags": "tcp_flags"} # What a table calls a record's columns.

_EPOCH = datetime.fromtimestamp(0, timezone.utc)


def has_flows(info: SnapshotInfo | None) -> bool:
    return info is not None and are_of_flows(info.key_fields)


def are_flows(keys: np.ndarray) -> np.ndarray:
    """The other keys count the frames that are in no flow."""
    return wide.as_rows(keys)[:, -1] & 15 < min(LEFT_OUT.values())


def nanoseconds(clocks: np.ndarray, info: SnapshotInfo) -> np.ndarray:
    """The time since 1970 at these event clocks. It is as good as the host's clock was when it read the snapshot."""
    ago = (np.uint64(info.end_clock) - clocks).astype(np.int64)*(1e9/(info.clock_frequency or 1))
    now = min(max(1000*((info.time - _EPOCH)//timedelta(microseconds=1)), 0), 2**63 - 1)
    return np.maximum(now - np.clip(ago, 0, 2.0**62).round().astype(np.int64), 0)


def times_of(columns: Mapping[str, np.ndarray], info: SnapshotInfo) -> dict[str, np.ndarray]:
    return {f"{end}_time": nanoseconds(columns[f"{end}_clock"], info) for end in ("first", "last")
        if f"{end}_clock" in columns}


def flow_name(key: int, key_fields: str) -> str:
    """As in TCP 10.0.0.1:1000 > 192.0.2.1:443."""
    fields   = {field.name: field for field in parse_key_fields(key_fields)}
    values   = {name: field.value(key) for name, field in fields.items()}
    protocol = values.get("protocol")
    if kinds := [kind for kind, number in LEFT_OUT.items() if number == values["ip_version"]]:
        return f"({kinds[0]})"

    def end(name: str) -> str:
        text = fields[name].spell(key) + (f"/{values['prefix']}" if "prefix" in values else "")
        if protocol not in WITH_PORTS or not (values["src_port"] or values["dst_port"]):
            return text
        return f"{f'[{text}]' if ':' in text else text}:{values[f'{name}_port']}"

    ends = f"{end('src')} > {end('dst')}"
    if protocol in WITH_TYPES:
        return f"{WITH_TYPES[protocol]} {ends} type {values['dst_port'] >> 8}.{values['dst_port'] & 255}"
    return ends if protocol is None else f"{WITH_PORTS.get(protocol, f'protocol {protocol}')} {ends}"
