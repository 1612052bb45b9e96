# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Redraws the README's picture, by running the two commands that stand above it."""

import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from litex_conflation.toolchain import tools

ROOT = Path(__file__).parents[1]


def main() -> None:
    readme = (ROOT/"README.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for arguments in re.findall(r"(?m)^litex_conflation ((?:bench|plot) .*)", readme):
            subprocess.run([tools.require("litex_conflation"), *shlex.split(arguments)], cwd=folder, check=True)
        shutil.copyfile(Path(folder)/"h.png", ROOT/"docs"/"images"/"histogram.png")


if __name__ == "__main__":
    main()
