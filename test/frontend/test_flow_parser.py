# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The flow parser's Verilog, under Icarus, against a plain parser."""

import random
import subprocess
import zlib
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from liteeth.common import eth_phy_description
from liteeth.mac.core import LiteEthMACCore
from litex.gen import LiteXModule
from litex.soc.interconnect.stream import Endpoint
from migen import ClockDomain, ClockDomainsRenamer, Signal

from litex_conflation.common import FlowKey, UsageError
from litex_conflation.frontend import FlowParser
from litex_conflation.gen.verilog import to_verilog
from litex_conflation.sim._wire import WireSpool
from litex_conflation.sim.streams.spool import Spool
from litex_conflation.sim.system import VERILOG
from litex_conflation.toolchain import tools
from test.helpers.flows import LeftOut, any_frame, parse, sound_frame
from test.helpers.paths import ROOT

KINDS = {"not_ip": 8, "cut_short": 9, "malformed": 10, "marked_bad": 11, "too_deep": 12, "ipv6": 13}
WHOLE = FlowKey()
full  = pytest.mark.full


def events_of(folder, width, frames, *, key=WHOLE, are_bad=False, pauses=0.0, parser=None, spacing=0):
    """Each event's clock, key, weight and flags. A share of the beats, in the middle of frames too, waits a clock."""
    parser = parser or FlowParser(width, key)
    parser.clock_domains.cd_sys = ClockDomain("sys")
    sink, source, error = parser.sink, parser.source, Signal()
    parser.comb += sink.error[-1].eq(error)
    ports = {name: getattr(sink, name) for name in ("valid", "ready", "last", "last_be", "data")} | {
        name: getattr(source, name) for name in ("key", "weight", "flags")} | {
        "found": source.valid, "error": error, "sys_clk": parser.cd_sys.clk, "sys_rst": parser.cd_sys.rst}
    for name, signal in ports.items():
        signal.name_override = name
    (folder/"top.v").write_text(to_verilog(parser, list(ports.values()), name="top"))

    wire = WireSpool(spool := Spool(folder/"events"), width)
    wire.extend(frames, np.full(len(frames), spacing), np.asarray(are_bad))
    beats          = np.fromfile(wire._path, wire._record)
    beats["idle"] += np.random.default_rng(0).random(len(beats)) < pauses
    sizes          = beats["size"][:, None]
    beats["data"][(np.arange(width//8)[::-1] >= sizes) & (sizes > 0)] = 0xa5 # Rubbish follows a frame's end.
    beats.tofile(wire._path)

    subprocess.run([tools.require("iverilog"), "-g2012", "-s", "flow_parser_tb", f"-Pflow_parser_tb.BYTES={width//8}",
        f"-Pflow_parser_tb.KEY_WIDTH={len(source.key)}", ROOT/"test"/"verilog"/"flow_parser_tb.v", "top.v",
        VERILOG/"frame_replay.v"], cwd=folder, check=True, capture_output=True, timeout=300)
    clocks = len(beats) + beats["idle"].sum() + 43 + spacing
    lines  = subprocess.run([tools.require("vvp"), "-n", "a.out", spool.plusarg, f"+clocks={clocks}"], cwd=folder,
        check=True, capture_output=True, text=True, timeout=900).stdout.splitlines()
    rows   = [tuple(map(int, line.split())) for line in lines if "finish" not in line]
    assert all(ready for _, ready, *_ in rows)
    return [(clock, *event) for clock, _, *event in rows]


def expected_event(frame, key=WHOLE, is_bad=False):
    try:
        (*ends, protocol, src_port, dst_port), length, flags = parse(frame, with_ipv6=key.with_ipv6)
    except LeftOut as kind:
        return KINDS["marked_bad" if is_bad else str(kind)], 0, 0
    prefix = key.ipv4_prefix if ends[0].version == 4 else key.ipv6_prefix
    fields = []
    for end in ends:
        dropped = end.max_prefixlen - prefix
        value   = int(end) >> dropped << dropped
        fields += [(value | (0xffff << 32)*(end.version == 4), 128) if key.with_ipv6 else (value, 32)]
    fields += [(protocol, 8), (src_port, 16), (dst_port, 16)]*key.with_ports
    fields += [(prefix, 8)]*((key.ipv4_prefix, key.ipv6_prefix) != (32, 128)) + [(ends[0].version, 4)]
    number  = int("".join(f"{value:0{bits}b}" for value, bits in fields), 2)
    return (KINDS["marked_bad"], 0, 0) if is_bad else (number, length, flags)


def check(folder, width, frames, *, key=WHOLE, are_bad=None, **options):
    are_bad  = are_bad or [False]*len(frames)
    expected = [expected_event(frame, key, is_bad) for frame, is_bad in zip(frames, are_bad, strict=True)]
    events   = events_of(folder, width, frames, key=key, are_bad=are_bad, **options)
    for frame, (_, *event), right in zip(frames, events, expected, strict=True):
        assert tuple(event) == right, frame.hex()
    return Counter(number & 15 for number, *_ in expected), [clock for clock, *_ in events]


@pytest.mark.parametrize("width, count", [(8, 120), (16, 200), (32, 300), (64, 400), (128, 500), (256, 600), (512, 800),
    *(pytest.param(2**n, 300*n, marks=full) for n in range(3, 10))])
def test_no_frame_harms_the_next_and_each_is_accounted_for(tmp_path, width, count):
    rng      = random.Random(width + count)
    frames   = [any_frame(rng) for _ in range(count)]
    kinds, _ = check(tmp_path, width, frames, are_bad=[rng.random() < 0.03 for _ in frames], pauses=0.1)
    assert set(kinds) == {4, 6, 8, 9, 10, 11, 12} and kinds[4] + kinds[6] > count/3


@pytest.mark.parametrize("width", [pytest.param(16, marks=full), 128])
def test_frames_that_are_cut_after_any_byte(tmp_path, width):
    rng    = random.Random(5)
    whole  = [frame for frame in (sound_frame(rng, most=(2, 3, 3)) for _ in range(14)) if len(frame) < 150]
    frames = [frame[:size] for frame in whole for size in range(1, len(frame) + 1)]
    assert set(check(tmp_path, width, frames)[0]) == {4, 6, 9}


def test_at_512_bits_it_takes_a_frame_in_every_clock(tmp_path):
    rng           = random.Random(6)
    frames        = [frame.ljust(64, b"\0") for _ in range(2000) if len(frame := sound_frame(rng)) <= 64]
    kinds, clocks = check(tmp_path, 512, frames)
    assert set(kinds) == {4, 6} and len(frames) > 100 and set(np.diff(clocks)) == {1}


@pytest.mark.parametrize("key", [FlowKey(with_ipv6=False), FlowKey(with_ports=False, ipv4_prefix=25, ipv6_prefix=41),
    pytest.param(FlowKey(with_ipv6=False, with_ports=False, ipv4_prefix=0), marks=full)], ids=repr)
def test_smaller_keys(tmp_path, key):
    rng      = random.Random(7)
    kinds, _ = check(tmp_path, 256, [any_frame(rng) for _ in range(250)], key=key)
    assert (13 in kinds, 6 in kinds) == (not key.with_ipv6, key.with_ipv6)


@full
def test_the_longest_headers_and_packets(tmp_path):
    def ipv4(size):
        return bytes(12) + bytes.fromhex("0800 45000000 00000000 40060000 0a000001 0a000002 0001 0002").ljust(2 + size)

    longest  = bytes(12) + bytes.fromhex("81000001"*2 + "8847" + "00010040"*7 + "00010140" + "60000000 3100 3c40")
    longest += bytes(range(32)) + b"".join(bytes([each, 255]).ljust(2048) for each in [60]*5 + [6]) + bytes(range(20))
    frames  = [longest, ipv4(2**20 - 1), ipv4(2**20), ipv4(2**22 + 100), longest]
    assert check(tmp_path, 512, frames, key=WHOLE)[0] == {6: 2, 4: 1, 10: 2}


@pytest.mark.parametrize("width", [32, *(pytest.param(width, marks=full) for width in (8, 64))])
def test_behind_liteeths_own_mac(tmp_path, width):
    """The frames come from a PHY of 8 bits, with their preamble. Every fifth has a wrong checksum."""
    phy = SimpleNamespace(dw=8, sink=Endpoint(eth_phy_description(8)), source=Endpoint(eth_phy_description(8)))
    top = LiteXModule()
    top.mac    = ClockDomainsRenamer({"eth_rx": "sys", "eth_tx": "sys"})(LiteEthMACCore(phy, width))
    top.parser = FlowParser(width)
    top.comb  += top.mac.source.connect(top.parser.sink)
    top.sink, top.source = phy.source, top.parser.source

    rng    = random.Random(8)
    frames = [any_frame(rng)[:rng.randint(60, 90)].ljust(60, b"\0") for _ in range(60)]
    sent   = [b"\x55"*7 + b"\xd5" + frame + (zlib.crc32(frame) ^ (n % 5 == 0)).to_bytes(4, "little")
        for n, frame in enumerate(frames)]
    assert [event[1:] for event in events_of(tmp_path, 8, sent, parser=top, spacing=115)] == [
        expected_event(frame, is_bad=n % 5 == 0) for n, frame in enumerate(frames)]


@pytest.mark.parametrize("make, cause", [
    (lambda: FlowParser(48),                           "a power of two from 8 to 512, not 48"),
    (lambda: FlowKey(ipv4_prefix=33),                  "the IPv4 prefix"),
    (lambda: FlowKey(with_ipv6=False, ipv6_prefix=48), "without IPv6"),
])
def test_bad_parameters(make, cause):
    with pytest.raises(UsageError, match=cause):
        make()
