#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Add up the bytes of each IPv4 flow on a LiteEth stream, fed with a pcap file in simulation."""

import argparse
import binascii
import struct
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from liteeth.common import eth_phy_description, ethernet_type_ip, ipv4_header_fields, mac_header_fields
from liteeth.common import mac_header_length as IP_START
from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from litex.soc.interconnect.csr import CSRStatus
from migen import C, Cat, If, Signal

from litex_conflation.cli.main import Parser, guarded
from litex_conflation.common import UsageError
from litex_conflation.firmware import add_firmware
from litex_conflation.host import check_output
from litex_conflation.sim.soc import SimulatedSoC, Simulation, build_soc
from litex_conflation.soc import add_tracker

WITH_PORTS = {6: "TCP", 17: "UDP"}

# Gateware -----------------------------------------------------------------------------------------

def crc16(crc: Signal, byte: Signal) -> Any:
    """The CRC-16/XMODEM after one more byte."""
    x = (crc[8:] ^ byte)[:8]
    x = (x ^ x[4:])[:8]
    return Cat(C(0, 8), crc[:8]) ^ Cat(C(0, 12), x[:4]) ^ Cat(C(0, 5), x) ^ x


class FlowMeter(LiteXModule):
    """Turns each IPv4 packet into an event: a hash of its flow, weighted by the packet's length.

    A flow is the protocol, the two addresses and, for TCP and UDP, the two ports.

    sink    Frames as they leave LiteEth's MAC core, without the preamble. It never waits.
    source  `key` and `weight`, two clocks after a frame's last byte. It cannot wait.
    """
    def __init__(self) -> None:
        self.sink   = sink   = stream.Endpoint(eth_phy_description(8))
        self.source = source = stream.Endpoint([("key", 16), ("weight", 16)])
        self.frames = CSRStatus(32, name="frames", description="Frames seen, IPv4 or not.")

        # # #

        position = Signal(16)
        ended    = Signal()

        def within(start: Any, length: int) -> Any:
            return (position >= start) & (position < start + length)

        def capture(start: int, length: int) -> Signal:
            value = Signal(8*length)
            self.sync += If(sink.valid & within(start, length), value.eq(Cat(sink.data, value)))
            return value

        ip        = {name: IP_START + field.byte for name, field in ipv4_header_fields.items()}
        ethertype = capture(mac_header_fields["ethernet_type"].byte, 2)
        words     = capture(ip["ihl"], 1)[:4]
        length    = capture(ip["total_length"], 2)
        fragment  = capture(ip["identification"] + 2, 2)[:13] # Only the first fragment has the ports.
        protocol  = capture(ip["protocol"], 1)

        addressed = position >= ip["sender_ip"] + 8
        has_ports = addressed & (fragment == 0) & (Cat(protocol == number for number in WITH_PORTS) != 0)
        at_ports  = has_ports & within(IP_START + 4*words, 4)
        in_flow   = (position == ip["protocol"]) | within(ip["sender_ip"], 8) | at_ports

        crc      = Signal(16)
        complete = Signal()
        self.comb += sink.ready.eq(1)
        self.sync += [
            ended.eq(sink.valid & sink.last),
            source.valid.eq(ended & complete & (ethertype == ethernet_type_ip)),
            source.key.eq(crc),
            source.weight.eq(length),
            If(ended,
                crc.eq(0),
                complete.eq(0),
                self.frames.status.eq(self.frames.status + 1),
            ),
            If(sink.valid,
                If(sink.last, position.eq(0)).Else(position.eq(position + 1)),
                If(in_flow, crc.eq(crc16(crc, sink.data))),
                If(position == ip["sender_ip"] + 7, complete.eq(1)),
            ),
        ]


class Replay(LiteXModule):
    """Stands in for a PHY: cuts a byte stream into frames, each of which comes after its 16-bit length."""
    def __init__(self, link: stream.Endpoint) -> None:
        self.source = source = stream.Endpoint(eth_phy_description(8))

        # # #

        left   = Signal(16)
        prefix = Signal(2, reset=2)
        self.comb += [
            link.ready.eq((prefix != 0) | source.ready),
            source.valid.eq(link.valid & (prefix == 0)),
            source.data.eq(link.data),
            source.last.eq(left == 1),
            source.last_be.eq(source.last),
        ]
        self.sync += If(link.valid & link.ready,
            If(prefix != 0,
                prefix.eq(prefix - 1),
                left.eq(Cat(link.data, left)),
            ).Else(
                left.eq(left - 1),
                If(source.last, prefix.eq(2)),
            ),
        )


class FlowCounterSoC(SimulatedSoC):
    def __init__(self) -> None:
        SimulatedSoC.__init__(self)
        add_firmware(self)
        self.replay = Replay(self.add_link("wire").source)
        self.meter  = FlowMeter()

        # A wire cannot wait, so the tracker must not push back. Any lost event counts as dropped.
        sink = add_tracker(self, name="flows", key_width=16, weight_width=16, memory="onchip", with_backpressure=False)
        self.comb += [
            self.replay.source.connect(self.meter.sink),
            self.meter.source.connect(sink),
        ]

# Host ---------------------------------------------------------------------------------------------

def read_pcap(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        header = file.read(24)
        order  = {"a1b2c3d4": ">", "a1b23c4d": ">", "d4c3b2a1": "<", "4d3cb2a1": "<"}.get(header[:4].hex())
        if not order or len(header) < 24:
            raise UsageError(f"{path} is not a pcap file; `editcap -F pcap` converts other formats")
        if struct.unpack(order + "I", header[20:])[0] & 0xffff != 1:
            raise UsageError(f"{path} is not a capture of Ethernet")
        while record := file.read(16):
            size = struct.unpack(order + "I", record[8:12])[0] if len(record) == 16 else -1
            if not 0 <= size <= 2**18 or len(frame := file.read(size)) < size:
                raise UsageError(f"{path} is damaged or cut short")
            if frame:
                yield frame[:0xffff]


def flow_of(frame: bytes) -> tuple[int, str] | None:
    """A frame's key, and its flow in words. The counters hold no names, so these come from the capture."""
    packet = frame[IP_START:]
    if frame[12:14] != b"\x08\x00" or len(packet) < 20:
        return None
    protocol, start = packet[9], 4*(packet[0] & 15)
    first_fragment  = int.from_bytes(packet[6:8], "big") & 0x1fff == 0
    ports = packet[max(start, 20):start + 4] if protocol in WITH_PORTS and first_fragment else b""
    ends  = [str(IPv4Address(packet[12:16])), str(IPv4Address(packet[16:20]))]
    if len(ports) == 4:
        ends = [f"{end}:{port}" for end, port in zip(ends, struct.unpack(">HH", ports), strict=True)]
    key = binascii.crc_hqx(packet[9:10] + packet[12:20] + ports, 0)
    return key, f"{WITH_PORTS.get(protocol, f'protocol {protocol}')} {ends[0]} > {ends[1]}"


def count_flows(args: argparse.Namespace) -> None:
    if not args.pcap.is_file():
        raise UsageError(f"{args.pcap}: no such file")
    if args.output:
        check_output(args.output)
    names = defaultdict(set)
    for key, name in filter(None, map(flow_of, read_pcap(args.pcap))):
        names[key].add(name)

    with Simulation(build_soc(FlowCounterSoC, args.output_dir)) as sim, sim.connect() as tracker:
        frames = 0
        for frame in read_pcap(args.pcap):
            sim.links["wire"].sendall(len(frame).to_bytes(2, "big") + frame)
            frames += 1
        while tracker.csr_map.read(tracker.bus, "meter_frames") < frames:
            time.sleep(0.05)
        with tracker.snapshot() as snapshot:
            histogram = snapshot.read()

    if args.output:
        histogram.save(args.output)
    print(f"{snapshot.info.events} IPv4 packets in {frames} frames, {histogram.total} bytes")
    for key, count in histogram.top(args.top):
        print(f"{count:>12}  {' and '.join(sorted(names[key]))}") # Flows with the same hash share a counter.
    for warning in snapshot.info.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("pcap", type=Path, help="A capture of Ethernet frames, as from `tcpdump -w`.")
    parser.add_argument("--top", type=int, default=10, help="How many flows to show.")
    parser.add_argument("--output", help="Save all counters, as .csv, .json or .npz.")
    parser.add_argument("--output-dir", default="build/flow_counter", help="Where the build goes.")
    count_flows(parser.parse_args())


if __name__ == "__main__":
    sys.exit(guarded(main))
