# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""examples/flow_counter.py, run as a user would run it."""

import binascii
import random
import re
import struct
import zlib
from collections import Counter

import pytest

from test.helpers.captures import frame, ipv6, pcapng, write_pcap
from test.helpers.commands import python
from test.helpers.events import gzipped
from test.helpers.paths import CASES, ROOT

IPV6_FLOW = "[2001:db8::{:x}]:{} > [2001:db8::ffff]:443"


def run(*arguments, cwd, status=0):
    return python(ROOT/"examples"/"flow_counter.py", *arguments, "--top", 9999, cwd=cwd, status=status)


def flows(result):
    return {name: int(count) for count, name in re.findall(r"(?m)^ +(\d+)  (.*)$", result.stdout)}


def ethernet(ethertype, packet):
    return bytes(12) + struct.pack(">H", ethertype) + packet


def test_each_flow_is_added_up(tmp_path):
    rng, frames, expected, left_out = random.Random(1), [], Counter(), Counter()
    for _ in range(400):
        source, ports, length = rng.randrange(1, 4), (rng.choice([1000, 2000]), 443), rng.randrange(40, 300)
        name, protocol        = rng.choice([("TCP", 6), ("UDP", 17), ("protocol 1", 1)])
        kind                  = rng.choice(["plain"]*4 + ["options", "fragment", "snapped", "arp", "runt"])
        whole = frame(protocol, source, ports, length, options=3*(kind == "options"), fragment=9*(kind == "fragment"),
            ethertype=0x0806 if kind == "arp" else 0x0800)
        frames.append(whole[:{"snapped": 38, "runt": rng.randrange(1, 34)}.get(kind)])
        if kind in ("arp", "runt"):
            left_out[kind] += 1
        else:
            ends = ("", "") if kind == "fragment" or protocol == 1 else (f":{ports[0]}", ":443")
            expected[f"{name} 10.0.0.{source}{ends[0]} > 192.0.2.1{ends[1]}"] += length
    write_pcap(tmp_path/"capture.pcap", frames)

    result = run("capture.pcap", "--output", "flows.csv", cwd=tmp_path)
    assert flows(result) == expected and "warning" not in result.stderr
    assert f"in 400 frames, {expected.total()} bytes\nFrames left out: {left_out.total()} (" in result.stdout
    assert f"{left_out['arp']} ARP" in result.stdout and f"{left_out['runt']} malformed or cut short" in result.stdout
    assert len((tmp_path/"flows.csv").read_text().splitlines()) == 1 + len(expected)


@pytest.mark.parametrize("name, expected", [
    ("vlan_ipv6.pcap", {"UDP 192.0.2.1:5000 > 192.0.2.2:53": 148, "UDP [2001:db8::1]:5000 > [2001:db8::2]:53": 148}),
    ("cooked.pcap",    {"UDP 192.0.2.1:5000 > 192.0.2.2:53": 48}),
])
def test_the_cases(tmp_path, name, expected):
    result = run(CASES/name, cwd=tmp_path)
    assert flows(result) == expected and "Frames left out: 0\n" in result.stdout


def test_every_kind_of_link_in_one_pcapng(tmp_path):
    # A link type, and the headers before an IPv4 and an IPv6 packet.
    links = [
        (1,   *(ethernet(0x88a8, b"\0\1\x81\0\0\2" + kind) for kind in (b"\x08\0", b"\x86\xdd"))),
        (1,   *[ethernet(0x8847, b"\0\1\1\x40")]*2),
        (113, *(bytes(14) + kind for kind in (b"\x08\0", b"\x86\xdd"))),
        (276, *(kind + bytes(18) for kind in (b"\x08\0", b"\x86\xdd"))),
        (101, b"", b""),
        (0,   b"\2\0\0\0", b"\x1e\0\0\0"),
        (0,   b"\0\0\0\2", b"\0\0\0\x1c"),
        (108, b"\0\0\0\2", b"\0\0\0\x18"),
    ]
    frames, expected = [(len(links), b"netlink")], {}
    for number, (_, before_ipv4, before_ipv6) in enumerate(links):
        frames += [(number, before_ipv4 + frame(6, number, (7, 443), 100 + number)[14:]),
            (number, before_ipv6 + ipv6(6, number + 1, (7, 443), 200 + number))]
        expected[f"TCP 10.0.0.{number}:7 > 192.0.2.1:443"] = 100 + number
        expected["TCP " + IPV6_FLOW.format(number + 1, 7)] = 200 + number

    # Extension headers, a later fragment, the longest IPv6 packet, and one that the network card was still to split.
    offloaded = frame(6, 99, (7, 443), 0).ljust(14 + 150_001, b"\0")
    frames   += [(0, offloaded), *((4, each) for each in (
        ipv6(0,  0x20, (7, 443), 90, extensions=bytes([44, 1]) + bytes(14) + bytes([17, 0, 0, 1, 0, 0, 0, 0])),
        ipv6(44, 0x20, (7, 443), 70, extensions=bytes([17, 0, 0, 8, 0, 0, 0, 0])),
        ipv6(17, 0x21, (7, 443), 65_575)))]
    expected |= {"TCP 10.0.0.99:7 > 192.0.2.1:443": 150_001, "UDP " + IPV6_FLOW.format(0x20, 7): 90,
        "UDP 2001:db8::20 > 2001:db8::ffff": 70, "UDP " + IPV6_FLOW.format(0x21, 7): 65_575}

    (tmp_path/"all.pcapng.gz").write_bytes(gzipped(pcapng([link for link, *_ in links] + [253], frames, ">")))
    result = run("all.pcapng.gz", cwd=tmp_path)
    assert flows(result) == expected
    assert "Frames left out: 1 (1 of link type 253, which is not supported)" in result.stdout


def with_the_same_hash(source):
    """Another low half of an IPv6 address with the same two CRCs. They are linear, so elimination finds one."""
    def crcs(difference):
        data = difference.to_bytes(8, "big")
        return (zlib.crc32(data) ^ zlib.crc32(bytes(8))) << 16 | binascii.crc_hqx(data, 0)

    basis = {}
    for bit in range(64):
        difference = 1 << bit
        while (value := crcs(difference)) and value.bit_length() in basis:
            difference ^= basis[value.bit_length()]
        if not value:
            return source ^ difference
        basis[value.bit_length()] = difference


@pytest.mark.full
def test_thousands_of_flows_stay_apart_and_a_collision_is_reported(tmp_path):
    rng    = random.Random(2)
    many   = [(rng.randrange(256), rng.randrange(1, 2**16)) for _ in range(3000)]
    hashes = [binascii.crc_hqx(struct.pack(">9BHH", 6, 10, 0, 0, source, 192, 0, 2, 1, port, 443), 0)
        for source, port in many]
    assert len(set(hashes)) < len(set(many)) - 30 # A 16-bit hash would merge these.
    frames = [frame(6, source, (port, 443), 60) for source, port in many*2]
    frames += [ethernet(0x86dd, ipv6(6, source, (7, 443), 100)) for source in (5, with_the_same_hash(5))]
    write_pcap(tmp_path/"many.pcap", frames)

    result   = run("many.pcap", cwd=tmp_path)
    counted  = flows(result)
    shared,  = [name for name in counted if " and " in name]
    assert counted == {f"TCP 10.0.0.{source}:{port} > 192.0.2.1:443": 120*times
        for (source, port), times in Counter(many).items()} | {shared: 200}
    assert IPV6_FLOW.format(5, 7) in shared and "of which 2 share a counter" in result.stdout
    assert re.findall(r"warning: collision: (.*) share the counter", result.stderr) == [shared]


@pytest.mark.full
def test_every_collision_in_a_full_table_is_reported(tmp_path):
    write_pcap(tmp_path/"many.pcap", [frame(6, source, (7, 443), 60 + source) for source in range(40)]*2)
    result  = run("many.pcap", "--key-width", 4, cwd=tmp_path)
    counted = flows(result)
    assert len(counted) == 16
    assert all(count == 2*sum(60 + int(source) for source in re.findall(r"10\.0\.0\.(\d+)", name))
        for name, count in counted.items())
    assert set(re.findall(r"collision: (.*) share", result.stderr)) == {name for name in counted if " and " in name}


@pytest.mark.parametrize("form, cut, cause", [
    ("pcap",   slice(0, 0),    "not a pcap"),
    ("pcap",   slice(4, None), "not a pcap"),
    ("pcap",   slice(0, -1),   "cut short"),
    ("pcap",   slice(0, 30),   "cut short"),
    ("pcap",   slice(0, 40),   "cut short"),
    ("pcapng", slice(0, -4),   "cut short"),
    ("gzip",   slice(0, -9),   "cut short"),
])
def test_a_bad_capture_is_refused(tmp_path, form, cut, cause):
    write_pcap(capture := tmp_path/"bad.pcap", frames := [frame(6, 1, (1, 2), 60)])
    whole = {"pcap": capture.read_bytes(), "pcapng": pcapng([1], [(0, *frames)]), "gzip": gzipped(capture.read_bytes())}
    capture.write_bytes(whole[form][cut])
    line, = run(capture, cwd=tmp_path, status=2).stderr.splitlines()
    assert cause in line
