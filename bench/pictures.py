# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The pictures that the manual's own commands draw. They show exact counts, so the gateware does not change them."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bench import fingerprints
from bench.page import DOCS, ROOT
from bench.rows import Benchmark, Row
from litex_conflation.sim.streams.patterns import make_pattern
from litex_conflation.toolchain import tools
from litex_conflation.toolchain.cache import PACKAGE

_DECAY = ROOT/"examples"/"decay.py"


def draw(commands: Sequence[Sequence[Any]], *, drawn: str, name: str) -> str:
    """Run the commands in an empty folder, and keep the file `drawn` as `name` in docs/images."""
    with tempfile.TemporaryDirectory() as folder:
        for command in commands:
            subprocess.run(command, cwd=folder, check=True)
        shutil.copyfile(Path(folder)/drawn, DOCS/"images"/name)
    return name


def benchmark() -> Benchmark:
    lines    = re.findall(r"(?m)^litex_conflation ((?:bench|plot) .*)", (ROOT/"README.md").read_text(encoding="utf-8"))
    words    = [shlex.split(line, comments=True) for line in lines]
    commands = [[tools.require("litex_conflation"), *each] for each in words]
    views    = fingerprints.of_files(PACKAGE/"host"/"views")
    return Benchmark([
        Row("pictures/histogram", partial(draw, commands, drawn="h.png", name="histogram.png"),
            {"host code": views, "stream": fingerprints.of_call(words, make_pattern)}),
        Row("pictures/waterfall",
            partial(draw, [[sys.executable, _DECAY, "--output-dir", "."]], drawn="waterfall.png", name="waterfall.png"),
            {"host code": views, "stream": fingerprints.of_files(_DECAY)}),
    ])
