# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The manual's links lead somewhere, and its commands and host examples run.

Commands that would build get options appended that make the core small, and so share the tests' builds.
Host commands get only the port, since the default one may be in use.
"""

import re
import shlex
import shutil

import numpy as np
import pytest

from litex_conflation.cli.main import make_parser
from litex_conflation.formats.names import load_names
from litex_conflation.host import Histogram
from test.helpers.commands import command
from test.helpers.manual import HOST_COMMANDS, code_blocks, commands, run_example, text
from test.helpers.paths import ROOT
from test.helpers.soc import SOC_OPTIONS, replay
from test.helpers.systems import LOG_TINY_OPTIONS

PAGES   = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT/"docs").glob("*.md"))]
RECIPES = "docs/event_files.md"
FRAMES  = "docs/frames.md" # Its commands need a core with frames: see cli/test_record.py.
OWN     = [f"docs/{name}.md" for name in ("tutorial", "reference", "flows", "profiler")] # Other files test these.
KEYS    = np.arange(3000)**2 % 4093


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = (ROOT/page).parent/target if target else ROOT/page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert page == "README.md" or f"({page})" in text("README.md")


@pytest.mark.parametrize("page", [pytest.param(page, marks=[pytest.mark.full]*(page == "docs/size.md"))
    for page in PAGES if page not in (RECIPES, FRAMES, *OWN) and {words[0] for words in commands(page)} - {"gen"}])
def test_commands(page, soc, tmp_path):
    replay(soc, KEYS)
    np.savetxt(tmp_path/"trace.txt", KEYS, "%d")
    (tmp_path/"names.csv").write_text("1,one\n")
    (tmp_path/"build").mkdir()
    for folder in ("sim", "radiona_ulx3s", "xilinx_vcu118"): # Where `sim --serve` and the targets leave their csr.csv.
        (tmp_path/"build"/folder).mkdir()
        shutil.copy(soc.csr_csv, tmp_path/"build"/folder)
    for words in commands(page):
        make_parser().parse_args(words)
        if words[0] in HOST_COMMANDS:
            words += ["--port", str(soc.port)] + ["--rounds", "1"]*(words[0] == "watch")
        elif words[0] == "bench" and "log" in words:
            words += [*LOG_TINY_OPTIONS, "--count", "5000"]
        elif words[0] == "bench":
            words += [*SOC_OPTIONS, "--event-clk-freq", "125e6"] + ["--count", "5000"]*("--events" not in words)
        elif words[0] == "sim":
            words += SOC_OPTIONS
        elif words[0] == "resources":
            words += ["--schedule", "0-2"]
        if not {"--serve", "--udp"} & set(words): # cli/test_sim_serve.py and links/test_udp.py have these.
            result = command(*words, cwd=tmp_path)
            assert result.returncode == 0, (words, result.stderr)


@pytest.mark.parametrize("title, counts, names", [
    ("An address trace",      {0: 2, 1: 1},            {0: "0x1ffeffd000", 1: "0x4223000"}),
    ("A packet export",       {443: 1454, 80: 66},     None),
    ("A detector's hit list", {20*64 + 10: 75, 63: 9}, None),
])
def test_recipe(title, counts, names, tmp_path):
    recipe                 = text(RECIPES).partition(f"### {title}\n")[2].partition("\n#")[0]
    sample, lines, printed = re.findall(r"```\w*\n(.*?)```", recipe, re.DOTALL)
    bench, *others         = [shlex.split(line)[1:] for line in lines.splitlines()]
    (tmp_path/bench[2]).write_text(sample)
    result = command(*bench, *SOC_OPTIONS, "--event-clk-freq", "125e6", *["--weight-width", "11"]*(not names),
        cwd=tmp_path)
    assert result.stdout.startswith(printed) and "exact" in result.stdout, result.stderr
    assert dict(Histogram.load(tmp_path/"h.npz").items()) == counts
    assert not names or load_names(tmp_path/"pages.csv") == names
    for words in others:
        assert command(*words, cwd=tmp_path).stdout == "h.png\n"


def test_the_host_example(soc, tmp_path, monkeypatch):
    replay(soc, KEYS)
    monkeypatch.chdir(tmp_path)
    code, = code_blocks("docs/host.md", "python")
    run_example(code.replace("1234", str(soc.port)).replace("build/sim/csr.csv", str(soc.csr_csv)))
    assert np.array_equal(Histogram.load("h.npz").to_numpy(), np.bincount(KEYS, minlength=4096))


def test_the_simulation_example(soc_build, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_example(*code_blocks("docs/simulation.md", "python"))
    assert capsys.readouterr().out.split()[-1] == "5000"


def test_the_queue_example():
    assert run_example(*code_blocks("docs/queues.md", "python"))["updates"] == [(7, 3), (3, 2)]
