# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Compiling a model with Verilator, once for each design."""

import functools
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Mapping
from pathlib import Path

from litex_conflation.common import ToolError
from litex_conflation.common.progress import step
from litex_conflation.toolchain import cache, tools
from litex_conflation.toolchain.build_dir import BuildDir

Arguments = Callable[[BuildDir], list[str | Path]] # Any path among them must come from `BuildDir.plain_path`.

_FLAGS = [
    "--cc", "--exe", "--Mdir", ".", "-O3", "--no-timing", "--x-assign", "fast", "--x-initial", "fast",
    "--output-split", "40000", "--output-split-cfuncs", "1000",
    "-Wno-fatal", "-Wno-COMBDLY",
]

# Verilator's makefile names the compiler that it was packaged with. conda's cannot find the system's libraries.
_COMPILER = ["CXX=g++", "LINK=g++", "AR=ar"]

_JOINED_BYTES = 1_000_000 # With less C++ than this for each, a further compiler is not worth starting.


def require_verilator() -> None:
    for tool in ("verilator", "make", "g++"):
        tools.require(tool)
    if (found := re.match(r"Verilator (\d+)\.\d+", _version("verilator"))) and int(found[1]) < 5:
        raise ToolError(f"{found[0]} is too old, as the simulations need version 5; Debian 12 and Ubuntu 24.04 have "
            "that, and so has conda-forge: conda install -c conda-forge verilator")


def _version(tool: str) -> str:
    return _version_of(shutil.which(tool) or tool)


@functools.cache
def _version_of(program: str) -> str:
    return subprocess.run([program, "--version"], capture_output=True, text=True, check=False).stdout


def _join_sources(folder: Path, *, jobs: int) -> list[str]:
    """Gather Verilator's many C++ files into a few. Returns the arguments that have make compile those instead.

    For each file, g++ spends half a second on the headers, which is longer than it needs for most of the code.
    """
    listing = next(folder.glob("V*_classes.mk")).read_text()
    joined  = {}
    for speed, count in (("FAST", jobs), ("SLOW", 1)): # The slow code runs once, and is not optimised.
        lists = re.findall(rf"(?m)^VM_(?:CLASSES|SUPPORT)_{speed} \+=((?:.*\\\n)*.*)", listing)
        files = sorted((folder/f"{name}.cpp" for name in " ".join(lists).replace("\\", " ").split()),
            key=lambda file: file.stat().st_size)
        count = min(count, 1 + sum(file.stat().st_size for file in files)//_JOINED_BYTES)
        joined[speed] = [f"joined_{speed.lower()}_{number}" for number in range(count)]
        for number, name in enumerate(joined[speed]):
            (folder/f"{name}.cpp").write_text("".join(f'#include "{file.name}"\n' for file in files[number::count]))
    return ["VM_PARALLEL_BUILDS=1", *(f"VM_{kind}_{speed}={' '.join(names) if kind == 'CLASSES' else ''}"
        for speed, names in joined.items() for kind in ("CLASSES", "SUPPORT"))]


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
            run = functools.partial(tools.run, cwd=build_dir.path, log=folder/"build.log")
            run(["verilator", *_FLAGS, *verilator(build_dir)])
            at_once  = jobs or os.cpu_count() or 1
            run_make = ["make", f"-j{at_once}", "OPT_GLOBAL=-O1", *_COMPILER,
                *_join_sources(build_dir.path, jobs=at_once), *make(build_dir)]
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
