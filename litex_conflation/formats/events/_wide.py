# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""An event file for the hash engine."""

import re

import numpy as np

from litex_conflation.common import UsageError
from litex_conflation.common._key_fields import checked_key_fields
from litex_conflation.common._records import MAX_WIDE_KEY_WIDTH
from litex_conflation.formats.events.reader import EventFile
from litex_conflation.formats.snapshots import _wide_keys as wide


class WideEventFile(EventFile):
    """Its keys are rows of uint8, the most significant first. They all have the length that the highest key needs."""
    _HIGHEST_KEY = 2**MAX_WIDE_KEY_WIDTH - 1

    def _stored(self, keys: np.ndarray) -> np.ndarray:
        packed = sum(bits for _, bits in self._options.packing) or MAX_WIDE_KEY_WIDTH
        width  = max(min(self._room.max_key.bit_length(), packed), 1)
        keys   = wide.from_integers(keys.tolist(), width) if keys.dtype == object else keys.astype(np.uint64)
        return wide.resized(wide.as_rows(keys), -(-width//8))

    def _key_fields(self) -> str:
        """Afterwards: the key's fields, if its columns show any. They are named after the headings."""
        options, selection = self._options, self._selection
        if not selection.counted or options.offset or options.key_shift or options.renumber is not None:
            return ""
        fields = []
        widths = [bits for _, bits in options.packing] or [0]
        for column, bits, reader in zip(selection.values.columns, widths, selection.values._readers, strict=True):
            is_hex = options.hex_keys or bool(reader.ip_versions)
            if not (kind := _kind(bits, reader.ip_versions, is_hex=is_hex)):
                return ""
            heading = re.sub(r"(?a)\W+", "_", "".join(selection.source.headings[column:column + 1])).strip("_")
            fields.append((heading if _is_field_name(heading) else f"column{column + 1}", kind))
        if len({name.lower() for name, _ in fields}) < len(fields):
            fields = [(f"field{number}", kind) for number, (_, kind) in enumerate(fields, 1)]
        return checked_key_fields(",".join(f"{name}:{kind}" for name, kind in fields))


def _kind(bits: int, ip_versions: set[int], *, is_hex: bool) -> str:
    """`bits` is 0 for a column that is the whole key. Unless that has addresses, it is no field."""
    if (ip_versions == {4} and bits in (0, 32)) or (ip_versions == {6} and bits in (0, 128)):
        return f"ipv{min(ip_versions)}"
    return "" if not bits else f"hex{bits}" if is_hex else str(bits)


def _is_field_name(text: str) -> bool:
    try:
        return bool(checked_key_fields(f"{text}:1"))
    except UsageError:
        return False
