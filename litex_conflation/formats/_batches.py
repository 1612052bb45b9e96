# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Writing many new files at once, with one wait for the disk in place of two for each."""

import contextlib
import ctypes
import os
import re
import secrets
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO

from litex_conflation.common import ConflationError

# Where Linux's `syncfs` is as good as an `fsync` of every file: ext4, XFS, Btrfs, F2FS, tmpfs and overlayfs.
_LOCAL_FILE_SYSTEMS = (0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x01021994, 0x794c7630)
_OLDEST_LINUX       = (5, 8) # Before it, `syncfs` kept a failed write to itself.


def can_write_at_once(folder: Path) -> bool:
    if sys.platform != "linux" or tuple(map(int, re.findall(r"\d+", os.uname().release)[:2])) < _OLDEST_LINUX:
        return False
    status = (ctypes.c_ulong*32)() # Room for any `struct statfs`, which begins with the file system's type.
    return not ctypes.CDLL(None).statfs(os.fsencode(folder), status) and status[0] in _LOCAL_FILE_SYSTEMS


def write_at_once(folder: Path, writers: Mapping[str, Callable[[IO[bytes]], None]]) -> None:
    """Have each function write the new file of its name. As with `replacing`, none is ever there in part.

    They appear in their order, and are all on the disk when this returns.
    """
    mark       = secrets.token_hex(4)
    partials   = {name: os.path.join(folder, f".{name}.{mark}.partial") for name in writers}
    descriptor = os.open(folder, os.O_RDONLY) # `syncfs` reports the failures from now on.
    try:
        for name, write in writers.items():
            with open(partials[name], "xb", buffering=2**16) as file:
                write(file)
        _sync_file_system(descriptor)
        for name in writers:
            os.replace(partials[name], os.path.join(folder, name))
            del partials[name]
        os.fsync(descriptor)
    except OSError as error:
        raise ConflationError(f"cannot write {folder/name}: {error.strerror or error}") from None
    finally:
        os.close(descriptor)
        for partial in partials.values():
            with contextlib.suppress(OSError):
                os.unlink(partial)


def _sync_file_system(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
