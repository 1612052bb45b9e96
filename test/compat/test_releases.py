# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Each release's own programs and files, against today's package and today's core."""

import argparse
import dataclasses
import json
import re
import subprocess
import sys

import numpy as np
import pytest

from litex_conflation.cli.core_options import add_core_options, core_arguments
from litex_conflation.cli.main import main
from litex_conflation.cli.target import TargetParser
from litex_conflation.common import Config
from litex_conflation.gen.settings import load_settings
from litex_conflation.host import CSRMap, Histogram
from litex_conflation.sim.system import System
from test.helpers.bench import open_bench
from test.helpers.boards import ULX3S, VCU118, VCU118_FLAGS, assert_firmware_in_gateware, project
from test.helpers.captures import frame, write_pcap
from test.helpers.commands import command, python
from test.helpers.manual import run_example
from test.helpers.releases import RELEASED_COMMAND, RELEASES, files_of
from test.helpers.soc import SOC_OPTIONS, replay

full = pytest.mark.full

KEYS   = np.arange(5000)**2 % 4093
COUNTS = np.bincount(KEYS, minlength=4096)


@pytest.fixture(params=RELEASES)
def release(request):
    return files_of(request.param)


def run(*words, cwd):
    return python(*words, cwd=cwd).stdout

# Host tools and cores -----------------------------------------------------------------------------

def test_its_host_tool_reads_todays_core(release, soc, tmp_path):
    def released(*words):
        return run("-c", RELEASED_COMMAND, release, *words, "--port", soc.port, "--csr-csv", soc.csr_csv,
            "--timeout", 120, cwd=tmp_path)

    replay(soc, KEYS)
    assert "fabric queue of 6" in released("status")
    released("snapshot", "--output", "h.json")
    released("snapshot", "--clear", "--log", "log")
    for file in (tmp_path/"h.json", tmp_path/"log"/"tracker-run001-interval000000.npz"):
        assert np.array_equal(Histogram.load(file), COUNTS)
    assert released("snapshot") == "key,count\n"

    # Today's tool goes on with that log.
    replay(soc, KEYS)
    result = command("snapshot", "--clear", "--log", "log", "--port", soc.port, "--csr-csv", soc.csr_csv,
        "--timeout", 120, cwd=tmp_path)
    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    assert np.array_equal(Histogram.load(tmp_path/"log"/"tracker-run001-interval000001.npz"), COUNTS)


@pytest.mark.full
def test_todays_host_tool_reads_its_core(release, tmp_path):
    np.savetxt(tmp_path/"keys.txt", KEYS, "%d")
    serve = [sys.executable, "-u", "-c", RELEASED_COMMAND, release, "sim", *SOC_OPTIONS, "--serve", "--port", "0",
        "--events", "keys.txt", "--report", "r.json"] # With a report, the stream has ended before the port opens.
    with subprocess.Popen(serve, cwd=tmp_path, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as sim:
        try:
            port = next(found[1] for line in sim.stdout if (found := re.match(r"Serving on [\d.]+:(\d+)", line)))
            for words in (["status"], ["snapshot", "--clear", "--output", "h.npz"], ["init"]):
                result = command(*words, "--port", port, "--csr-csv", "build/sim", "--timeout", 120, cwd=tmp_path)
                assert result.returncode == 0, result.stderr
        finally:
            sim.terminate()
    assert np.array_equal(Histogram.load(tmp_path/"h.npz"), COUNTS)


@full
def test_a_folder_of_its_frames_opens(tmp_path):
    np.savetxt(tmp_path/"keys.txt", KEYS, "%d")
    run("-c", RELEASED_COMMAND, files_of("0.2"), "bench", *SOC_OPTIONS, "--events", "keys.txt", "--frame-events", 2000,
        "--frames", "frames", cwd=tmp_path)
    frames = [Histogram.load(file) for file in sorted((tmp_path/"frames").glob("*.npz"))]
    assert [frame.total for frame in frames] == [2000, 3000] # The second is late, and grows.
    assert np.array_equal(sum(map(np.asarray, frames)), COUNTS)
    assert main(["export", str(tmp_path/"frames"), "--output", str(tmp_path/"run.nxs")]) == 0


def test_its_samples_for_gen_mean_the_same(release, tmp_path):
    samples = sorted(release.glob("examples/gen/*.yml"))
    theirs  = run("-c", """
import dataclasses, json, sys
sys.path.insert(0, sys.argv[1])
from litex_conflation.gen.settings import load_settings
print(json.dumps([dataclasses.asdict(load_settings(path)) for path in sys.argv[2:]]))
""", release, *samples, cwd=tmp_path)
    assert len(samples) >= 4
    for sample, then in zip(samples, json.loads(theirs), strict=True):
        now = json.loads(json.dumps(dataclasses.asdict(load_settings(sample))))
        if release == files_of("0.1") and then["memory"] == "onchip": # Its default schedule has been shorter since 0.2.
            then["config"]["schedule"] = {"gaps": [0, 5]}
        assert then.pop("config").items() <= now["config"].items() and then.items() <= now.items()

# Its gateware, as a user's own copy ---------------------------------------------------------------

@dataclasses.dataclass(frozen=True)
class CopiedEngineSystem(System):
    source: str = "" # Of the engine's module. As a field, it is part of the key of the cached build.

    @property
    def engine_class(self):
        return run_example(self.source)["ConflationEngine"]


@pytest.mark.parametrize("version, file", [
    ("0.1", "tracker/engine.py"), pytest.param("0.2", "engines/conflation/engine.py", marks=full)], ids=["0.1", "0.2"])
def test_a_copy_of_its_engine_counts_in_todays_tracker(version, file):
    source = (files_of(version)/"litex_conflation"/file).read_text(encoding="utf-8")
    with open_bench(CopiedEngineSystem(Config(key_width=12, schedule="0-6"), "onchip", source=source)) as bench:
        bench.restart()
        bench.play(KEYS)
        bench.run(1000)
        first = bench.histogram(clear=True)
        bench.finish()
        assert 0 < first.sum() < len(KEYS) and np.array_equal(first + bench.histogram(), COUNTS)

# Its scripts, unchanged, on today's package -------------------------------------------------------

@pytest.mark.parametrize("is_first", [True, False])
def test_a_scripts_own_flag_has_priority_over_a_newer_one(is_first):
    parser = argparse.ArgumentParser()
    steps  = [lambda: parser.add_argument("--sorters", dest="mine"), lambda: add_core_options(parser)]
    for step in steps if is_first else steps[::-1]:
        step()
    args = parser.parse_args(["--sorters", "many", "--key-width", "9"])
    assert args.mine == "many" and core_arguments(args) == {"key_width": 9}


def test_so_has_a_targets():
    board  = pytest.importorskip("litex_boards.platforms.radiona_ulx3s")
    parser = TargetParser(platform=board.Platform, description="", queues=["fabric"], sys_clk_freq=1e8, baudrate=9600)
    parser.add_target_argument("--no-backpressure", action="store_true")
    args = parser.parse_args(["--no-backpressure"])
    assert args.no_backpressure and not hasattr(args, "with_backpressure")


def test_its_scripts_start(release, tmp_path):
    scripts = sorted([*release.glob("examples/*.py"), *release.glob("targets/*.py")])
    assert len(scripts) >= 6
    for script in scripts:
        assert run(script, "--help", cwd=tmp_path).startswith("usage: ")


@pytest.mark.full
@pytest.mark.parametrize("script, arguments, expected", [
    ("examples/demo.py",         [],                              "Both agree"),
    ("examples/profiler.py",     [],                              "bubble_sort"),
    ("examples/flow_counter.py", ["one.pcap"],                    "60  TCP 10.0.0.1:1000 > 192.0.2.1:443"),
    ("targets/sim.py",           [*SOC_OPTIONS, "--count", 1000], "exact: it equals numpy's count"),
], ids=["demo", "profiler", "flow_counter", "sim"])
def test_its_simulations_run(release, tmp_path, script, arguments, expected):
    write_pcap(tmp_path/"one.pcap", [frame(6, 1, (1000, 443), 60)])
    assert expected in run(release/script, *arguments, cwd=tmp_path)


@pytest.mark.full
@pytest.mark.parametrize("target, flags", [(ULX3S, ()), *((VCU118, flags) for flags in VCU118_FLAGS.values())],
    ids=["ulx3s", *VCU118_FLAGS])
def test_its_targets_write_their_projects(release, tmp_path, target, flags):
    run(release/"targets"/f"{target}.py", "--build", "--no-compile-gateware", "--output-dir", ".", *flags, cwd=tmp_path)
    assert_firmware_in_gateware(tmp_path, target)
    assert CSRMap.load(tmp_path/"csr.csv").registers == CSRMap.load(project(target, *flags)/"csr.csv").registers
