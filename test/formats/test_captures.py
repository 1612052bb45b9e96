# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading pcap and pcapng files."""

import contextlib
import random
import struct

import pytest

from litex_conflation.common import UsageError
from litex_conflation.formats._captures import Capture
from test.helpers.captures import frame, ipv6, pcapng, pcapng_block, write_pcap
from test.helpers.events import gzipped

IPV4, IPV6 = frame(6, 1, (7, 443), 100)[14:], ipv6(6, 2, (7, 443), 200)
SNAP       = b"\xaa\xaa\3\0\0\0"


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path/"capture").write_bytes(data)
        return list(Capture(tmp_path/"capture"))
    return read


@pytest.mark.parametrize("link_type, before_ipv4, before_ipv6", [
    (113, *(bytes(14) + kind for kind in (b"\x08\0", b"\x86\xdd"))),
    (276, *(kind + bytes(18) for kind in (b"\x08\0", b"\x86\xdd"))),
    (101, b"", b""),
    (0,   b"\2\0\0\0", b"\x1e\0\0\0"),
    (108, b"\0\0\0\2", b"\0\0\0\x18"),
    (9,   b"\xff\3\0\x21", b"\x57"),
    (104, b"\x0f\0\x08\0", b"\x8f\0\x86\xdd"),
    (105, b"\x08\1" + bytes(22) + SNAP + b"\x08\0", b"\x88\3" + bytes(30) + SNAP + b"\x86\xdd"),
    (127, *(b"\0\0\x08\0" + bytes(4) + b"\x88\1" + bytes(26) + SNAP + kind for kind in (b"\x08\0", b"\x86\xdd"))),
], ids=lambda value: value if isinstance(value, int) else "")
def test_other_link_layers_become_ethernet(read, link_type, before_ipv4, before_ipv6):
    frames = [(0, before_ipv4 + IPV4), (0, before_ipv6 + IPV6), *((0, before_ipv6[:n]) for n in range(30))]
    first, second, *short = read(gzipped(pcapng([link_type], frames, ">")))
    assert (first.frame, second.frame) == (bytes(12) + b"\x08\0" + IPV4, bytes(12) + b"\x86\xdd" + IPV6)
    assert len(short) == 30 and all(each.frame for each in short)


@pytest.mark.parametrize("order", "<>")
def test_a_pcaps_times(tmp_path, order):
    write_pcap(tmp_path/"a.pcap", [b"a", b"bc"], times := [1_700_000_000_123_456_789, 5], order=order)
    assert [packet[:3] for packet in Capture(tmp_path/"a.pcap")] == [(times[0], b"a", 1), (5, b"bc", 2)]


def test_a_pcapngs_sections_times_and_flags(read):
    def packet(time, options=b""):
        return pcapng_block(6, struct.pack("<5I", 0, time >> 32, time % 2**32, 3, 1500) + b"abc\0" + options)

    interface = pcapng_block(1, struct.pack("<HHI HHB3x HHq", 1, 0, 2, 9, 1, 128 + 10, 14, 8, 100))
    simple    = pcapng_block(3, struct.pack("<I", 60) + b"xy")
    data      = pcapng([1], []) + packet(2**40) + pcapng_block(5, bytes(12)) + pcapng([], []) + interface + packet(1536,
        struct.pack("<HHI", 2, 4, 1 << 24)) + simple
    assert read(data) == [(1000*2**40, b"abc", 1500, False), (101_500_000_000, b"abc", 1500, True),
        (101_500_000_000, b"xy", 60, False)]
    assert [each.time for each in read(pcapng([1], []) + packet(7) + packet(2**64 - 1))] == [7000, 7000]


@pytest.mark.parametrize("form, cut, cause", [
    ("pcap",   slice(0, 0),    "not a pcap"),
    ("pcap",   slice(4, None), "not a pcap"),
    ("pcap",   slice(0, -1),   "cut short, after 0 frames"),
    ("pcap",   slice(0, 30),   "cut short"),
    ("pcap",   slice(0, 40),   "cut short"),
    ("pcapng", slice(0, -4),   "cut short"),
    ("gzip",   slice(0, -9),   "cut short"),
])
def test_a_bad_capture_is_refused(read, tmp_path, form, cut, cause):
    write_pcap(capture := tmp_path/"bad.pcap", frames := [frame(6, 1, (1, 2), 60)])
    whole = {"pcap": capture.read_bytes(), "pcapng": pcapng([1], [(0, *frames)]), "gzip": gzipped(capture.read_bytes())}
    with pytest.raises(UsageError, match=cause):
        read(whole[form][cut])


def test_damage_anywhere_is_read_or_refused(read, tmp_path):
    write_pcap(tmp_path/"a.pcap", [IPV4[:9]]*3)
    rng, results = random.Random(0), []
    for whole in [(tmp_path/"a.pcap").read_bytes(), pcapng([1, 127], [(0, IPV4[:9]), (1, IPV6[:30])])]*400:
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 3, 9, 255, rng.randrange(256)])
        with contextlib.suppress(UsageError):
            results.append(read(data))
    assert 100 < len(results) < 700 and all(0 <= each.time < 2**63 for result in results for each in result)
