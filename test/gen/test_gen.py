# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`gen`: its YAML reader, its files, and the manual's pages about them."""

import codecs
import random
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from litex.gen.sim import run_simulation
from litex.soc.interconnect.axi import AXIInterface
from migen import Case, Cat, If, Module, Signal

from litex_conflation import protocol
from litex_conflation.cli.main import main
from litex_conflation.common import Config, UsageError
from litex_conflation.gen._keys import keys_for
from litex_conflation.gen.reference import manual_page
from litex_conflation.gen.settings import Settings, load_settings
from litex_conflation.gen.wires import as_wires
from litex_conflation.host import CSRMap
from litex_conflation.memory.axi import AXIMemory
from litex_conflation.toolchain import cache, tools
from test.helpers.host import page_check
from test.helpers.manual import code_blocks, run_example
from test.helpers.paths import ROOT

PAGE = "docs/standalone.md"
TINY = "core: queue\nkey_width: 4\nschedule: 0-2\n"


@pytest.fixture
def config(tmp_path, monkeypatch):
    """Writes config.yml into an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def write(content):
        (tmp_path/"config.yml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return "config.yml"
    return write


def gen(*arguments, cwd):
    """In a process of its own, as a user runs it."""
    subprocess.run([tools.require("litex_conflation"), "gen", *arguments], cwd=cwd, check=True, timeout=300)


def lint(verilog):
    """Verilator's complaints about this file. Those about the DSP models are not its business."""
    waiver = verilog.with_suffix(".vlt")
    waiver.write_text('`verilator_config\nlint_off -file "*/sim/verilog/*"\n')
    result = subprocess.run([tools.require("verilator"), "--lint-only", "-Wall", waiver, verilog,
        "-y", cache.PACKAGE/"sim"/"verilog"], capture_output=True, text=True, timeout=300)
    return result.returncode, result.stderr

# The YAML file ------------------------------------------------------------------------------------

CLEAN = "name: on\nkey_width: 16\nclk_freq: 133250000\nauto_init: false\naxi_origin: 4096\n"


@pytest.mark.parametrize("content", [
    CLEAN,
    CLEAN.replace("\n", "\r\n").encode("utf-16"),
    codecs.BOM_UTF8 + CLEAN.rstrip().encode(),
    ("# Zähler\n" + CLEAN).encode("cp1252"),
    "%YAML 1.2\n---\n" + CLEAN.replace(": ", ":\t") + "...\n",
    CLEAN + "---\n",
    "name: 'on'\nkey_width: +16 # Bits.\nclk_freq: 133.25e6\nauto_init: No\naxi_origin: 0x10_00\ndsp_budget: null\n",
    '{\n\t"name": "on", "key_width": 16, "clk_freq": 1.3325E+08, "auto_init": false, "axi_origin": 4096.0\n}',
])
def test_files_as_people_save_them(config, content):
    assert load_settings(config(content)) == Settings(
        name="on", config=Config(key_width=16), clk_freq=133_250_000, auto_init=False, axi_origin=4096)


@pytest.mark.parametrize("content, message", [
    ("name: a\nkey_widht: 8",                 "line 2: unknown key 'key_widht'; did you mean key_width?"),
    ("<<: {key_width: 8}",                    "unknown key '<<'"),
    ("key_width: 8\nkey_width: 8",            "line 2: key_width is given twice"),
    ("key_width: wide",                       "key_width must be a whole number, not 'wide'"),
    ("key_width: '8'",                        "key_width must be a whole number, not the quoted text '8'"),
    ("key_width: true",                       "key_width must be a whole number"),
    ("key_width: 8.5",                        "key_width must be a whole number"),
    ("key_width: 010",                        "key_width is '010', which may be meant as octal"),
    ("key_width: 33",                         "key_width is not valid: key width must be a whole number from 1 to 32"),
    ("key_width: [8]",                        "key_width must be one value, not a list"),
    ("key_width:",                            "key_width has no value"),
    ("memory: {type: axi}",                   "memory must be one value, not a mapping"),
    ("memory: ddr4",                          "memory must be one of axi, native, onchip"),
    ("queue: bloom",                          "queue must be one of"),
    ("schedule: 0-250-6",                     "schedule is not valid"),
    ("auto_init: 1",                          "auto_init must be true or false"),
    ("clk_freq: 100",                         "clk_freq must be a whole number from 1000000"),
    ("clk_freq: .inf",                        "clk_freq must be"),
    ("axi_data_width: 96",                    "axi_data_width must be a power of two from 32 to 1024"),
    ("base_address: 0x1000",                  "base_address must be a multiple of 0x8000"),
    ("axi_origin: 8",                         "axi_origin"),
    ("axi_address_width: 27",                 "axi_address_width"),
    ("memory: onchip\naxi_origin: 0",         "line 2: axi_origin has no meaning for a tracker with memory: onchip"),
    ("core: queue\nmemory: axi",              "line 2: memory has no meaning for core: queue"),
    ("name: ../up",                           "name must be a letter"),
    ("name: 'a(); $finish; //'",              "name must be a letter"),
    ('name: "a\\n"',                          "name must be a letter"),
    ("name: union",                           "name cannot be 'union'"),
    (TINY + "name: clk",                      "name cannot be 'clk'"),
    ("name: !!python/name:os.getcwd x",       "name must be a plain value"),
    ("!!python/object/apply:os.mkdir [made]", "must hold one YAML document"),
    ("a: 1\n---\nb: 2",                       "must hold one YAML document"),
    ("",                                      "must hold one YAML document"),
    ("key_width = 8",                         "lines of `key: value`"),
    ("name: a\n  key_width: 8",               "line 2: not valid YAML"),
    ("name: a\nqueue: \x07",                  "line 2: not valid YAML"),
    pytest.param("name: " + "["*600,          "nested too deeply", id="deep"),
    pytest.param("# Comment\n"*10_000,        "longer than", id="long"),
])
def test_refusals(config, tmp_path, capsys, content, message):
    assert main(["gen", config(content)]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert [file.name for file in tmp_path.iterdir()] == ["config.yml"]


def test_bad_paths(config, capsys):
    assert main(["gen", "missing.yml"]) == 2
    assert main(["gen", config(TINY), "--output-dir", "config.yml/out"]) == 2
    assert re.fullmatch("error: missing.yml: .*\nerror: config.yml/out cannot be a folder.*\n", capsys.readouterr().err)


def test_options_override_the_file(config, tmp_path):
    assert main(["gen", config(TINY), "--key-width", "17", "--weight-width", "3"]) == 0
    assert "`key` in bits 16:0, `weight` in bits 26:24" in (tmp_path/"build"/"conflation"/"conflation.md").read_text()


def test_on_chip_defaults(config):
    assert load_settings(config("memory: onchip")).config == Config(key_width=10, schedule="0-5")


@pytest.mark.parametrize("axi, options, message", [
    ({"data_width": 16},       {},                      "from 32 to 1024"),
    ({"clock_domain": "ui"},   {},                      "clock domain 'sys'"),
    ({"data_width": 512},      {"origin": 32},          "multiple of 0x40"),
    ({"address_width": 20},    {"origin": 2**20 - 16},  "end within 20-bit"),
    ({},                       {"depth": 0},            "depth"),
])
def test_bad_axi_memory(axi, options, message):
    with pytest.raises(UsageError, match=message):
        AXIMemory(Config(key_width=8), AXIInterface(**axi), **options)

# The Verilog --------------------------------------------------------------------------------------

def test_wires_do_what_the_statements_did():
    a, b, select = Signal(6), Signal((4, True)), Signal(3)

    def logic(x, y, z):
        return [
            z.eq(b),
            If(select[0], x[1:4].eq(a + 1), If(a[2:4], Cat(y, x)[3:8].eq(b))).Elif(~a[0], x.eq(-2)),
            Case(select, {2: y.eq(a), 5: [], "default": [Cat(z[6:], y[0]).eq(a >> 1)]}),
            If(b < 0, y[2].eq(1)),
        ]

    before, after = ([Signal(7, reset=0b1010101), Signal(5, reset=3), Signal(9)] for _ in range(2))
    module, wires = Module(), as_wires(logic(*after))
    module.comb += logic(*before) + wires
    assert len({wire.l for wire in wires}) == len(wires) and all(isinstance(wire.l, Signal) for wire in wires)

    def compare():
        chance = random.Random(1)
        for _ in range(300):
            yield Cat(a, b, select).eq(chance.getrandbits(13))
            yield
            assert (yield after) == (yield before)
    run_simulation(module, compare())


@pytest.mark.parametrize("sample", [
    pytest.param(path, marks=[pytest.mark.full]*(path.stem in ("axi", "flows", "hash", "queue")))
    for path in sorted((ROOT/"examples"/"gen").glob("*.yml"))], ids=lambda path: path.stem)
def test_samples_pass_the_lint(sample, tmp_path):
    assert main(["gen", str(sample), "--output-dir", str(tmp_path)]) == 0
    verilog, = tmp_path.glob("*.v")
    assert lint(verilog) == (0, "")
    text = verilog.read_text()
    assert re.findall(r"lint_off (\w+)", text) == re.findall(r"(?m)^\| `([A-Z]+)` \|", (ROOT/PAGE).read_text())
    assert set(re.findall(r"(?m)^(\w+) #\(", text)) == ({"DSP48E2"} if sample.stem == "queue" else set())
    assert "always @(*)" not in text

    # The reference's settings are complete, and can be used again.
    (tmp_path/"again.yml").write_text(code_blocks(verilog.with_suffix(".md"), "yaml")[0])
    assert load_settings(tmp_path/"again.yml") == load_settings(sample)


@pytest.mark.parametrize("name", ["run", "slack"])
def test_a_name_that_is_also_a_signals(config, tmp_path, name):
    assert main(["gen", config(f"{TINY}name: {name}"), "--output-dir", "."]) == 0
    assert lint(tmp_path/f"{name}.v") == (0, "")


def test_no_register_gets_its_first_value_in_its_declaration(config, tmp_path):
    """Verilator 5.052 warns of that as PROCASSINIT, which the lint with 5.006 cannot show."""
    assert main(["gen", config(TINY), "--output-dir", "."]) == 0
    declarations = re.findall(r"\breg\b[^;\n]*;", (tmp_path/"conflation.v").read_text())
    assert declarations and [line for line in declarations if "=" in line] == []


def test_the_input_for_a_plls_lock_is_used(config, tmp_path):
    settings = "memory: onchip\nkey_width: 2\nevent_clk_freq: 200e6\nwith_clock_locked: true\n"
    assert main(["gen", config(settings), "--output-dir", "."]) == 0
    text = (tmp_path/"conflation.v").read_text()
    assert re.search(r"input +wire +s_axis_clk_locked\b", text) and "= s_axis_clk_locked;" in text

# The manual ---------------------------------------------------------------------------------------

@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The output of the manual's own file and command."""
    folder = tmp_path_factory.mktemp("manual")
    (folder/"config.yml").write_text(code_blocks(PAGE, "yaml")[0])
    gen(*shlex.split(code_blocks(PAGE, "sh")[0])[2:], cwd=folder)
    return folder/"build"


def window_image(csr_map, **registers):
    window = np.zeros(0x2000, np.uint32)
    for name, value in registers.items():
        address, words = csr_map.register(f"flow_counter_{name}")
        window[address//4:address//4 + words] = [value >> 32*i & 0xffffffff for i in reversed(range(words))]
    return window


def test_equal_settings_give_equal_files(built, tmp_path):
    gen(built.parent/"config.yml", "--output-dir", "other place", cwd=tmp_path)
    for name in ("flow_counter.v", "flow_counter.md", "flow_counter.h", "csr.csv"):
        assert (built/name).read_bytes() == (tmp_path/"other place"/name).read_bytes()


def test_the_constraints_name_what_exists(built):
    text = (built/"flow_counter.v").read_text()
    assert re.search(r'async_reg = "true" \*\)\nreg \[1:0\] cdc_reset;', text)
    assert re.search(r'async_reg = "true" \*\)\nreg .* cdc_first', text)
    assert re.search(r"input +wire +s_axis_clk,", text)


@pytest.mark.parametrize("compiler", [["gcc", "-std=c99"], ["g++", "-x", "c++"]])
def test_c_example(built, tmp_path, compiler):
    (tmp_path/"example.c").write_text(code_blocks(PAGE, "c")[0])
    subprocess.run([*compiler, "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", f"-I{built}", "-I.",
        ROOT/"test"/"data"/"gen_header_main.c", "-o", "example"], cwd=tmp_path, check=True)

    csr_map = CSRMap.load(built/"csr.csv")
    entries = [(0, 1), (77, 2**12), (2**20 - 1, 2**48 - 2)]
    window  = window_image(csr_map, owner=300, status=protocol.State.HELD, snapshot_events=2**40 + 5,
        page=protocol.pack("page", entries=3, planes=3, busy=0, valid=1, more=0), page_check=page_check(entries, 20))
    for index, (key, count) in enumerate(entries):
        for plane in range(3):
            place = csr_map.regions["flow_counter_page"]//4 + plane*protocol.PAGE_STRIDE + index
            window[place] = (count << 20 | key) >> 32*plane & 0xffffffff
    output = subprocess.run([tmp_path/"example"], input=window.tobytes(), capture_output=True, check=True, timeout=60)
    release = protocol.pack("command", opcode=protocol.Command.RELEASE, token=300)
    assert [tuple(map(int, line.split())) for line in output.stdout.splitlines()] == [*entries, (release, 2**40 + 5)]


def test_python_example(built, tmp_path):
    csr_map = CSRMap.load(built/"csr.csv")
    window_image(csr_map, identity=protocol.IDENTITY, version=protocol.VERSION_MAJOR << 8, config=20, events=2**33,
        dropped=2**32 + 2, build=csr_map.constants["flow_counter_build_id"], page_address=0x4000).tofile(
        tmp_path/"device")
    code   = code_blocks(PAGE, "python")[0].replace("/dev/uio0", str(tmp_path/"device")).replace("build", str(built))
    status = run_example(code)["status"]
    assert (status.events, status.dropped) == (2**33, 2**32 + 2)


@pytest.mark.parametrize("keys, cause", [
    ("data_width: 64",                "line 1: data_width has a meaning only for core: flows"),
    ("core: flows\nkey_width: 64",    "line 2: key_width follows from core: flows"),
    ("core: flows\ndata_width: 48",   "line 2: data_width must be a power of two from 8 to 512"),
    ("core: flows\nmemory: onchip",   "needs a DRAM"),
])
def test_keys_that_do_not_suit_a_flow_meter(tmp_path, capsys, keys, cause):
    (tmp_path/"a.yml").write_text(keys)
    assert main(["gen", str(tmp_path/"a.yml"), "--output-dir", str(tmp_path)]) == 2 and cause in capsys.readouterr().err


def test_channels_that_the_memory_lacks_are_not_recorded(tmp_path, capsys):
    (tmp_path/"a.yml").write_text("memory: onchip\nkey_width: 2\nchannels: 4\n")
    assert main(["gen", str(tmp_path/"a.yml"), "--output-dir", str(tmp_path)]) == 0
    assert "channels is ignored" in capsys.readouterr().err
    assert "channels:" not in (tmp_path/"conflation.md").read_text()


def test_every_key_is_listed():
    table = (ROOT/PAGE).read_text().split("## Keys")[1].split("##")[0]
    keys  = keys_for(None).keys() - {"rest"} # That is the option of the tests' own engine.
    assert {key for row in re.findall(r"(?m)^\| (`.*?) \|", table) for key in re.findall(r"\w+", row)} == keys


def test_the_register_page_is_current():
    assert (ROOT/"docs"/"registers.md").read_text() == manual_page(), (
        f"run: {sys.executable} -m litex_conflation.gen.reference > docs/registers.md")
