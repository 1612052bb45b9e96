# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The named parts of a wide key, as in src:ipv4,dst:ipv4,port:16."""

import ipaddress
import re
from typing import NamedTuple

from litex_conflation.common._errors import UsageError

_ADDRESSES = {"ipv4": 32, "ipv6": 128}

# A table has these columns beside the fields.
_TAKEN = ("key", "count", "events", "first_clock", "last_clock", "flags", "frame", "frame_start", "frame_end")


class KeyField(NamedTuple):
    """`kind` is "number", "hex", "ipv4" or "ipv6". The field's lowest bit is bit `shift` of the key."""
    name:  str
    bits:  int
    kind:  str
    shift: int

    def value(self, key: int) -> int:
        return key >> self.shift & (2**self.bits - 1)

    def spell(self, key: int) -> str:
        value = self.value(key)
        if self.kind == "ipv6":
            return str((address := ipaddress.IPv6Address(value)).ipv4_mapped or address)
        if self.kind == "ipv4":
            return str(ipaddress.IPv4Address(value))
        return f"0x{value:0{-(-self.bits//4)}x}" if self.kind == "hex" else str(value)


def parse_key_fields(text: str) -> list[KeyField]:
    """The most significant comes first, as in the text."""
    fields: list[KeyField] = []
    for part in reversed(text.split(",")) if text else []:
        if not (found := re.fullmatch(r"(?a)([a-z_]\w{0,39}):(?:(ipv[46])|(hex)?([1-9]\d{0,2}))", part)):
            raise UsageError("key fields are names and kinds, as in src:ipv4,dst:ipv6,port:16,pc:hex32, "
                f"not {part[:60]!r}")
        if found[1] in (*_TAKEN, *(field.name for field in fields)):
            raise UsageError(f"a key field cannot be called {found[1]}: another column has that name")
        fields.insert(0, KeyField(found[1], _ADDRESSES.get(found[2]) or int(found[4]), found[2] or found[3] or "number",
            sum(field.bits for field in fields)))
    return fields


def checked_key_fields(text: object) -> str:
    """The text in lower case and without blanks, or a `UsageError`."""
    if not isinstance(text, str):
        raise UsageError(f"key fields must be text, as in 'src:ipv4,port:16', not a {type(text).__name__}")
    parse_key_fields(plain := "".join(text.lower().split()))
    return plain


def check_fields_fit(text: str, key_width: int) -> None:
    if text and (bits := sum(field.bits for field in parse_key_fields(text))) != key_width:
        raise UsageError(f"the key fields have {bits} bits in all, but a key has {key_width}")


def key_fields_constant(name: str, config: object) -> dict[str, str]:
    """What tells a host the fields of the tracker `name`. It has + for a comma, which would end its cell in csr.csv."""
    fields = getattr(config, "key_fields", None)
    return {f"{name}_key_fields": fields.replace(",", "+")} if fields else {}
