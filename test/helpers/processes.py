# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What Linux's /proc tells of a process."""

import contextlib
import os
from pathlib import Path


def is_running(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


def open_files(pid="self"):
    """What its descriptors lead to: a path, or a text such as socket:[1234]."""
    names = set()
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError): # It has been closed since, as the listing's own is.
            names.add(os.readlink(descriptor))
    return names
