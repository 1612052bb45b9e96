# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`litex_conflation sim`, run as a user would run it."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from litex_conflation.common import UsageError
from litex_conflation.sim.soc import TrackerSoC
from litex_conflation.sim.soc.build import build_soc
from litex_conflation.sim.soc.flags import Flags
from test.helpers.commands import SIM
from test.helpers.paths import outside
from test.helpers.soc import SOC_OPTIONS, SOC_SYSTEM


def sim(*arguments, cwd, status=0, command=SIM, **environment):
    result = subprocess.run([*command, *map(str, arguments)], cwd=cwd, env=os.environ | environment, text=True,
        capture_output=True, stdin=subprocess.DEVNULL, timeout=3600)
    assert result.returncode == status, result.stderr
    return result


def as_csv(events):
    """What --output must hold for these rows of a key, or of a key and a weight."""
    events = np.asarray(events, np.int64).reshape(len(events), -1 if len(events) else 1)
    counts = np.bincount(events[:, 0], events[:, 1] if events.shape[1] == 2 else None).astype(np.int64)
    return "key,count\n" + "".join(f"{key},{counts[key]}\n" for key in np.flatnonzero(counts))


def check_results(folder, events, asked):
    report = json.loads((folder/"r.json").read_text())
    assert (folder/"h.csv").read_text() == as_csv(events)
    assert report["events"] == len(events) and len(report["snapshots"]) == len(asked)
    for snapshot, at_least in zip(report["snapshots"], asked, strict=True):
        assert at_least <= snapshot["events"] <= len(events)
        assert Path(snapshot["file"]).read_text() == as_csv(events[:snapshot["events"]])


def load_trace(name):
    lines = [line for line in outside(f"traces/{name}").read_text().splitlines() if line[:1].isdigit()]
    return np.loadtxt(lines, dtype=np.int64, delimiter=",")

# Counting -----------------------------------------------------------------------------------------

def test_a_file_is_counted_without_a_rebuild_in_a_folder_with_spaces(soc_build, tmp_path):
    folder = tmp_path/"my runs #1"
    (folder/"out dir").mkdir(mode=0o750, parents=True)
    keys = np.random.default_rng(1).zipf(1.2, 5000) % 4096
    np.savetxt(folder/"keys.txt", keys, fmt="%d")
    result = sim(*SOC_OPTIONS, "--events", "keys.txt", "--snapshot-at", 1000, "--output", "h.csv", "--report", "r.json",
        "--output-dir", "out dir", cwd=folder, TMPDIR=str(folder), PATH=os.path.dirname(shutil.which("verilator"))
        + os.pathsep + os.path.dirname(shutil.which("gcc")))

    check_results(folder, keys, [1000])
    assert (folder/"out dir"/"csr.csv").is_file() and (folder/"out dir").stat().st_mode & 0o777 == 0o750
    assert "Compiling" not in result.stderr
    assert re.search(rf"(?m)^ +0 +255 +{np.sum(keys < 256)} #+$", result.stdout), "the firmware's chart is missing"
    assert not list(folder.glob("litex_conflation-*"))


def test_an_empty_file_gives_an_empty_histogram(soc_build, tmp_path):
    (tmp_path/"none.txt").touch()
    sim(*SOC_OPTIONS, "--events", "none.txt", "--output", "h.csv", "--report", "r.json", cwd=tmp_path)
    check_results(tmp_path, [], [])


def test_other_firmware_needs_no_other_simulator(soc_build, tmp_path):
    def make_soc():
        soc = TrackerSoC(SOC_SYSTEM, **Flags.parse([]).soc)
        soc.firmware_sources = [tmp_path/"main.c"]
        return soc

    (tmp_path/"main.c").write_text("int main(void) { return 0; }\n")
    assert build_soc(make_soc, tmp_path/"build").simulator == soc_build.simulator


@pytest.mark.full # In `make test`, the demo runs the same SoC.
def test_the_papers_queue_on_ddr4_counts_a_real_trace(tmp_path):
    events = load_trace("web_requests.txt")
    sim("--events", outside("traces/web_requests.txt"), "--queue", "dsp48e2", "--schedule", "0-6-250",
        "--memory", "ddr4", "--snapshot-at", 30000, "--output", "h.csv", "--report", "r.json", cwd=tmp_path)
    check_results(tmp_path, events, [30000])


@pytest.mark.full
@pytest.mark.parametrize("trace, options", [
    ("web_requests.txt", "--memory rldram3 --event-clk-freq 375e6 --key-width 15"),
    ("book_words.txt",   "--memory rldram3 --event-clk-freq 375e6 --key-width 15"),
    ("flow_bytes.csv",   "--memory rldram3 --event-clk-freq 375e6"),
    ("book_words.txt",   "--memory sdram --schedule 0-6-30"),
    ("flow_bytes.csv",   "--memory ideal --queue cam --cpu-variant lite --bus-standard axi-lite"),
])
def test_other_systems(trace, options, tmp_path):
    events = load_trace(trace)
    sim("--events", outside(f"traces/{trace}"), *options.split(), "--snapshot-at", 1000, "--snapshot-at", 4000,
        "--output", "h.csv", "--report", "r.json", cwd=tmp_path)
    check_results(tmp_path, events, [1000, 4000])


@pytest.mark.full
def test_trace_holds_the_window_and_both_clocks(tmp_path):
    sim("--key-width", 4, "--schedule", "0-2", "--memory", "onchip", "--event-clk-freq", "375e6", "--count", 10,
        "--trace", "--trace-start", "1e6", "--trace-end", "2e6", cwd=tmp_path)
    waveform = (tmp_path/"build"/"sim"/"gateware"/"sim.vcd").read_text()
    times    = [int(time) for time in re.findall(r"(?m)^#(\d+)$", waveform)]
    assert 1e6 - 8000 <= times[0] <= 1e6 + 8000 and 2e6 - 8000 <= times[-1] <= 2e6 + 8000
    for clock, rises in (("sys_clk", 125), ("event_clk", 375)):
        code = re.search(rf"\$var wire +1 (\S+) {clock} ", waveform)[1]
        assert waveform.count(f"\n1{code}\n") == pytest.approx(rises, abs=1)


@pytest.mark.full
def test_an_fst_trace_is_kept_and_closed(tmp_path):
    for _ in range(2):
        sim("--key-width", 4, "--schedule", "0-2", "--memory", "onchip", "--count", 10, "--trace-fst",
            "--trace-end", "2e6", cwd=tmp_path)
        header = (tmp_path/"build"/"sim"/"gateware"/"sim.fst").read_bytes()[:25]
        assert int.from_bytes(header[17:], "big") == pytest.approx(2e6, abs=8000) # The end time, set at the close.

# Refusals -----------------------------------------------------------------------------------------

@pytest.mark.parametrize("arguments, cause", [
    ("--events keys.txt --key-width 4", "line 2"),
    ("--events bad.txt",                "line 2"),
    ("--schedule 0-6-6",                "must rise"),
    ("--port 1234",                     "goes with --serve"),
    ("--serve --port 65536",            "port must be"),
    ("--frobnicate",                    "unrecognized arguments: --frobnicate"),
])
def test_bad_input_gets_one_line_before_any_build(arguments, cause, tmp_path):
    (tmp_path/"keys.txt").write_text("1\n16\n")
    (tmp_path/"bad.txt").write_text("1\nseven\n")
    line, = sim(*arguments.split(), cwd=tmp_path, status=2).stderr.splitlines()
    assert line.startswith("error: ") and cause in line


@pytest.mark.parametrize("words, cause", [
    ("--with-sdram",         "--memory chooses"),
    ("--with-ethernet",      "network"),
    ("--with-jtagremote",    "network"),
    ("--with-sdcard",        "cannot be used here"),
    ("--uart-name stub",     "serial link"),
    ("--csr-data-width 8",   "32-bit"),
    ("--cpu-type z80",       "one of LiteX's CPUs"),
    ("--cpu-type None",      "one of LiteX's CPUs"),
    ("--trace-start soon",   "--trace-start must be a whole number"),
    ("--trace-end inf",      "--trace-end must be a whole number"),
    ("--threads 0",          "--threads must be a whole number"),
    ("--opt-level O1;true",  "--opt-level must be"),
])
def test_flags_that_cannot_work_are_refused_by_name(words, cause):
    with pytest.raises(UsageError, match=cause):
        Flags.parse(words.split())


@pytest.mark.parametrize("arguments, status, cause", [
    ("--cpu-variant huge", 2, "huge"), ("--bus-standard pci", 2, "pci"), ("--cpu-type picorv32", 1, "pythondata"),
])
def test_what_litex_refuses_gets_one_line(arguments, status, cause, tmp_path):
    if "picorv32" in arguments and any(Path(folder, "pythondata_cpu_picorv32").exists() for folder in sys.path):
        pytest.skip("that CPU is installed")
    errors = sim(*SOC_OPTIONS, "--count", 1, *arguments.split(), cwd=tmp_path, status=status).stderr
    assert "Traceback" not in errors and re.match(f"error: .*{cause}", errors.splitlines()[-1])


@pytest.mark.parametrize("missing, cause", [("verilator", "verilator is not on PATH"), ("riscv", "no GCC for")])
def test_a_missing_tool_is_named_before_long_work(missing, cause, tmp_path):
    (tools := tmp_path/"bin").mkdir()
    for folder in map(Path, os.environ["PATH"].split(os.pathsep)):
        for tool in folder.glob("*"):
            if not tool.name.startswith(missing) and not os.path.lexists(tools/tool.name):
                (tools/tool.name).symlink_to(tool.absolute())
    line, = sim("--count", 1, cwd=tmp_path, status=1, PATH=str(tools),
        LITEX_CONFLATION_CACHE=str(tmp_path/"cache")).stderr.splitlines()
    assert cause in line


def test_a_port_in_use_is_refused_even_if_it_could_be_shared(tmp_path):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as other:
        port  = other.getsockname()[1]
        line, = sim("--serve", "--port", port, cwd=tmp_path, status=1).stderr.splitlines()
    assert f"cannot use port {port}" in line
