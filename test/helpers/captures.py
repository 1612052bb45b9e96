# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Made-up packet captures."""

import struct


def frame(protocol, source, ports, length, *, options=0, fragment=0, ethertype=0x0800):
    header = struct.pack(">BBHHHBBH4B4B", 0x45 + options, 0, length, 0, fragment, 64, protocol, 0,
        10, 0, 0, source, 192, 0, 2, 1)
    packet = header + bytes([1]*4*options) + struct.pack(">HH", *ports)
    return bytes(12) + struct.pack(">H", ethertype) + packet.ljust(max(length, 46), b"\xaa")


def write_pcap(path, frames):
    records = [struct.pack("<4I", 0, 0, len(each), len(each)) + each for each in frames]
    path.write_bytes(struct.pack("<IHH4I", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
