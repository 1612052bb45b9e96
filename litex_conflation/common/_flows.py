# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a flow meter's keys hold. The gateware packs them by this, and the host knows them by it."""

import re
from dataclasses import dataclass
from typing import Any

from litex_conflation.common._errors import UsageError
from litex_conflation.common._key_fields import parse_key_fields
from litex_conflation.common._options import option, options_of

# A frame that is in no flow counts under a key of its own, in which only `ip_version` is not 0. These are its values.
LEFT_OUT = {"not_ip": 8, "cut_short": 9, "malformed": 10, "marked_bad": 11, "too_deep": 12, "ipv6": 13}

WITH_PORTS = {6: "TCP", 17: "UDP", 132: "SCTP"}
WITH_TYPES = {1: "ICMP", 58: "ICMPv6"}

LENGTH_WIDTH = 20 # A capture has packets of some hundred KiB, which a network card was still to split.
DATA_WIDTHS  = (8, 16, 32, 64, 128, 256, 512)

_PORTS = ",protocol:8,src_port:16,dst_port:16"


@dataclass(frozen=True, kw_only=True)
class FlowKey:
    """What tells one flow from another. By default that is the 5-tuple, of IPv4 or of IPv6."""
    with_ipv6: bool = option(True, "Meter IPv6 too.", if_off="Meter only IPv4, with a smaller and faster key.")
    with_ports: bool = option(True, "The key has the protocol and the ports.",
        if_off="The key has only the two addresses.")
    ipv4_prefix: int = option(32, "Bits of an IPv4 address that the key keeps ({default}).", values=range(33),
        metavar="BITS", title="the IPv4 prefix")
    ipv6_prefix: int = option(128, "Bits of an IPv6 address that the key keeps ({default}).", values=range(129),
        metavar="BITS", title="the IPv6 prefix")

    def __post_init__(self) -> None:
        for name, declared in options_of(self).items():
            declared.checked(getattr(self, name))
        if not self.with_ipv6 and self.ipv6_prefix != 128:
            raise UsageError("an IPv6 prefix has no meaning in a key without IPv6")

    @property
    def _fields(self) -> str:
        kind   = "ipv6" if self.with_ipv6 else "ipv4"
        prefix = ",prefix:8"*((self.ipv4_prefix, self.ipv6_prefix) != (32, 128))
        return f"src:{kind},dst:{kind}{_PORTS*self.with_ports}{prefix},ip_version:4"

    @property
    def config_arguments(self) -> dict[str, Any]:
        """The fields of `HashConfig` that follow from this key."""
        return {"key_width": sum(field.bits for field in parse_key_fields(self._fields)), "key_fields": self._fields,
            "weight_width": LENGTH_WIDTH, "flag_width": 8}


def are_of_flows(key_fields: str) -> bool:
    return bool(re.fullmatch(rf"src:(ipv[46]),dst:\1({_PORTS})?(,prefix:8)?,ip_version:4", key_fields))
