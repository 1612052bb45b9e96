# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The flow meter's way out: `flows`, its files, `top`, `watch`, and `record` to a collector."""

import contextlib
import csv
import json
import random
import re
import shutil
import socket
import struct
import subprocess
import time
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import numpy as np
import pytest

from litex_conflation.cli.main import main, make_parser
from litex_conflation.common import FlowKey, UsageError
from litex_conflation.formats._captures import Capture
from litex_conflation.host import Histogram
from litex_conflation.sim._wire import WireSpool, flow_system
from litex_conflation.sim.flows import _write_frames, meter_capture
from litex_conflation.sim.streams.spool import Spool
from test.helpers import ipfix, manual, tshark
from test.helpers.bench import open_bench
from test.helpers.captures import frame, pcapng, write_pcap
from test.helpers.flows import LeftOut, any_frame, parse, sound_frame, totals, totals_in
from test.helpers.host import PLAIN, commands, started
from test.helpers.paths import CASES

pytestmark = pytest.mark.filterwarnings("ignore:setDaemon")
full       = pytest.mark.full

RNG    = random.Random(1)
FRAMES = [any_frame(RNG) for _ in range(3000)]
TIMES  = (1_700_000_000*10**9 + np.cumsum([RNG.choice([0, 7, 10**5, 10**10]) for _ in FRAMES])).tolist()
FLOWS, LEFT_OUT = totals(FRAMES)

SYSTEM = flow_system(FlowKey(), capacity=1024, memory="ideal", data_width=64, with_frames=True, ring_size=2**22)


@pytest.fixture
def flows(tmp_path, monkeypatch, capsys):
    """Runs the command on these frames, and returns what it printed."""
    def run(*options, frames=FRAMES, status=0):
        write_pcap(tmp_path/"a.pcap", frames, TIMES[:len(frames)])
        assert main(["flows", "a.pcap", *map(str, options)]) == status
        return capsys.readouterr()
    monkeypatch.chdir(tmp_path)
    return run


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def spans():
    """Each flow's first and last time."""
    found = {}
    for each, now in zip(FRAMES, TIMES, strict=True):
        with contextlib.suppress(LeftOut):
            flow        = parse(each)[0]
            found[flow] = found.get(flow, [now])[0], now
    return found

# flows --------------------------------------------------------------------------------------------

@pytest.mark.parametrize("timing", [[], ["--recorded-times", "--link-rate", 40]])
def test_the_csv_has_every_flow_with_the_captures_times(flows, timing):
    out, err = flows("--output", "f.csv", *timing)
    rows     = rows_of("f.csv")
    assert list(rows[0])[:7] == ["src", "dst", "protocol", "src_port", "dst_port", "packets", "bytes"]
    assert totals_in(rows) == FLOWS and len(rows) == len(FLOWS) and "warning" not in err
    assert {flow: tuple(Decimal(row[name])*10**9 for name in ("first_time", "last_time"))
        for flow, row in zip(totals_in(rows), rows, strict=True)} == spans()

    packets, size, _ = np.sum(list(FLOWS.values()), axis=0)
    kinds = "{not_ip} not IP, {cut_short} cut short, {malformed} malformed, {too_deep} with too many headers"
    assert out.splitlines()[0] == (f"frames: 3,000; flows: {len(FLOWS):,}, with {packets:,} packets and {size:,} "
        f"bytes; left out: {kinds.format(**LEFT_OUT)}")
    loaded = Histogram.load("f.csv")
    assert (len(loaded), loaded.total, int(loaded.events.sum())) == (len(FLOWS), size, packets)


def test_a_csv_whose_headings_a_spreadsheet_has_respelt(tmp_path):
    text = "Src;Packets;Bytes;TCP Flags;IP Version;Key\r\n10.0.0.1;2;120;18;4;{}\r\n"
    (tmp_path/"f.csv").write_text(text.format("0xa4"), encoding="utf-8-sig")
    assert {name: each.tolist() for name, each in Histogram.load(tmp_path/"f.csv").columns.items()} == {
        "count": [120], "events": [2], "flags": [18]}
    (tmp_path/"f.csv").write_text(text.format("1,2E+90"))
    with pytest.raises(UsageError, match="line 2: a wide key must be 0x"):
        Histogram.load(tmp_path/"f.csv")


def test_a_saved_snapshot_accounts_for_every_frame_and_can_be_exported(flows):
    flows("--output", "f.json")
    assert (saved := Histogram.load("f.json")).left_out == LEFT_OUT and int(saved.events.sum()) == len(FRAMES)
    assert main(["plot", "f.json", "--output", "f.svg"]) == main(["export", "f.json", "-o", "f.parquet"]) == 0
    result = duckdb.sql("SELECT *, epoch_us(last_time) AS last FROM 'f.parquet'").to_arrow_table().select(
        [*range(8), "last"]).to_pylist()
    assert totals_in(result) == FLOWS
    assert [row["last"] for row in result] == [last//1000 for _, last in map(spans().get, totals_in(result))]


def test_ipfix_as_a_file_and_to_a_collector(flows, tmp_path, monkeypatch):
    monkeypatch.setattr("litex_conflation.formats.exports._ipfix._TEMPLATES_EVERY", 5)
    with ipfix.collector() as (address, messages):
        flows("--output", "f.ipfix", "--ipfix-to", address)
    assert b"".join(messages) == (tmp_path/"f.ipfix").read_bytes()
    records, (losses,) = ipfix.decode(messages)
    assert ipfix.totals_in(records) == FLOWS and len(records) == len(FLOWS)
    assert sorted((each[152], each[153]) for each in records) == sorted(
        (first//10**6, last//10**6) for first, last in spans().values())
    assert losses == {149: 1, 433: sum(LEFT_OUT.values()), 164: sum(LEFT_OUT.values()) - LEFT_OUT["not_ip"]}
    with_templates = [number for number, message in enumerate(messages) if message[16:18] == b"\0\2"]
    assert with_templates[:3] == [0, 6, 12]


def test_a_collector_that_is_not_there_gets_one_warning(flows):
    with ipfix.collector() as (address, _):
        pass
    assert flows("--ipfix-to", address).err.count("cannot reach the collector") == 1


def test_bad_frames_unknown_links_and_no_frames(tmp_path):
    (tmp_path/"a.pcapng").write_bytes(pcapng([1, 253], [(0, frame(6, 1, (7, 443), 0).ljust(150_014)), (1, b"netlink")]))
    found = meter_capture(tmp_path/"a.pcapng", notify=(told := []).append)
    assert [(found.name_of(key), size) for key, size in found.top()] == [
        ("TCP 10.0.0.1:7 > 192.0.2.1:443", 150_000), ("(not_ip)", 0)]
    assert told == ["link type 253 is not supported; its frames count as not IP: 1"]
    write_pcap(tmp_path/"none.pcap", [])
    for name in ("f.csv", "f.ipfix", "f.parquet"):
        assert main(["flows", str(tmp_path/"none.pcap"), "-o", str(tmp_path/name)]) == 0


def test_long_frames_cause_no_burst_and_odd_ones_get_a_warning(tmp_path):
    frames = [frame(6, 1, (7, 443), 60_000)]*150 + [frame(6, n % 256, (n, 443), 46) for n in range(5000)]
    write_pcap(path := tmp_path/"a.pcap", frames, [5*10**9] + [10**6*n for n in range(1, len(frames))])
    sliced = frame(6, 2, (7, 443), 0)
    path.write_bytes(path.read_bytes() + struct.pack("<4I", 6, 0, len(sliced), 80_000) + sliced)
    wire    = WireSpool(Spool(tmp_path/"spool"), 512)
    ends, _ = _write_frames(capture := Capture(path), wire, clock=125e6, link_rate=1e9, at_recorded_times=False,
        notify=(told := []).append)
    assert np.diff(ends).min() > 32 and "late by up to 5 s" in told[0] and "states no length" in capture.warnings[0]


@full
def test_prefixes_of_ipv4_in_a_table_that_fills(flows, tmp_path):
    frames   = [frame(6, source, (source, 443), 60) for source in range(256)]*2 + [bytes(12) + b"\x86\xdd\x60"]
    options  = "--no-ipv6", "--no-ports", "--ipv4-prefix", 26, "--capacity", 4
    out, _   = flows(*options, "-o", "f.ipfix", frames=frames)
    assert re.search(r"10.0.0.192/26 > 192.0.2.0/26 +128 +7,680", out) and "left out: 1 of IPv6" in out
    records  = ipfix.decode(ipfix.split((tmp_path/"f.ipfix").read_bytes()))[0]
    assert [(each[8] & 255, each[9], each[13], each[2], 4 in each) for each in records] == [
        (64*n, 26, 26, 128, False) for n in range(4)]

    rng      = random.Random(0)
    out, err = flows(*options, frames=[frames[0][:26] + rng.randbytes(8) + frames[0][34:] for _ in range(3000)])
    assert "table is full" in err and re.search(r"frames: 3,000; .* [\d,]+ dropped", out)


@pytest.mark.parametrize("options, cause", [
    ("--output f.txt",             "must end in .csv, .json, .npz, .ipfix or .parquet"),
    ("--link-rate 100",            "up to 40 Gbit/s"),
    ("--link-rate nan",            "up to 40 Gbit/s"),
    ("--ipv4-prefix 33",           "the IPv4 prefix"),
    ("--capacity 1e9",             "capacity"),
    ("--ipfix-to a:b",             "must be as in localhost"),
    ("--ipfix-to 127.0.0.1:99999", "the collector's port"),
    ("--ipfix-pace 5",             "needs --ipfix-to"),
])
def test_bad_options(flows, options, cause):
    assert cause in flows(*options.split(), status=2).err


def test_the_manuals_first_command(tmp_path, monkeypatch, capsys):
    first, *others = manual.commands("docs/flows.md")
    monkeypatch.chdir(tmp_path)
    shutil.copy(CASES/"vlan_ipv6.pcap", "capture.pcap")
    assert main(first) == 0 and capsys.readouterr().out == manual.code_blocks("docs/flows.md", "text")[0]
    assert all(make_parser().parse_args(words) for words in others)


def test_only_flows_become_ipfix(tmp_path, capsys):
    Histogram([1], [2]).save(tmp_path/"h.npz")
    assert main(["export", str(tmp_path/"h.npz"), "-o", str(tmp_path/"h.ipfix")]) == 2
    assert "needs the snapshots of a flow meter" in capsys.readouterr().err and not (tmp_path/"h.ipfix").exists()
    with started(PLAIN) as bench, commands(bench, capsys) as run, ipfix.collector() as (address, _):
        assert "needs a flow meter" in run("record", tmp_path, "--ipfix-to", address, status=2)[1]

# A meter that runs --------------------------------------------------------------------------------

@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("litex.tools.litex_server.print", lambda *_: None, raising=False)
    monkeypatch.chdir(tmp_path)
    with open_bench(SYSTEM) as bench, commands(bench, capsys) as run:
        bench.restart()
        yield run


def send(bench, frames, spacing):
    wire = WireSpool(bench.spool, SYSTEM.data_width)
    wire.extend(frames, np.full(len(frames), spacing))
    bench.set("wire_start", 1)
    return wire.clocks + 100


def test_top_and_watch_name_the_flows_and_give_their_rates(run):
    """Each flow has a frame in every 1,000 clocks, which is 125,000 a second."""
    send(run.bench, [frame(6, 1, (1000, 443), 1000), frame(1, 2, (0x0800, 0), 50), b"runt", b"runt"]*2000, 250)
    run.bench.run(200_000)
    for words in (["top"], ["watch", "--rounds", 2, "--interval", 0.4]):
        rows = re.findall(r"(?m)^(\S.* > .*?) +([\d,]+) +[\d,]+ +([\d.]+) k +([\d.]+) ([MG])$", run(*words)[0])[-2:]
        assert [row[0] for row in rows] == ["TCP 10.0.0.1:1000 > 192.0.2.1:443", "ICMP 10.0.0.2 > 192.0.2.1 type 8.0"]
        bits = [float(row[3])*{"M": 1, "G": 1000}[row[4]] for row in rows]
        assert [float(row[2]) for row in rows] + bits == pytest.approx([125, 125, 1000, 50], rel=0.2)
    assert re.search(r"flows: 2, .* left out: [\d,]+ cut short", run("snapshot", "--output", "f.npz")[1])


def test_flows_that_have_been_held_for_long_keep_their_times(run):
    run.bench.run(send(run.bench, FRAMES[:50], 60))
    run.bench.hold()
    run.bench.set_clock("event", 2.5e9) # The core takes these clocks for 16 ms.
    run.bench.run(100_000)
    run.bench.set_clock("event", 125e6)
    with run.bench.driver.snapshot(take_over=True) as snapshot:
        assert datetime.now(timezone.utc) - snapshot.info.time >= timedelta(milliseconds=16)


def record(run, frames, address):
    run.bench.driver.frames.start(events=400)
    run.bench.run(send(run.bench, frames, 60))
    run("record", "frames", "--stop", "--ipfix-to", address)


def test_a_recording_goes_to_the_disk_and_to_the_collector(run, tmp_path):
    with ipfix.collector() as (address, messages):
        record(run, FRAMES, address)
    records, losses = ipfix.decode(messages)
    assert ipfix.totals_in(records) == FLOWS and len(records) > len(FLOWS)
    assert len(losses) > 3 and losses[-1][433] == sum(LEFT_OUT.values())

    assert main(["export", "frames", "-o", "f.ipfix"]) == 0 and (tmp_path/"f.ipfix").read_bytes() == b"".join(messages)
    assert main(["export", "frames", "-o", "sum.ipfix", "--sum"]) == main(["export", "frames", "-o", "f.parquet"]) == 0
    summed = ipfix.decode(ipfix.split((tmp_path/"sum.ipfix").read_bytes()))[0]
    assert ipfix.totals_in(summed) == FLOWS and len(summed) == len(FLOWS)
    last = max(each[153] for each in records)
    assert abs(max(each[153] for each in summed) - last) <= 2
    assert duckdb.sql("SELECT sum(packets), max(epoch_us(last_time))//1000 FROM 'f.parquet'").fetchall() == [
        (len(FRAMES) - sum(LEFT_OUT.values()), last)]

# The field's own tools ----------------------------------------------------------------------------

SOUND = [sound_frame(RNG) for _ in range(3000)]


@full
def test_tshark_finds_the_same_flows_and_decodes_the_ipfix(flows):
    flows("--output", "f.csv", frames=SOUND)
    assert totals_in(rows_of("f.csv")) == tshark.totals_of("a.pcap")
    flows("--output", "f.ipfix", frames=SOUND)
    assert not tshark.tshark("f.ipfix", "-Y", "_ws.expert || _ws.malformed || !cflow")
    sizes = re.findall(r"\d+", tshark.tshark("f.ipfix", "-T", "fields", "-e", "cflow.octets"))
    assert sorted(map(int, sizes)) == sorted(int(row["bytes"]) for row in rows_of("f.csv"))


@full
def test_nfcapd_collects_a_recording(run, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    (folder := tmp_path/"nfcapd").mkdir()
    with subprocess.Popen([tshark.tool("nfcapd"), "-b", "127.0.0.1", "-p", str(port), "-w", folder],
        stderr=subprocess.PIPE, text=True) as nfcapd:
        try:
            assert any("Startup" in line for line in nfcapd.stderr)
            record(run, SOUND, f"127.0.0.1:{port}")
            time.sleep(1)
        finally:
            nfcapd.terminate()
        assert "Sequence Errors: 0, Bad Packets: 0" in nfcapd.communicate(timeout=60)[1]

    found, right = {}, totals(SOUND)[0]
    for each in json.loads(subprocess.check_output([tshark.tool("nfdump"), "-R", folder, "-o", "json"])):
        version = 4 if "src4_addr" in each else 6
        ports   = (0, 256*each["icmp_type"] + each["icmp_code"]) if "icmp_type" in each else (
            each["src_port"], each["dst_port"])
        flow    = (each[f"src{version}_addr"], each[f"dst{version}_addr"], each["proto"], *ports)
        found[flow] = np.add(found.get(flow, 0), (each["in_packets"], each["in_bytes"])).tolist()
    assert found == {(str(src), str(dst), *rest): list(sums[:2]) for (src, dst, *rest), sums in right.items()}
