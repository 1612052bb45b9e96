# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The stream port's packets, decoded as docs/registers.md says, and a link that mishandles them."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from litex_conflation.protocol import pack
from test.helpers.bench import TOKEN


class Packet(NamedTuple):
    """It covers the addresses from `start` to `end` - 1, and `items` has what it tells of each position."""
    kind:    int
    planes:  int
    tag:     int
    boot_id: int
    run:     int
    serial:  int
    start:   int
    end:     int
    words:   int
    ending:  int
    items:   dict


def decode(packet):
    magic, *header        = struct.unpack_from("<4sHHIIIIQ", packet)
    *steps, ending, check = struct.unpack_from("<58BHI", packet, 960)
    assert (magic, check, len(packet)) == (b"CNF1", zlib.crc32(packet[:1020]), 1024)
    address, items = header[-1], {}
    for number, step in enumerate(steps):
        word     = packet[32 + 16*number:][:16]
        address += step or int.from_bytes(word, "little")
        if step:
            assert any(word)
            group, plane = divmod(address - 1, header[1])
            for position, byte in enumerate(word, 16*group):
                items[position] = items.get(position, 0) | byte << 8*plane
    return Packet(*header, address, sum(map(bool, steps)), ending, items)


def items_in(packets):
    """Those that are not zero. The packets must follow each other without a hole."""
    assert [each.start for each in packets[1:]] == [each.end for each in packets[:-1]]
    items = {}
    for position, part in (item for packet in packets for item in packet.items.items()):
        items[position] = items.get(position, 0) | part
    return {position: item for position, item in items.items() if item}


def ask(bench, *, token=TOKEN, ring=False, **request):
    for name, value in ({"first": 0, "last": 2**32 - 1, "min": 0, "tag": 0, "packets": 0} | request).items():
        bench.set(f"stream_{name}", value)
    bench.set("stream_send", pack("stream_send", token=token, ring=ring))


def received(bench):
    bench.until(lambda: not bench.fields("stream_status")["busy"])
    return [decode(packet) for packet in bench.receive_packets(0)]


class FaultyPackets:
    """A bench, of whose packets a `share` is lost. As many again are repeated, delayed and damaged."""
    def __init__(self, bench, share, *, room=7):
        self._bench, self._share, self._room = bench, share, room
        self._rng, self._late                = np.random.default_rng(0), []
        self.read, self.write, self.pause    = bench.read, bench.write, bench.pause
        self.fates                           = []

    def packet_room(self, name):
        return self._room

    def receive_packets(self, seconds):
        packets = []
        for packet in self._bench.receive_packets(seconds):
            self.fates.append(fate := self._rng.choice(["lost", "repeated", "delayed", "damaged", "fine"],
                p=[self._share]*4 + [1 - 4*self._share]))
            if fate == "damaged":
                packet = (int.from_bytes(packet, "big") ^ 1 << int(self._rng.integers(8192))).to_bytes(1024, "big")
            self._late += [packet]*(fate in ("repeated", "delayed"))
            packets    += [packet]*(fate not in ("lost", "delayed"))
            if self._late and self._rng.random() < 0.3:
                packets.append(self._late.pop(int(self._rng.integers(len(self._late)))))
        return packets
