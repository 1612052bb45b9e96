# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A row's hashes change with what it runs, and with nothing else."""

import dataclasses
import importlib.util
import json
import shutil
import sys
from functools import partial

import pytest
from migen import Cat, If, Instance, Memory, Module, Signal

from bench import fingerprints
from litex_conflation.toolchain.verilog import to_verilog
from test.helpers.commands import python
from test.helpers.paths import ROOT


def design(names="abcd", *, step=1, reset=0, depth=8, swapped=False, model="adder"):
    module, pin = Module(), Signal(4)
    a, b, c     = Signal(4, name=names[0], reset=reset), Signal(4, name=names[1]), Signal(4, name=names[2])
    port        = (ram := Memory(4, depth, name=names[3])).get_port()
    module.specials += ram, port, Instance(model, p_WIDTH=4, i_a=a, name=f"the_{names}")
    module.sync += a.eq(a + step)
    module.comb += [If(a[0], Cat(b, c).eq(a)), port.adr.eq(c if swapped else b), pin.eq(port.dat_r ^ b ^ c)]
    return to_verilog(module, {"pin": pin})["top.v"]


def test_names_in_verilog_do_not_count():
    assert design() != design("zyxw") and fingerprints.of_verilog(design()) == fingerprints.of_verilog(design("zyxw"))


@pytest.mark.parametrize("change", [{"step": 2}, {"reset": 1}, {"depth": 7}, {"swapped": True}, {"model": "other"}],
    ids=str)
def test_logic_counts(change):
    assert fingerprints.of_verilog(design()) != fingerprints.of_verilog(design(**change))


def test_a_model_counts_only_if_it_is_used(tmp_path):
    def hashed(**texts):
        for name, text in ({"adder": "carry c();", "carry": "a", "unused": "a"} | texts).items():
            (tmp_path/f"{name}.v").write_text(text)
        return fingerprints.of_verilog(design(), models=tmp_path.glob("*.v"))

    assert hashed() == hashed(unused="b") == hashed(carry="a // Why.") != hashed(carry="b")


CODE = """
LIMIT = 3
def helper(x):
    return x + LIMIT
def unused():
    return 1
def measure(x):
    return helper(x)
"""


@pytest.mark.parametrize("old, new, counts", [
    ("return helper(x)", '"""Why."""\n    return helper(x) # How.', False),
    ("measure(x)",       "measure(x: int) -> int",                  False),
    ("LIMIT = 3",        "import os\nLIMIT = 3",                    False),
    ("return 1",         "return 2",                                False),
    ("x + LIMIT",        "x - LIMIT",                               True),
    ("LIMIT = 3",        "LIMIT = 4",                               True),
])
def test_a_function_with_what_it_uses(old, new, counts, tmp_path, monkeypatch):
    def hashed(name, code):
        (tmp_path/f"{name}.py").write_text(code)
        spec = importlib.util.spec_from_file_location(f"bench.{name}", tmp_path/f"{name}.py")
        monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return fingerprints.of_call(module.measure)

    assert (hashed("before", CODE) != hashed("after", CODE.replace(old, new))) == counts


def test_arguments_count_and_a_new_field_at_its_default_does_not():
    def hashed(fields, **values):
        return fingerprints.of_call(partial(design, dataclasses.make_dataclass("Config", fields)(**values)))

    old, new = [("a", int, 1)], [("a", int, 1), ("b", int, 2)]
    assert hashed(old) == hashed(new) != hashed(new, b=3)


INPUTS = """
import json
from bench.__main__ import benchmarks, select
from bench.store import present_inputs
if __name__ == "__main__":
    rows = [row for benchmark in benchmarks([]) for row in benchmark.rows]
    names = ["log/sdram/zipf", "conflation/patterns/onchip/fabric", "reading", "cpu"]
    print(json.dumps(present_inputs(select(rows, names), at_once=1)))
"""


@pytest.mark.full
def test_an_edit_to_the_sorter_touches_only_the_log_engines_rows(tmp_path, monkeypatch):
    for name in ("litex_conflation", "bench", "targets", "examples"):
        shutil.copytree(ROOT/name, tmp_path/name)
    shutil.copy(ROOT/"README.md", tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    def inputs(cache):
        """Each from an empty cache, so that the Verilog is really generated again."""
        monkeypatch.setenv("LITEX_CONFLATION_CACHE", str(tmp_path/cache))
        return json.loads(python("-c", INPUTS, cwd=tmp_path).stdout)

    before = inputs("before")
    for file in [*tmp_path.glob("litex_conflation/**/*.py"), *tmp_path.glob("bench/*.py")]:
        file.write_text("# A comment.\n" + file.read_text().replace('    """The ', '    """In other words, the '))
    for file in [*tmp_path.glob("litex_conflation/sim/**/*.[cv]*"), tmp_path/"bench"/"cpu_loop.c"]:
        if file.suffix in (".c", ".cpp", ".v"):
            file.write_text("// A comment.\n" + file.read_text())
    assert inputs("comments") == before

    sorter = tmp_path/"litex_conflation"/"engines"/"log"/"sorter.py"
    assert "        # # #\n" in sorter.read_text()
    sorter.write_text(sorter.read_text().replace("        # # #\n", "        self.sync += Signal().eq(1)\n"))
    assert [name for name, now in inputs("sorter").items() if now != before[name]] == ["log/sdram/zipf"]
