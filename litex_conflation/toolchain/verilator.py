# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Compiling a model with Verilator, once for each design."""

import os
import re
import shutil
import subprocess
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from litex_conflation.common import ToolError
from litex_conflation.common.progress import step
from litex_conflation.toolchain import cache, tools
from litex_conflation.toolchain.build_dir import BuildDir

Arguments = Callable[[BuildDir], list[str | Path]] # Any path among them must come from `BuildDir.plain_path`.

_FLAGS = [
    "--cc", "--exe", "--Mdir", ".", "-O3", "--no-timing", "--x-assign", "fast", "--x-initial", "fast",
    "--output-split", "40000", "--output-split-cfuncs", "1000", # Few, large files: g++ takes a second to start each.
    "-Wno-fatal", "-Wno-COMBDLY",
]


def require_verilator() -> None:
    for tool in ("verilator", "make", "g++"):
        tools.require(tool)
    if (found := re.match(r"Verilator (\d+)\.\d+", _version("verilator"))) and int(found[1]) < 5:
        raise ToolError(f"{found[0]} is too old, as the simulations need version 5; Debian 12 and Ubuntu 24.04 have "
            "that, and so has conda-forge: conda install -c conda-forge verilator")


def _version(tool: str) -> str:
    return subprocess.run([tool, "--version"], capture_output=True, text=True, check=False).stdout


def compile_model(name: str, *, key: object, files: Mapping[str, str], verilator: Arguments, make: Arguments,
    products: Mapping[str, str], opt_level: str = "O1", jobs: int | None = None,
    train: Callable[[Path], None] | None = None) -> Path:
    """Run Verilator and then make, unless the cache has the result. Returns the cache's folder.

    key              Everything that the result depends on: the files, the arguments, and the files that those name.
    files            Text to write into the build directory first, by file name.
    verilator, make  Each tool's further arguments.
    products         What to keep: a pattern of file names, and the subfolder that they go to.
    train            Runs the model that is in the given folder, and has it call `__gcov_dump`. The model is then
                     compiled again, for the branches that it took. That needs GCC.
    """
    def build(folder: Path) -> None:
        with step(f"Compiling the {name}"), BuildDir() as build_dir:
            for file_name, text in files.items():
                (build_dir.path/file_name).write_text(text)
            run      = partial(tools.run, cwd=build_dir.path, log=folder/"build.log")
            run_make = ["make", f"-j{jobs or os.cpu_count() or 1}", "OPT_GLOBAL=-O1", *make(build_dir)]
            run(["verilator", *_FLAGS, *verilator(build_dir)])
            if train:
                run([*run_make, f"OPT_FAST=-{opt_level} -fprofile-generate",
                    "USER_LDFLAGS=-fprofile-generate -u __gcov_dump"])
                train(build_dir.path)
                run([*run_make, "--always-make", f"OPT_FAST=-{opt_level} -fprofile-use -Wno-coverage-mismatch"])
            else:
                run([*run_make, f"OPT_FAST=-{opt_level}"])
            for pattern, subfolder in products.items():
                (folder/subfolder).mkdir(exist_ok=True)
                for product in build_dir.path.glob(pattern):
                    shutil.copy(product, folder/subfolder)

    # A model from another compiler may need a C++ library that this environment lacks.
    versions = [_version(tool) for tool in ("verilator", "g++")]
    return cache.cached(name, cache.digest(key, versions, _FLAGS, opt_level, bool(train)), build)
