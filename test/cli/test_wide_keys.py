# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The commands on the hash engine: from an event file or a running core, to files, pictures and tables."""

import ipaddress
import json
from collections import Counter

import numpy as np
import pandas
import pytest

from litex_conflation.cli.main import main
from litex_conflation.host import Histogram, WideHistogram
from litex_conflation.sim.streams._wide import rows_of
from test.helpers.commands import python
from test.helpers.host import commands
from test.helpers.releases import RELEASED_COMMAND, files_of
from test.helpers.tiny_hash import FLOWS, play, started

pytestmark = pytest.mark.filterwarnings("ignore:setDaemon")

WEB, DNS = 0x0a000001_01bb_06, 0xc0a80107_0035_11

# With these, `bench` asks for the same build as FLOWS.
OPTIONS = ["--engine", "hash", "--memory", "ideal", "--rate", 0.2, "--capacity", 1024, "--weight-width", 8,
    "--with-frames", "--ring-size", FLOWS.ring_bytes]
FIELDS  = ["--key-fields", FLOWS.config.key_fields]


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("litex.tools.litex_server.print", lambda *_: None, raising=False)
    monkeypatch.chdir(tmp_path)
    with started(FLOWS) as bench, commands(bench, capsys) as run:
        yield run


@pytest.fixture
def offline(capsys, monkeypatch, tmp_path):
    def offline(*words, status=0):
        capsys.readouterr()
        assert main(list(map(str, words))) == status
        return "".join(capsys.readouterr())
    monkeypatch.chdir(tmp_path)
    return offline


def send(bench, keys=(WEB, DNS, WEB, 0), weights=(200, 76, 40, 0), *, wait=True, rate=0.2):
    play(bench, (rows_of(np.array(keys, np.uint64), 56), np.array(weights)), rate=rate)
    if wait:
        bench.finish()


def rows(table):
    return [tuple(row) for row in table.itertuples(index=False)]

# A running core -----------------------------------------------------------------------------------

def test_snapshot_and_top_show_the_keys_fields(run):
    send(run.bench)
    assert run("snapshot")[0].splitlines() == ["key,count,events,src,port,protocol",
        "0x00000000000000,0,1,0.0.0.0,0,0x00", "0x0a00000101bb06,240,2,10.0.0.1,443,0x06",
        "0xc0a80107003511,76,1,192.168.1.7,53,0x11"]
    assert [line.split() for line in run("top", "-n", 2)[0].splitlines()] == [
        ["src", "port", "protocol", "count"], ["10.0.0.1", "443", "0x06", "240"], ["192.168.1.7", "53", "0x11", "76"]]
    assert "0x0a00000101bb06" in run("top", "--hex")[0]
    assert run("snapshot", "--min-count", 77)[0].splitlines()[1:] == ["0x0a00000101bb06,240,2,10.0.0.1,443,0x06"]
    assert run("snapshot", "--first", hex(WEB + 1))[0].splitlines()[1:] == ["0xc0a80107003511,76,1,192.168.1.7,53,0x11"]
    assert "3 records, 0.3 % of the capacity of 1,024 keys" in run("status")[0]
    assert "10.0.0.1" in run("watch", "--rounds", 1)[0]
    assert "have none" in run("snapshot", "-o", "h.npz", "--unit", "keV", status=2)[1]
    assert "the table is empty" in run("init", "--seed", 7)[0] and run.bench.get("hash_seed") == 7


def test_status_says_that_the_table_is_full(run):
    send(run.bench, range(15_000), np.ones(15_000))
    run.bench.until(lambda: run.bench.driver.status().table_full)
    assert "the table, which is full" in (text := run("status")[0]) and "snapshot --clear" in text
    assert json.loads(run("status", "--json")[0])["tracker"]["table_full"]


@pytest.mark.parametrize("suffix, clear", [("npz", True), ("csv", True), ("json", False)])
def test_a_log_adds_up(run, offline, suffix, clear):
    for keys in [(WEB, DNS), (WEB, 5)]:
        send(run.bench, keys, (3, 4))
        run("snapshot", "--log", "log", "--log-format", suffix, *["--clear"]*clear)
    offline("export", "log", "-o", "each.parquet")
    each = pandas.read_parquet("each.parquet")
    assert list(zip(each["frame"], each["count"], each["events"], strict=True)) == [
        (0, 3, 1), (0, 4, 1), (1, 4, 1), (1, 3, 1)]
    offline("export", "log", "--sum", "-o", "sum.parquet")
    assert pandas.read_parquet("sum.parquet")["count"].tolist() == [4, 6, 4]


def test_a_recording_is_plotted_and_exported(run, offline, tmp_path):
    run.bench.driver.frames.start(events=400)
    send(run.bench, [WEB, DNS, DNS]*400, np.full(1200, 2), rate=0.1)
    run("record", "frames", "--stop")
    offline("plot", "frames", "-o", "top.svg")
    assert "192.168.1.7  53  0x11" in (text := (tmp_path/"top.svg").read_text()) and "1,600" in text
    offline("export", "frames", "-o", "flows.parquet")
    table = pandas.read_parquet("flows.parquet")
    assert table.groupby("src")["count"].sum().to_dict() == {"10.0.0.1": 800, "192.168.1.7": 1600}
    assert table["frame"].nunique() == 3 and (table["frame_start"] < table["frame_end"]).all()
    assert "`export` to .parquet" in offline("export", "frames", "-o", "flows.nxs", status=2)


@pytest.mark.parametrize("release", ["0.2", pytest.param("0.1", marks=pytest.mark.full)])
def test_a_released_tool_refuses_the_core_and_its_files(run, release):
    def refusal(*words, status=2):
        stderr = python("-c", RELEASED_COMMAND, files_of(release), *words, status=status).stderr
        assert stderr.startswith("error: ") and "Traceback" not in stderr
        return stderr

    send(run.bench)
    assert "version 2.3 of the registers" in refusal("snapshot", *run.server.options, status=1)
    for name in ("h.npz", "h.json", "h.csv"):
        run("snapshot", "-o", name)
        assert ("32 bits" if name == "h.csv" else "format version 2") in refusal("plot", name)

# bench --------------------------------------------------------------------------------------------

def test_an_event_files_columns_become_the_keys_fields(offline, tmp_path):
    rng     = np.random.default_rng(1)
    packets = [(str(ipaddress.IPv4Address(0x0a000000 + int(host))), int(port), 6, int(size))
        for host, port, size in rng.integers([0, 440, 0], [50, 444, 256], size=(3000, 3))]
    (tmp_path/"packets.csv").write_text("src,port,protocol,bytes\n" + "".join("{},{},{},{}\n".format(*each)
        for each in packets))
    reading = ["--events", "packets.csv", "--pack", "src:32,port:16,protocol:8", "--weight-column", "bytes"]
    assert "exact" in offline("bench", *OPTIONS, *FIELDS, *reading, "--output", "h.npz", "--report", "r.json",
        "--snapshot-at", 1000)
    expected = Counter()
    for source, port, _, size in packets:
        expected[source, port] += size
    table = Histogram.load("h.npz").to_pandas()
    assert dict(zip(zip(table["src"], table["port"], strict=True), table["count"], strict=True)) == expected
    assert json.loads((tmp_path/"r.json").read_text())["distinct_keys"] == len(expected)


@pytest.mark.parametrize("pattern", ["zipf", "sweep"])
def test_patterns_in_frames(offline, pattern):
    text = offline("bench", *OPTIONS, *FIELDS, "--pattern", pattern, "--count", 5000, "--frame-events", 2000,
        "--output", "h.json")
    assert "each an exact slice" in text
    assert isinstance(total := Histogram.load("h.json"), WideHistogram) and total.events.sum() == 5000


@pytest.mark.full
def test_a_stream_with_too_many_keys_is_given_up(offline, tmp_path):
    (tmp_path/"keys.txt").write_text("".join(f"{key << 300:#x}\n" for key in range(9000)))
    options = ["bench", "--engine", "hash", "--memory", "ideal", "--events", "keys.txt"]
    assert "give a larger --capacity" in offline(*options, "--capacity", 100, status=2)
    assert "9,000 keys, exact" in offline(*options)


@pytest.mark.parametrize("options, cause", [
    (["--key-width", 513], "from 1 to 512"),
    (["--key-fields", "a:ipv4", "--key-width", 33], "have 32 bits in all"),
    (["--key-fields", "count:8"], "cannot be called count"),
    (["--key-fields", "a=b"], "names and kinds"),
    (["--weight-width", 9, "--counter-width", 8], "9 bits of a weight"),
    (["--memory", "onchip"], "onchip"),
    (["--capacity", 2**26, "--memory", "ddr3"], "has room for"),
])
def test_what_cannot_work_is_refused(offline, options, cause):
    assert cause in offline("bench", "--engine", "hash", *options, status=2)
