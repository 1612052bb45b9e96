# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The DSP48 simulation models: against recordings of the vendor's own, and what they refuse."""

import csv
import json
import subprocess

import pytest

from litex_conflation.toolchain import tools
from test.helpers.paths import DSP_MODELS, outside

PRIMITIVES = ("DSP48E2", "DSP48E1")
OUTPUTS    = ("P", "PCOUT", "PATTERNDETECT", "ACOUT", "BCOUT")
INPUTS     = ("A", "B", "ACIN", "BCIN", "C", "PCIN", "OPMODE", "ALUMODE", "INMODE", "CARRYIN", "CARRYINSEL",
    "CEA1", "CEA2", "CEB1", "CEB2", "CEC", "CECTRL", "CEP", "RSTA", "RSTB", "RSTC", "RSTCTRL", "RSTP")
SUPPORTED  = {
    "USE_MULT": "NONE", "USE_PATTERN_DETECT": "PATDET", "SEL_PATTERN": "C", "OPMODEREG": 0,
    **dict.fromkeys(["ADREG", "ALUMODEREG", "CARRYINREG", "CARRYINSELREG", "DREG", "INMODEREG", "MREG"], 0),
}


def simulate(primitive, attributes, rows, folder):
    """Apply each row of hexadecimal inputs before a clock edge, and print the outputs after it."""
    settings = ", ".join(f'.{name}("{value}")' if isinstance(value, str) else f".{name}(48'd{value})"
        for name, value in attributes.items())
    lines = [
        "`timescale 1ns / 1ps", "module tb; reg CLK = 0;", f"reg [47:0] {', '.join(INPUTS)};",
        f"{primitive} #({settings}) dsp({', '.join(f'.{name}({name})' for name in ('CLK', *INPUTS))});",
        "initial begin"]
    for row in rows:
        lines += [f"{name} = 48'h{row.get(name, 0)};" for name in INPUTS]
        lines += [f'#1 CLK = 1; #1 CLK = 0; $display("{" %0h"*len(OUTPUTS)}", dsp.{", dsp.".join(OUTPUTS)});']
    (folder/"tb.v").write_text("\n".join([*lines, "end endmodule\n"]))
    subprocess.run([tools.require("iverilog"), "-g2012", "-s", "tb", "tb.v", *DSP_MODELS],
        cwd=folder, check=True, capture_output=True, timeout=120)
    return subprocess.run([tools.require("vvp"), "-n", "a.out"],
        cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("setting", ["matcher", "cascade1", "early_tap", "unregistered"])
@pytest.mark.parametrize("primitive", PRIMITIVES)
def test_reproduces_the_recording(primitive, setting, tmp_path):
    name  = f"{primitive.lower()}_{setting}.csv"
    entry = json.loads(outside("dsp48/index.json").read_text())[name]
    with outside(f"dsp48/{name}").open() as file:
        rows = list(csv.DictReader(file))
    result = simulate(entry["primitive"], entry["attributes"], rows, tmp_path)
    assert len(rows) == 500
    assert [line.split() for line in result.stdout.splitlines()] == [[row[name] for name in OUTPUTS] for row in rows]


@pytest.mark.parametrize("primitive", PRIMITIVES)
def test_adds_with_the_supported_settings(primitive, tmp_path):
    result = simulate(primitive, SUPPORTED, [{"CEB2": 1, "CEP": 1, "B": 5, "PCIN": 7, "OPMODE": "13"}]*2, tmp_path)
    assert (result.returncode, result.stdout.splitlines()[-1].split()[0]) == (0, "c")


@pytest.mark.parametrize(("primitive", "name", "value"), [
    *((primitive, name, value) for primitive in PRIMITIVES for name, value in {
        "USE_MULT": "MULTIPLY", "USE_SIMD": "FOUR12", "USE_PATTERN_DETECT": "NO_PATDET", "SEL_PATTERN": "PATTERN",
        "SEL_MASK": "C", "AUTORESET_PATDET": "RESET_MATCH", "A_INPUT": "cascade", "PREG": 0, "MREG": 1, "AREG": 3,
        "BCASCREG": 2, "ALUMODEREG": 1}.items()),
    ("DSP48E2", "USE_WIDEXOR", "TRUE"), ("DSP48E2", "IS_RSTP_INVERTED", 1),
    ("DSP48E1", "USE_DPORT",   "TRUE"), ("DSP48E1", "IS_CLK_INVERTED",  1),
])
def test_refuses_a_setting_that_is_not_modelled(primitive, name, value, tmp_path):
    result = simulate(primitive, SUPPORTED | {name: value}, [{}], tmp_path)
    assert result.returncode != 0
    assert ("INVERTED" if name.startswith("IS_") else name) in result.stdout


@pytest.mark.parametrize(("name", "value"),
    [("ALUMODE", 3), ("INMODE", 1), ("CARRYIN", 1), ("CARRYINSEL", 2), ("OPMODE", "05"), ("OPMODE", "50")])
def test_refuses_an_operation_that_is_not_modelled(name, value, tmp_path):
    result = simulate("DSP48E2", SUPPORTED, [{"CEP": 1, name: value}], tmp_path)
    assert result.returncode != 0
    assert name in result.stdout
