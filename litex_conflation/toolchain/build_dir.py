# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A folder to run makefiles in. They need plain paths, without spaces or other special characters."""

from __future__ import annotations

import re
import shutil
import tempfile
from pathlib import Path


def _is_plain(path: str | Path) -> bool:
    return re.fullmatch(r"[A-Za-z0-9_./+-]+", str(path)) is not None


def copy_into(source: Path, target: Path) -> None:
    """Copy a folder's visible files. Unlike `shutil.copytree`, it leaves the target's permissions as they are."""
    target.mkdir(parents=True, exist_ok=True)
    for path in source.iterdir():
        if path.is_dir():
            copy_into(path, target/path.name)
        elif not path.name.startswith("."):
            shutil.copyfile(path, target/path.name)


class BuildDir:
    """A temporary folder with a plain `path`, for the length of a `with` block."""
    def __enter__(self) -> BuildDir:
        parent      = Path(tempfile.gettempdir()).resolve()
        self.path   = Path(tempfile.mkdtemp(prefix="litex_conflation-", dir=parent if _is_plain(parent) else "/tmp"))
        self._links: dict[Path, Path] = {}
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def plain_path(self, target: Path) -> Path:
        """A plain path to a file or folder: its own path if that is plain, and else a link to it in this folder."""
        if _is_plain(target):
            return target
        if target not in self._links:
            self._links[target] = self.path/f"link{len(self._links)}{target.suffix if target.is_file() else ''}"
            self._links[target].symlink_to(target)
        return self._links[target]
