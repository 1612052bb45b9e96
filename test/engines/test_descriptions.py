# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""An engine from outside the package, with an option of its own, is usable from every tool. So is a tracker option."""

import dataclasses
import json
import os
import re
import shutil

import numpy as np
import pytest

from litex_conflation.cli.core_options import tracker_arguments
from litex_conflation.cli.main import main, make_parser
from litex_conflation.common import Config, TrackerOptions, UsageError, option
from litex_conflation.common._options import options_of
from litex_conflation.engines import EngineDescription, make_config, register_engine
from litex_conflation.engines.log import LogEngine
from litex_conflation.gen.settings import load_settings
from litex_conflation.host.views.text import describe_core
from litex_conflation.sim.streams import make_pattern
from litex_conflation.sim.system import System
from litex_conflation.sizing._design import MeasuredSoC
from litex_conflation.sizing._families import FAMILIES
from litex_conflation.sizing._measure import labelled_verilog
from litex_conflation.soc import add_tracker
from test.helpers import second_engine, systems
from test.helpers.bench import open_bench
from test.helpers.commands import command, python
from test.helpers.dram import make_soc
from test.helpers.manual import code_blocks
from test.helpers.second_engine import OneAtATime, SerialConfig

OPTIONS = ["--engine", "serial", "--key-width", 11, "--weight-width", 3, "--memory", "onchip"] # Of SECOND_ENGINE.


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The engine's file in a folder on the path, with the entry point that pip would write for it."""
    (folder := tmp_path/"site"/"serial_engine-1.0.dist-info").mkdir(parents=True)
    (folder/"METADATA").write_text("Metadata-Version: 2.1\nName: serial_engine\nVersion: 1.0\n")
    (folder/"entry_points.txt").write_text("[litex_conflation.engines]\nserial = serial_engine:OneAtATime\n")
    monkeypatch.setenv("PYTHONPATH", str(folder.parent), prepend=os.pathsep)
    return shutil.copyfile(second_engine.__file__, folder.parent/"serial_engine.py")

# An engine ----------------------------------------------------------------------------------------

@pytest.mark.parametrize("engine", ["serial", OneAtATime], ids=["name", "class"])
@pytest.mark.parametrize("dram", [False, True])
def test_add_tracker(engine, dram, caplog):
    soc = make_soc(dram=dram)
    with caplog.at_level("INFO"):
        add_tracker(soc, engine=engine, rest=7)
    assert type(soc.tracker.engine) is OneAtATime and re.search(r"Engine +: OneAtATime\n", caplog.text)
    assert soc.tracker.config == SerialConfig(key_width=18 if dram else 10, rest=7)


def test_bench(installed, tmp_path):
    result = command("bench", *OPTIONS, "--rest", 2, "--count", 3000, "--output", "h.csv", "--report", "r.json",
        cwd=tmp_path)
    assert result.stdout.startswith("serial engine on onchip"), result.stderr
    (keys, weights), = make_pattern("uniform", count=3000, key_width=11, weight_width=3)
    saved = np.loadtxt(tmp_path/"h.csv", int, delimiter=",", skiprows=1)
    assert np.array_equal(np.bincount(saved[:, 0], saved[:, 1]), np.bincount(keys, weights))
    # An update is on its way for five clocks, and the next can start in the sixth, or after the rest.
    assert json.loads((tmp_path/"r.json").read_text())["cycles"]//3000 == 6 + 2


def test_gen(installed, tmp_path):
    (tmp_path/"a.yml").write_text("engine: serial\nrest: 200\nmemory: onchip\nkey_width: 4\n")
    for folder, flags, rest in [("file", [], 200), ("flag", ["--rest", 199], 199)]:
        result = command("gen", "a.yml", "--output-dir", folder, *flags, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        assert re.search(rf"resting <= 8'd{rest};", (tmp_path/folder/"conflation.v").read_text())
        settings = re.search(r"(?s)```yaml\n(.*?)```", (tmp_path/folder/"conflation.md").read_text())[1]
        (tmp_path/"b.yml").write_text(settings)
        assert "schedule" not in settings
        assert load_settings(tmp_path/"b.yml").config == SerialConfig(key_width=4, rest=rest)


@pytest.mark.parametrize("engine, own", [
    ("serial",     ["engine"]),
    ("log",        ["sorters, log and tile", "intake"]),
    ("conflation", ["feeders", "dispatcher and backlogs", "intake", "queue"]),
])
def test_resources_finds_the_parts(engine, own):
    soc = MeasuredSoC(FAMILIES["ice40"], "axi")
    soc.add(add_tracker, engine=engine, key_width=4, counter_width=16, schedule="0-2")
    verilog = labelled_verilog(soc)["top.v"]
    assert list(soc.parts()) == ["registers and control", *own, "scheduler", "scan", "page", "memory back end"]
    assert set(re.findall(r"PART(\d+)_", verilog)) == set(map(str, range(len(own) + 5)))


def test_the_help_and_the_host_name_it(capsys):
    with pytest.raises(SystemExit):
        main(["bench", "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    assert "serial updates one counter at a time" in shown and "--rest N Serial engine: Clocks in which" in shown
    with open_bench(systems.SECOND_ENGINE) as bench:
        assert "other engine" in describe_core("tracker", bench.driver.config)


@pytest.mark.parametrize("words, cause", [
    ("bench --engine serial --rest 256", "rest must be a whole number from 0 to 255, not 256"),
    ("bench --engine log --rest 1",      "rest = 1 needs the serial engine, and this core has the log engine"),
    ("bench --engine serial --sorters 2", "sorters = 2 needs the log engine, and this core has the serial engine"),
    ("resources --engine serial",        "the serial engine has none"),
    ("gen a.yml",                        "a.yml, line 2: rest is not valid"),
    ("gen b.yml",                        "b.yml, line 1: key_width is not valid: the log engine's key width"),
])
def test_a_bad_option_gets_one_line(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path/"a.yml").write_text("engine: serial\nrest: 256\n")
    (tmp_path/"b.yml").write_text("key_width: 29\nengine: log\n")
    assert main(words.split()) == 2
    assert cause in (error := capsys.readouterr().err) and error.count("\n") == 1


def test_an_edit_to_its_file_is_not_hidden_by_the_build_cache(installed):
    # The engine's module imports the simulation, so it is half loaded when that looks for the engines.
    code = """
import serial_engine
from litex_conflation.sim._digest import system_digest
print(system_digest(serial_engine.System(serial_engine.SerialConfig(key_width=4), "onchip")))"""
    installed.write_text("from litex_conflation.sim.system import System\n" + installed.read_text())
    before = python("-c", code)
    installed.write_text(installed.read_text().replace("resting - 1", "resting - 2 + 1"))
    assert before.stderr == "" and python("-c", code).stdout != before.stdout


def test_a_broken_package_leaves_the_other_engines_usable(installed, tmp_path):
    installed.write_text("import something_that_is_missing\n")
    result = command("bench", "--engine", "serial", cwd=tmp_path)
    assert "serial_engine:OneAtATime cannot be used: No module named" in result.stderr
    assert "Traceback" not in result.stderr and re.search(r"choose from '?conflation'?, '?log'?, ", result.stderr)


@pytest.mark.parametrize("attributes, cause", [
    (None,                                                   "needs an EngineDescription"),
    ({"name": "mine", "help": ""},                           "must set `config`"),
    ({"name": "My Own", "help": "", "config": SerialConfig}, "lower-case identifier"),
    ({"name": "log", "help": "", "config": SerialConfig},    "already an engine called log"),
    ({"name": "mine", "help": "", "config": Config},         "a subclass of its own"),
])
def test_a_bad_description_is_refused(attributes, cause):
    description = attributes and type("Mine", (EngineDescription,), attributes)()
    with pytest.raises(UsageError, match=cause):
        register_engine(type("MyEngine", (), {"description": description}))


def test_a_subclass_keeps_the_description_of_its_engine():
    class Mine(LogEngine):
        description = "An attribute that a program for release 0.2 was free to have."

    soc = make_soc(dram=True)
    add_tracker(soc, engine=Mine, key_width=8, log_size=2**16)
    assert soc.tracker.config == make_config(engine="log", key_width=8, log_size=2**16, sorters=1)


def test_a_subclass_can_give_an_option_another_default():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Mine(Config):
        key_width: int = 8
        schedule:  str = "0-3"

    assert Mine().schedule.gap == 3
    with pytest.raises(UsageError, match="key width must be"):
        Mine(key_width=33)


@pytest.mark.parametrize("values, wrong", [((1, 2, 4), True), ((1, 2, 4), 2.0), (("a", "b"), "c"), (range(2), None)])
def test_only_the_declared_values_pass(values, wrong):
    Mine = dataclasses.make_dataclass("Mine", [("own", object, option(values[0], "", values=values))], bases=(Config,),
        frozen=True)
    assert Mine(own=values[1]).own == values[1]
    with pytest.raises(UsageError, match=f"own must be .*, not {wrong!r}"):
        Mine(own=wrong)


def test_the_manual_quotes_the_engines_file():
    with open(second_engine.__file__, encoding="utf-8") as file:
        source = file.read()
    quoted = code_blocks("docs/development.md", "python")[0]
    assert "class SerialConfig" in quoted and all(line in source for line in quoted.splitlines() if "..." not in line)

# A tracker option ---------------------------------------------------------------------------------

@pytest.mark.parametrize("name", options_of(TrackerOptions))
def test_a_tracker_option_is_everywhere(name, tmp_path):
    declared = options_of(TrackerOptions)[name]
    given    = {name: not declared.default} if declared.is_switch else {name: 2**16, "with_frames": True}
    flags    = [declared.flag] if declared.is_switch else [declared.flag, "64K", "--with-frames"]

    commands = [["gen", "a.yml"], ["resources"]]
    if name not in ("with_backpressure", "auto_init"):
        commands += [["sim"], ["bench"]]
    for words in commands:
        assert tracker_arguments(make_parser().parse_args([*words, *flags])) == given

    (tmp_path/"a.yml").write_text("".join(f"{key}: {value}\n" for key, value in given.items()))
    add_tracker(soc := make_soc(), key_width=4, **given)
    for options in (load_settings(tmp_path/"a.yml"), System(Config(key_width=4), **given), soc.tracker.options):
        assert getattr(options, name) == given[name]


@pytest.mark.full
def test_a_bench_without_statistics_still_has_its_rate(tmp_path):
    result = command("bench", "--memory", "onchip", "--key-width", 8, "--no-statistics", "--count", 5000,
        "--report", "r.json", cwd=tmp_path)
    report = json.loads((tmp_path/"r.json").read_text())
    assert 5000 < report["cycles"] < 5050 and report["memory_writes"] == 0
    assert "Limit      not known" in result.stdout and "Merged" not in result.stdout
