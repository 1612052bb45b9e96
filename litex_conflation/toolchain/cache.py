# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The build cache: a folder for each result, named by a digest of everything that the result depends on."""

import contextlib
import fcntl
import functools
import hashlib
import os
import shutil
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def cache_root() -> Path:
    """$LITEX_CONFLATION_CACHE, or a folder in the user's cache. Anything in it can be deleted."""
    if chosen := os.environ.get("LITEX_CONFLATION_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home()/".cache")/"litex_conflation"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def source_digest(paths: Iterable[Path]) -> str:
    """A digest of the contents of these files and folders, and of the installed Migen, LiteX and LiteDRAM."""
    files = sorted(file for path in paths for file in ([path] if path.is_file() else path.rglob("*")))
    return digest(
        [file.read_bytes() for file in files if file.is_file() and "__pycache__" not in file.parts],
        [_package_stamp(name) for name in ("migen", "litex", "litedram")])


def gateware_digest(*more: Path) -> str:
    """A `source_digest` of every part of this package that can affect a design, and of `more`."""
    parts = [path for path in PACKAGE.iterdir() if path.name not in ("cli", "formats", "host")]
    return source_digest([*parts, *more])


@functools.cache
def _package_stamp(name: str) -> object:
    # A git checkout keeps its version from commit to commit, so the files' dates count too.
    folder = Path(str(__import__(name).__file__)).parent
    newest = max(file.stat().st_mtime_ns for file in folder.rglob("*.py"))
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version(name), newest
    return newest


def cached(name: str, key: str, build: Callable[[Path], None]) -> Path:
    """The cache folder for `key`. If it is missing, or an earlier build was cut short, `build` fills it first.

    A lock makes a second process that wants the same folder wait for the first.
    """
    folder = cache_root()/f"{name}-{key}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent/f"{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder/".complete").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            (folder/".complete").touch()
    return folder
