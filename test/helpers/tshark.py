# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What tshark makes of a capture: the fields of each frame's outermost IP packet."""

import ipaddress
import itertools
import shutil
import subprocess

import pytest

_FIELDS = ["frame.protocols", *(f"{layer}.{field}" for layer, fields in {
    "ip":   "src dst proto len frag_offset",
    "ipv6": "src dst nxt plen fraghdr.offset hopopts.nxt routing.nxt fraghdr.nxt dstopts.nxt",
    "ah":   "next_header",
    "tcp":  "srcport dstport flags", "udp": "srcport dstport", "sctp": "srcport dstport",
    "icmp": "type code", "icmpv6": "type code",
}.items() for field in fields.split())]

_FOLLOWING = {0: "ipv6.hopopts.nxt", 43: "ipv6.routing.nxt", 44: "ipv6.fraghdr.nxt", 60: "ipv6.dstopts.nxt",
    51: "ah.next_header"}
_PORTS     = {6: "tcp.srcport tcp.dstport", 17: "udp.srcport udp.dstport", 132: "sctp.srcport sctp.dstport"}
_TYPES     = {1: "icmp", 58: "icmpv6"}


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def tshark(path, *arguments):
    return subprocess.run([tool("tshark"), "-n", "-r", path, *arguments], check=True, capture_output=True, text=True,
        errors="replace", timeout=900).stdout


def packets_of(path):
    """For each frame its flow, its bytes and its flags, or None if tshark does not find all of those."""
    lines = tshark(path, "-o", "ip.defragment:FALSE", "-o", "ipv6.defragment:FALSE", "-T", "fields",
        *itertools.chain(*(("-e", name) for name in _FIELDS))).splitlines()
    for line in lines:
        try:
            yield _packet({name: cell.split(",") for name, cell in zip(_FIELDS, line.split("\t"), strict=True)})
        except (ValueError, IndexError, StopIteration):
            yield None


def _packet(fields):
    def number(name):
        return int(fields[name].pop(0), 0)

    layer = next(name for name in fields["frame.protocols"][0].split(":") if name in ("ip", "ipv6"))
    if layer == "ip":
        protocol, length, is_later = number("ip.proto"), number("ip.len"), number("ip.frag_offset")
    else:
        protocol, length, is_later = number("ipv6.nxt"), 40 + number("ipv6.plen"), False
        while protocol in _FOLLOWING and not is_later:
            is_later, protocol = protocol == 44 and number("ipv6.fraghdr.offset"), number(_FOLLOWING[protocol])
    ports, flags = (0, 0), 0
    if protocol in _PORTS and not is_later:
        ports = tuple(map(number, _PORTS[protocol].split()))
        flags = protocol == 6 and int(fields["tcp.flags"][0] or "0", 0) & 0xff
    elif protocol in _TYPES and not is_later:
        ports = 0, 256*number(f"{_TYPES[protocol]}.type") + number(f"{_TYPES[protocol]}.code")
    hosts = (ipaddress.ip_address(fields[f"{layer}.{end}"][0]) for end in ("src", "dst"))
    return (*hosts, protocol, *ports), length, flags


def totals_of(path):
    flows = {}
    for flow, length, flags in filter(None, packets_of(path)):
        packets, size, seen = flows.get(flow, (0, 0, 0))
        flows[flow]         = packets + 1, size + length, seen | flags
    return flows
