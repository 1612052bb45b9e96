# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Made-up frames of every kind, and a plain parser of them that shares nothing with the gateware's."""

import ipaddress
import struct
from collections import Counter

EXTENSIONS = (0, 43, 44, 51, 60)


class LeftOut(Exception):
    pass


def parse(frame, *, with_ipv6=True):
    """(src, dst, protocol, src_port, dst_port), the bytes and the flags, by docs/flows.md. Or it raises `LeftOut`."""
    def number(start, size):
        if len(frame) < start + size:
            raise LeftOut("cut_short")
        return int.from_bytes(frame[start:start + size], "big")

    def refuse(kind, condition):
        if condition:
            raise LeftOut(kind)

    at = 14
    while (kind := number(at - 2, 2)) in (0x8100, 0x88a8, 0x9100):
        refuse("too_deep", at == 22)
        at += 4
    wanted = {0x0800: 4, 0x86dd: 6}.get(kind)
    if kind in (0x8847, 0x8848):
        labels = 0
        while not number((at := at + 4) - 4, 4) & 0x100:
            refuse("too_deep", (labels := labels + 1) == 8)
        wanted = number(at, 1) >> 4
    elif kind == 0x8864:
        wanted = {0x21: 4, 0x57: 6}.get(number((at := at + 8) - 2, 2))
    refuse("not_ip", wanted not in (4, 6))

    version, words = divmod(number(start := at, 1), 16)
    refuse("malformed", version != wanted or version == 4 and words < 5)
    refuse("ipv6", version == 6 and not with_ipv6)
    number(start, 10)
    if version == 4:
        protocol, is_later, at = number(start + 9, 1), number(start + 6, 2) & 0x1fff, start + 4*words
        length                 = number(start + 2, 2) or len(frame) - start
    else:
        protocol, is_later, at = number(start + 6, 1), False, start + 40
        length                 = 40 + number(start + 4, 2) if number(start + 4, 2) or protocol == 59 else (
            len(frame) - start)
        for headers in range(7):
            if protocol not in EXTENSIONS or is_later:
                break
            refuse("too_deep", headers == 6)
            following, size, offset = struct.unpack(">BBH", number(at, 4).to_bytes(4, "big"))
            is_later                = protocol == 44 and offset >> 3
            at, protocol            = at + {44: 8, 51: 4*size + 8}.get(protocol, 8*size + 8), following

    size = 0 if is_later else {6: 4, 17: 4, 132: 4, 1: 2, 58: 2}.get(protocol, 0)
    refuse("malformed", at + size > start + length or length >= 2**20)
    ports = divmod(number(at, size), 2**16)
    flags = frame[at + 13] if protocol == 6 and size and at + 14 <= min(len(frame), start + length) else 0
    ends  = [(12, 4), (16, 4)] if version == 4 else [(8, 16), (24, 16)]
    hosts = (ipaddress.ip_address(frame[start + place:][:size]) for place, size in ends)
    return (*hosts, protocol, *ports), length, flags


def totals(frames, **options):
    """Each flow's packets, bytes and flags, and the frames of each kind that is left out."""
    flows, left_out = {}, Counter()
    for frame in frames:
        try:
            flow, length, flags = parse(frame, **options)
            packets, size, seen = flows.get(flow, (0, 0, 0))
            flows[flow]         = packets + 1, size + length, seen | flags
        except LeftOut as kind:
            left_out[str(kind)] += 1
    return flows, dict(left_out)


def totals_in(rows):
    """The same, from the rows of a table."""
    return {(ipaddress.ip_address(row["src"]), ipaddress.ip_address(row["dst"]), int(row["protocol"]),
        int(row["src_port"]), int(row["dst_port"])): (int(row["packets"]), int(row["bytes"]), int(row["tcp_flags"]))
        for row in rows}

# Making frames ------------------------------------------------------------------------------------

def _transport(rng, protocol, ports):
    payload = bytes(rng.choice([0, 0, 4, 20, rng.randrange(200)]))
    ends    = struct.pack(">2H", rng.choice(ports), rng.choice(ports))
    if protocol == 6:
        return ends + struct.pack(">8xBBH4x", 0x50, 1 << rng.randrange(8), 1000) + payload
    if protocol == 17:
        return ends + struct.pack(">2H", 8 + len(payload), 0) + payload
    if protocol == 132:
        return ends + bytes(8) + b"\x0b\0\0\4"
    return bytes([rng.choice([0, 8] if protocol == 1 else [128, 129]), rng.randrange(2)]) + bytes(6) + payload


def _extension(rng, kind, following, *, offset):
    if kind == 44:
        return struct.pack(">BxHI", following, offset << 3 | 1, rng.getrandbits(32))
    size = rng.choice([0, 0, 1, 2, 9, 255 if rng.random() < 0.1 else 3])
    if kind == 51:
        return bytes([following, size := 2*(size % 20) + 4]) + bytes(4*size + 6)
    return bytes([following, size, 253*(kind == 43)]) + bytes(8*size + 5)


def sound_frame(rng, *, hosts=3, ports=(40000, 40001), most=(2, 8, 6)):
    """`most` limits its VLAN tags, its MPLS labels and its extension headers."""
    def some(limit):
        return rng.choice([0, 0, 1, limit, rng.randint(0, limit)])

    version, offset = rng.choice([4, 6]), rng.choice([0]*5 + [1, 185, 0x1000])
    protocol        = rng.choice([6, 6, 17, 132, 1 if version == 4 else 58, 253])
    packet          = _transport(rng, protocol, ports)
    ends            = b"".join((b"\x0a\x7f\xff" if version == 4 else bytes.fromhex("20010db8ffff" + "7f"*9))
        + bytes([255 - rng.randrange(hosts)]) for _ in range(2))
    if version == 4:
        options = b"\1"*4*some(10)
        packet  = struct.pack(">BxH2HBB2x", 0x45 + len(options)//4, 20 + len(options) + len(packet), 7,
            offset | rng.choice([0, 0x2000, 0x4000]), 64, protocol) + ends + options + packet
    else:
        kinds = sorted(rng.choices(EXTENSIONS[1:], k=some(most[2])), key=lambda kind: kind == 44)
        kinds = [0]*(rng.random() < 0.3 and len(kinds) < most[2]) + kinds
        for number, kind in enumerate(reversed(kinds)):
            packet, protocol = _extension(rng, kind, protocol, offset=offset*(number == 0)) + packet, kind
        packet = struct.pack(">IHBB", 6 << 28, len(packet), protocol, 64) + ends + packet

    if labels := some(most[1]):
        packet = b"\x88\x47" + b"\0\1\0\x40"*(labels - 1) + b"\0\1\1\x40" + packet
    elif rng.random() < 0.1:
        packet = struct.pack(">5H", 0x8864, 0x1100, 1, len(packet) + 2, 0x21 if version == 4 else 0x57) + packet
    else:
        packet = (b"\x08\0" if version == 4 else b"\x86\xdd") + packet
    tags = b"".join(rng.choice([b"\x81\0", b"\x88\xa8", b"\x91\0"]) + b"\0\7" for _ in range(some(most[0])))
    return (b"\2"*12 + tags + packet).ljust(60, b"\xee")


def any_frame(rng):
    """Sound, too deep, cut anywhere, with a few wrong bytes, or noise."""
    frame = bytearray(sound_frame(rng, most=(3, 9, 7) if rng.random() < 0.2 else (2, 8, 6)))
    if rng.random() < 0.3:
        for _ in range(rng.randint(1, 4)):
            frame[rng.randrange(12, min(len(frame), rng.choice([24, 40, 100])))] = rng.choice(
                [0, 0, 1, 0xff, 0x44, 0x4f, 0x60, 44, 59, rng.randrange(256)])
    if rng.random() < 0.35:
        del frame[rng.randint(1, min(len(frame), rng.choice([30, 70, 150]))):]
    return rng.randbytes(rng.randint(1, 70)) if rng.random() < 0.03 else bytes(frame)
