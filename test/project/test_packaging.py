# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Installs, as users make them: each in a new environment outside the checkout, which is never activated."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from test.helpers.paths import ROOT
from test.helpers.soc import SOC_OPTIONS


def run(*words, cwd):
    own  = str(Path(sys.executable).parent)
    path = os.pathsep.join(folder for folder in os.environ["PATH"].split(os.pathsep) if folder != own)
    return subprocess.run(words, cwd=cwd, env=os.environ | {"PATH": path}, check=True, stdout=subprocess.PIPE,
        text=True, timeout=3000).stdout


@pytest.mark.full
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_runs_sim(tmp_path, route):
    source = f"git+{ROOT.as_uri()}"
    if route == "wheel": # `build` makes the source archive, and the wheel from that.
        run("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
        run(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=tmp_path)
        source, = (tmp_path/"dist").glob("*.whl")
    venv.create(tmp_path/"env", with_pip=True)
    run(tmp_path/"env"/"bin"/"pip", "install", "--quiet", "--no-compile", source, cwd=tmp_path)
    run(tmp_path/"env"/"bin"/"litex_conflation", "sim", "--pattern", "sweep", "--stride", "2048", "--count", "9",
        *SOC_OPTIONS, "--output", "h.csv", cwd=tmp_path)
    assert (tmp_path/"h.csv").read_text() == "key,count\n0,5\n2048,4\n"
