# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Made-up packet captures."""

import struct


def frame(protocol, source, ports, length, *, options=0, fragment=0, ethertype=0x0800):
    header = struct.pack(">BBHHHBBH4B4B", 0x45 + options, 0, length, 0, fragment, 64, protocol, 0,
        10, 0, 0, source, 192, 0, 2, 1)
    packet = header + bytes([1]*4*options) + struct.pack(">HH", *ports)
    return bytes(12) + struct.pack(">H", ethertype) + packet.ljust(max(length, 46), b"\xaa")


def write_pcap(path, frames, times=None, *, order="<"):
    """`times` are in nanoseconds."""
    records = [struct.pack(order + "4I", *divmod(time, 10**9), len(each), len(each)) + each
        for each, time in zip(frames, times or [0]*len(frames), strict=True)]
    magic   = 0xa1b23c4d if times else 0xa1b2c3d4
    path.write_bytes(struct.pack(order + "IHH4I", magic, 2, 4, 0, 0, 65535, 1) + b"".join(records))


def ipv6(protocol, source, ports, length, *, extensions=b""):
    """An IPv6 packet of `length` bytes in all. `protocol` is the first extension header's, if there are any."""
    addresses = [0x20010db8 << 96 | source, 0x20010db8 << 96 | 0xffff]
    header    = struct.pack(">IHBB", 6 << 28, length - 40, protocol, 64)
    header   += b"".join(address.to_bytes(16, "big") for address in addresses)
    return (header + extensions + struct.pack(">HH", *ports)).ljust(length, b"\xaa")


def pcapng_block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def pcapng(link_types, frames, order="<"):
    """A capture with an interface for each link type. `frames` are pairs of an interface's number and a frame."""
    def block(kind, body):
        return pcapng_block(kind, body, order)

    return b"".join([
        block(0x0a0d0d0a, struct.pack(order + "IHHq", 0x1a2b3c4d, 1, 0, -1)),
        *(block(1, struct.pack(order + "HHI", link_type, 0, 0)) for link_type in link_types),
        *(block(6, struct.pack(order + "5I", number, 0, 0, len(each), len(each)) + each) for number, each in frames),
    ])
