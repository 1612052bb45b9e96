# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Giving a captured frame an Ethernet header, in place of that of its own link layer."""

from collections.abc import Callable

_IPV4, _IPV6, _MPLS, _OTHER = b"\x08\x00", b"\x86\xdd", b"\x88\x47", b"\0\0"

_BY_FAMILY = {2: _IPV4} | dict.fromkeys((10, 23, 24, 28, 30), _IPV6) # Each system has its own number for IPv6.
_BY_PPP    = {b"\x00\x21": _IPV4, b"\x00\x57": _IPV6, b"\x02\x81": _MPLS}
_SNAP      = b"\xaa\xaa\x03\0\0\0"


def _raw(data: bytes) -> bytes:
    return (_IPV6 if data[:1] and data[0] >> 4 == 6 else _IPV4) + data


def _loopback(data: bytes) -> bytes:
    """The address family is in the byte order of the computer that captured it."""
    return _BY_FAMILY.get(min(int.from_bytes(data[:4], "big"), int.from_bytes(data[:4], "little")), _OTHER) + data[4:]


def _ppp(data: bytes) -> bytes:
    if data[:2] in (b"\x0f\0", b"\x8f\0"): # Cisco's HDLC.
        return data[2:]
    data = data.removeprefix(b"\xff\x03")
    data = bytes(data[0] & 1 if data else 0) + data # An odd first byte is the whole of the protocol's number.
    return _BY_PPP.get(data[:2], _OTHER) + data[2:]


def _wireless(data: bytes) -> bytes:
    """A data frame that is not encrypted has a SNAP header after its own, and perhaps after some padding."""
    if len(data) > 24 and data[0] & 0x0c == 0x08 and not data[1] & 0x40:
        has_qos = data[0] >> 7
        size    = 24 + 6*(data[1] & 3 == 3) + has_qos*(2 + 4*(data[1] >> 7))
        for start in (size, size + -size % 4):
            if data.startswith(_SNAP, start):
                return data[start + len(_SNAP):]
    return _OTHER + data


def _after_radio_header(data: bytes) -> bytes:
    return _wireless(data[int.from_bytes(data[2:4], "little"):])


# By pcap's number: what gives a frame's Ethernet type, followed by its payload.
_LINK_TYPES: dict[int, Callable[[bytes], bytes]] = {
    **dict.fromkeys((0, 108), _loopback),
    **dict.fromkeys((9, 50, 104), _ppp),
    **dict.fromkeys((12, 14, 101, 228, 229), _raw),
    105: _wireless,
    113: lambda data: data[14:],            # Linux's cooked headers.
    127: _after_radio_header,
    276: lambda data: data[:2] + data[20:],
}


def as_ethernet(link_type: int, data: bytes) -> bytes | None:
    """None for a link layer that is not known."""
    if link_type == 1:
        return data
    return bytes(12) + _LINK_TYPES[link_type](data) if link_type in _LINK_TYPES else None
