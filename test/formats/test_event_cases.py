# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Files in the shapes that users' tools write, through the command line: the right histogram, or the right refusal."""

import json
import re
import shlex

import pytest

from litex_conflation.cli.main import main, make_parser
from litex_conflation.cli.stream import open_job
from litex_conflation.formats.names import load_names
from litex_conflation.host import Histogram
from test.helpers.commands import command
from test.helpers.paths import CASES

LACKEY = r"--key-regex '^ ?[ILSM] +(\w+),' --hex-keys --renumber n.csv"

# A file, its options, its counts, something that must be printed, and the first names.
READ = [
    ("wide_addresses.trace", "--key-column 2 --key-shift 12", {0x7ffe1: 3, 0x10004: 2, 0x30001: 1},
        "delimiter space\nKey +column 2, shifted right by 12\nWeight +none", []),
    ("wide_addresses.trace", "--key-column 2 --renumber n.csv", {0: 2, 1: 1, 2: 1, 3: 1, 4: 1},
        "for 5 keys; renumbering models a design with a look-up of its own", ["0x7ffe1a40"]),
    ("dinero.din", "--key-column 2 --hex-keys --key-shift 12", {0x401: 3, 0x1001c: 2, 0x7ffe0: 1}, "hexadecimal", []),
    ("lackey_quiet.log", LACKEY, {0: 2, 1: 2, 2: 1, 3: 2}, "7 counted; 0 rows skipped", ["04001100"]),
    ("lackey_full.log", LACKEY, {0: 2, 1: 2, 2: 1, 3: 2}, "7 counted; 4 lines skipped", ["04001100"]),
    ("spike.log", "--delimiter space --key-column 3 --key-offset 0x80000000", {0x100: 1, 0x104: 2, 0x108: 2, 0x10c: 1},
        "column 3, less 0x80000000", []),
    ("qemu_exec.log", r"--key-regex '\[\w+/(\w+)/' --hex-keys --key-offset 0x80000000", {0x100: 1, 0x104: 1},
        "groups of --key-regex", []),
    ("tshark_empty_first.tsv", "--key-column 1 --skip-invalid", {443: 3, 80: 1}, "(?s)tab.*3 rows skipped", []),
    ("tshark_empty_later.csv", "--skip-invalid", {443: 1454, 80: 66}, "1 row skipped", []),
    ("tshark_ip.tsv", "--renumber n.csv", {0: 1454, 1: 66, 2: 300}, "IPv4 addresses",
        ["192.0.2.10", "198.51.100.7", "192.0.2.11"]),
    ("tshark_ip.tsv", "--key-shift 16", {0xc000: 1754, 0xc633: 66}, r"\('frame.len'\) is the weight", []),
    ("marker_rows.trace", "--skip-invalid", {5: 2, 9: 1, 12: 1}, r"1 row skipped.*line 3.*'\*'", []),
    ("pixels_xy.csv", "--pack y:8,x:8", {51210: 2, 51211: 1, 7946: 1, 255: 1}, r"\('y'\) in 8 bits above", []),
    ("pixels_xytot.csv", "--pack y:8,x:8 --weight-column tot", {51210: 75, 51211: 12, 7946: 7, 255: 90},
        r"\('tot'\) is the weight", []),
    ("timetags_t2.csv", "", {0: 14_600_600, 1: 14_751_600},
        "column 2 is the weight; with --key-column 1, each row counts 1", []),
    ("listmode_two_channels.csv", "--key-column ENERGY --where CHANNEL=1", {1412: 1, 662: 1},
        "2 rows skipped by --where", []),
    ("keys.txt.zst", "", {3: 2, 7: 1, 900: 1}, "4 counted", []),
    ("heights_u16.bin.zst", "--raw-type uint16", {100: 19, 662: 25, 1173: 33, 1332: 23}, "raw records of uint16", []),
    ("nfdump_footer.csv", "--key-column sp", dict.fromkeys(range(50001, 50007), 1), "3 lines of footer", []),
    ("nfdump_footer.csv", "--key-column sa --skip-invalid --renumber n.csv", {0: 2, 1: 2, 2: 1, 3: 1},
        "0 rows skipped", ["192.0.2.10", "192.0.2.11", "192.0.2.12", "2001:db8::10"]),
    ("nfdump_footer.csv", "--key-column dp --weight-column ibyt", {443: 3001400, 53: 160, 4500: 12500000, 80: 900},
        "6 counted", []),
    ("stacks.folded", "--renumber n.csv", {0: 2, 1: 7, 2: 3, 3: 5, 4: 4, 5: 12, 6: 6}, "7 counted", ["sorter;main"]),
    ("stacks.folded", r"--key-regex '([^;]+) (\d+)$' --weight-column 2 --renumber n.csv",
        {0: 2, 1: 7, 2: 3, 3: 17, 4: 4, 5: 6}, r"(?s)\A(?!.*Warning)", ["main"]),
    ("zeek_conn.json", """--key-regex '"id.resp_p": *(\\d+)'""", {443: 3, 53: 1, 22: 1, 80: 1, 8080: 1},
        r"(?s)\A(?!.*Warning)", []),
]
IDS = [f"{name} {options[:14]}" for name, options, *_ in READ]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bench(name, options):
    return ["bench", "--events", str(CASES/name), *shlex.split(options)]


def replayed(words):
    """The counts of the stream that the command would replay."""
    with open_job(make_parser().parse_args(words)) as job:
        return {key: count for key, count in enumerate(job.spool.count().tolist()) if count}


def refusal(words, capsys):
    assert main(words) == 2
    line, = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("name, options, counts, printed, names", READ, ids=IDS)
def test_the_stream_that_is_replayed(capsys, name, options, counts, printed, names):
    assert replayed(bench(name, options)) == counts
    assert re.search(printed, capsys.readouterr().out)
    assert not names or list(load_names("n.csv").values())[:len(names)] == names


@pytest.mark.full
@pytest.mark.parametrize("name, options, counts, printed, _names", READ, ids=IDS)
def test_the_histogram_from_the_gateware(tmp_path, name, options, counts, printed, _names):
    result = command(*bench(name, options), "--memory", "ideal", "--schedule", "0-6", "--key-width", 19,
        "--weight-width", 24, "--output", "h.csv", "--report", "r.json", cwd=tmp_path)
    assert re.search(printed, result.stdout), result.stderr
    assert dict(Histogram.load("h.csv").items()) == counts
    skipped = sum(map(int, re.findall(r"(\d+) (?:row|line)s? skipped", result.stdout)))
    assert json.loads((tmp_path/"r.json").read_text())["skipped_rows"] == skipped


@pytest.mark.parametrize("name, options, message", [
    ("lackey_quiet.log",       "--key-column 2 --hex-keys", "the delimiter is in doubt: ',' and space.*--delimiter"),
    ("lackey_full.log",        "--key-column 2 --hex-keys", "the delimiter is in doubt: ',' and space.*--delimiter"),
    ("lackey_full.log",        "--key-column 2 --skip-invalid",   "the delimiter is in doubt"),
    ("lackey_quiet.log",       "--key-column 2 --renumber n.csv", "the delimiter is in doubt"),
    ("tshark_empty_first.tsv", "--key-column 1",            "line 1: the key is missing; --skip-invalid"),
    ("pixels_xy.csv",          "",                          "'y' is a coordinate.*--pack y:BITS,x:BITS"),
    ("pixels_xytot.csv",       "",                          "there are 3 columns.*--pack"),
    ("cooked.pcap",            "--raw-type uint8",          "this is a packet capture"),
    ("nfdump_scaled.txt",      "--key-column 7 --weight-column 9 --where 4=TCP --renumber n.csv",
        "line 2: '3.0 M' has been rounded.*nfdump -N"),
    ("nfdump_scaled.txt",      "--key-column 10",           "line 2: '3.0 M' has been rounded"),
    ("nfdump_scaled.txt",      r"--key-regex '-> +\S+[:.](\d+) +\d+ +(\d+)' --weight-column 2", "line 2: '3.0 M'"),
    ("perf_stacks.txt",        "--key-column 1 --hex-keys --renumber n.csv --skip-invalid", "call stacks.*-G -F ip"),
    ("stacks.folded",          "",                          "this is a list of folded stacks; --renumber"),
    ("zeek_conn.json",         "--key-column id.resp_p",    "this is JSON; pick a field with --key-regex"),
    ("spectrum.spe",           "--key-column 1 --skip-invalid", "this is an SPE spectrum"),
    ("timetags.ptu",           "",                          "this is a PicoQuant file; export"),
    ("decay_t3.ptu",           "--raw-type uint32",         "too wide.*But this is a PicoQuant file: its headers"),
    ("hits.tpx3",              "",                          "this is a raw Timepix3 file; export"),
    ("compass.BIN",            "",                          "this is a CoMPASS binary file; export"),
])
def test_refused(capsys, name, options, message):
    assert re.search(message, refusal(bench(name, options), capsys))


@pytest.mark.parametrize("name, options, kind", [
    ("timetags.ptu",    "--raw-type uint32 --key-shift 12",                "a PicoQuant file"),
    ("hits.tpx3",       "--raw-type uint64 --key-shift 44",                "a raw Timepix3 file"),
    ("compass.BIN",     "--raw-type uint16",                               "a CoMPASS binary file"),
    ("spectrum.spe",    r"--key-regex '^ +(\d+)'",                         "an SPE spectrum"),
    ("perf_stacks.txt", r"--key-regex '^\s+(\w+)' --hex-keys --renumber n.csv", "`perf script` with call stacks"),
    ("stacks.folded",   "--delimiter tab --renumber n.csv",                "a list of folded stacks"),
])
def test_a_reading_that_an_option_forces_gets_a_warning(capsys, name, options, kind):
    assert replayed(bench(name, options)) and f"\nWarning    this is {kind}: " in capsys.readouterr().out


def test_a_snapshot_that_declares_a_huge_array(capsys):
    assert "damaged" in refusal(["plot", str(CASES/"declares_huge.npz"), "-o", "h.png"], capsys)


@pytest.mark.parametrize("name, options, choices", [
    ("wide_addresses.trace", "--key-column 2",                                         2),
    ("wide_addresses.trace", "--key-column 2 --memory sdram --key-shift 2",            2),
    ("wide_addresses.trace", "--key-column 2 --key-width 12 --key-shift 12",           3),
    ("dinero.din",           "--key-column 2 --hex-keys --key-offset 0x400000",        2),
    ("spike.log",            "--key-column 3",                                         2),
    ("tshark_ip.tsv",        "--engine log --memory ddr3",                             2),
    ("pixels_xy.csv",        "--pack y:20,x:20",                                       2),
])
def test_each_piece_of_advice_for_a_wide_key_works(capsys, name, options, choices):
    advice = re.findall(r"(?:use|or) (--\S+ \S+?(?: --\S+ \S+?)?)(?:,| to)", refusal(bench(name, options), capsys))
    assert len(advice) == choices
    for each in advice:
        assert len(replayed(bench(name, f"{options} {each}"))) > 1


@pytest.mark.parametrize("options, message", [
    ("--renumber keys.csv",                    "keys.csv is the event file"),
    ("--renumber n.csv --output n.csv",        "--renumber and --output both name n.csv"),
    ("--renumber n.csv --output h.gif",        "h.gif: the name must end in"),
    ("--renumber n.csv --snapshot-at 9",       "past the stream's 2 events"),
    ("--renumber n.csv --weight-column 5",     "there is no column 5"),
    ("--renumber nowhere/n.csv",               "there is no folder"),
    ("--renumber n.npz",                       "must end in .csv or .txt"),
])
def test_a_command_that_is_refused_leaves_its_files_alone(tmp_path, capsys, options, message):
    (tmp_path/"keys.csv").write_text("7\n9\n")
    (tmp_path/"n.csv").write_text("earlier")
    assert message in refusal(["bench", "--events", "keys.csv", *options.split()], capsys)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"keys.csv": "7\n9\n", "n.csv": "earlier"}


def test_file_options_without_a_file(capsys):
    assert "--renumber goes with --events" in refusal(["bench", "--renumber", "n.csv"], capsys)
    replayed(["bench", "--count", "3", "--key-shift", "4"])
    assert capsys.readouterr().err == "note: --key-shift is ignored without --events\n"
