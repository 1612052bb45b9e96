# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What happens with other tools than Debian 12's."""

import os
import shutil
import subprocess

import pytest

from litex_conflation.common import ToolError
from litex_conflation.toolchain import cache, verilator
from test.helpers.paths import ROOT


def add_tool(folder, name, says=""):
    (folder/name).write_text(f"#!/bin/sh\necho '{says}'\n")
    (folder/name).chmod(0o755)


def test_an_old_verilator_is_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    add_tool(tmp_path, "verilator", "Verilator 4.038 2020-07-11 rev v4.036-114-g0cd4a57ad")
    with pytest.raises(ToolError, match="Verilator 4.038 is too old.*conda-forge"):
        verilator.require_verilator()


def test_a_model_is_not_taken_from_another_compilers_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cached", lambda _name, key, _build: key)
    keys = []
    for version in ("12.2.0", "15.1.0", "12.2.0"):
        (folder := tmp_path/str(len(keys))).mkdir()
        add_tool(folder, "g++", f"g++ {version}")
        monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
        keys.append(verilator.compile_model("model", key=1, files={}, verilator=list, make=list, products={}))
    assert keys[0] == keys[2] != keys[1]


@pytest.mark.full
def test_the_compiler_that_verilator_was_packaged_with_is_not_used(tmp_path, monkeypatch):
    """conda's finds neither libevent nor json-c, which LiteX's simulator needs."""
    monkeypatch.setenv("LITEX_CONFLATION_CACHE", str(tmp_path))
    files  = {"top.v": "module top; endmodule\n", "main.cpp": "int main() {}\n",
        "packaged.mk": "CXX = false\nLINK = false\nAR = false\n"}
    folder = verilator.compile_model("model", key=1, files=files, verilator=lambda _: ["top.v", "main.cpp"],
        make=lambda _: ["-f", "Vtop.mk", "-f", "packaged.mk"], products={"Vtop": "."})
    assert (folder/"Vtop").exists()


@pytest.mark.parametrize("lacks, status, said", [([], 0, "without ccache"), (["iverilog"], 1, "packages: iverilog\n")])
def test_without_apt_only_what_is_required_stops_the_install(tmp_path, lacks, status, said):
    for name in {"g++", "git", "verilator", "iverilog", "riscv64-linux-gnu-gcc", "cc", "python3", "id"} - set(lacks):
        add_tool(tmp_path, name)
    result = subprocess.run([shutil.which("sh"), ROOT/".ci"/"install-packages"], env={"PATH": str(tmp_path)},
        capture_output=True, text=True)
    assert result.returncode == status and said in result.stderr, result.stderr
