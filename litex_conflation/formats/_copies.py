# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Keeping a file that is about to be replaced, because it may be the only record of its counts."""

import itertools
import shutil
from pathlib import Path

from litex_conflation.formats.output import replacing


def keep_a_copy(path: Path, *, folder: Path, stem: str) -> Path:
    """Copy a file into `folder`, as `stem`, a new number and its own suffix. Returns the copy, which is on the disk."""
    names = (folder/f"{stem}-{number}{path.suffix}" for number in itertools.count(1))
    with path.open("rb") as original, replacing(copy := next(name for name in names if not name.exists())) as output:
        shutil.copyfileobj(original, output)
    return copy
