# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Writing a file so that it is either complete, or left as it was."""

import contextlib
import errno
import os
import secrets
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from litex_conflation.common import ConflationError, UsageError
from litex_conflation.formats.text.source import FilePath

SUFFIXES = (".csv", ".json", ".npz") # Of saved snapshots.


def check_output(path: FilePath, *, suffixes: Sequence[str] = SUFFIXES) -> None:
    """Refuse, before any long work, a path with an unknown suffix or where no file can be written."""
    if Path(path).suffix.lower() not in suffixes:
        raise UsageError(f"{path}: the name must end in {', '.join(suffixes[:-1])}"
            f"{' or ' if len(suffixes) > 1 else ''}{suffixes[-1]}")
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise UsageError(f"{path} is a folder")
    if not target.parent.is_dir():
        raise UsageError(f"{path}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK | os.X_OK) or target.exists() and not os.access(target, os.W_OK):
        raise UsageError(f"{path}: no permission to write there")


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yields a temporary file. If the block ends without an exception, that is synced and renamed to `path`."""
    target  = Path(os.path.realpath(path)) # Replace the file behind a link, and not the link.
    partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        if target.exists() and not target.is_file(): # A device or a pipe must not be replaced.
            with target.open("wb") as file:
                yield file
            return
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
        _sync_folder(target.parent)
    except OSError as error:
        raise ConflationError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError: # Windows cannot open a folder.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP): # Some network file systems cannot sync a folder.
            raise
    finally:
        os.close(descriptor)
