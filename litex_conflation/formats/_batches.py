# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Writing many new files at once, with one wait for the disk in place of two for each."""

import contextlib
import ctypes
import os
import secrets
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO

from litex_conflation.common import ConflationError
from litex_conflation.formats.output import _sync_folder, replacing

# Where Linux's `syncfs` is as good as an `fsync` of every file: ext4, XFS, Btrfs, F2FS, tmpfs and overlayfs.
_LOCAL_FILE_SYSTEMS = (0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x01021994, 0x794c7630)


def write_new_files(folder: Path, writers: Mapping[str, Callable[[IO[bytes]], None]]) -> None:
    """Have each function write the file of its name. As with `replacing`, none is ever there in part.

    They appear in their order, and are all on the disk when this returns.
    """
    if len(writers) < 2 or not _is_local(folder):
        for name, write in writers.items():
            with replacing(folder/name) as file:
                write(file)
        return
    mark     = secrets.token_hex(4)
    partials = {name: os.path.join(folder, f".{name}.{mark}.partial") for name in writers}
    try:
        for name, write in writers.items():
            with open(partials[name], "xb", buffering=2**16) as file:
                write(file)
        _sync_file_system(folder)
        for name in writers:
            os.replace(partials[name], os.path.join(folder, name))
            del partials[name]
        _sync_folder(folder)
    except OSError as error:
        raise ConflationError(f"cannot write {folder/name}: {error.strerror or error}") from None
    finally:
        for partial in partials.values():
            with contextlib.suppress(OSError):
                os.unlink(partial)


def _is_local(folder: Path) -> bool:
    if sys.platform != "linux":
        return False
    status = (ctypes.c_ulong*32)() # Room for any `struct statfs`, which begins with the file system's type.
    return not ctypes.CDLL(None).statfs(os.fsencode(folder), status) and status[0] in _LOCAL_FILE_SYSTEMS


def _sync_file_system(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    finally:
        os.close(descriptor)
