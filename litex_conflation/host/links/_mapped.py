# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A bus that is mapped into this process: PCIe's resource file, or a UIO device."""

from __future__ import annotations

import contextlib
import errno
import mmap
import os
import stat
import time
from collections.abc import Sequence
from pathlib import Path

from litex_conflation.common import check_range
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host.errors import LinkError
from litex_conflation.host.links.bus import _is_locked_down

_DEVICES = Path("/sys/dev/char")


class MappedBus:
    """A `Bus` on the file `path`, which begins with the bus address `base`. It is a context manager that closes it."""
    def __init__(self, path: FilePath, *, base: int) -> None:
        self._path, self._base = path, base
        try:
            with open(path, "r+b", buffering=0) as file:
                start, end = _extent(Path(path), os.fstat(file.fileno()))
                _enable_card(Path(path))
                self._mapping = mmap.mmap(file.fileno(), end)
        except (OSError, ValueError) as error:
            raise LinkError(f"cannot map {path}: {_explain(error)}") from None
        # Each of a memoryview's items is one access of 32 bits. A slice of the mapping may be copied in any pieces.
        with memoryview(self._mapping) as whole:
            self._words = whole[start:start + (end - start)//4*4].cast("I")

    def __enter__(self) -> MappedBus:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._words.release()
        self._mapping.close()

    def read(self, address: int, length: int) -> list[int]:
        places = self._places(address, length)
        return self._words[places.start:places.stop].tolist()

    def write(self, address: int, words: Sequence[int]) -> None:
        for place, word in zip(self._places(address, len(words)), words, strict=True):
            check_range("a word", int(word), 0, 2**32 - 1)
            self._words[place] = int(word)

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def _places(self, address: int, length: int) -> range:
        if self._mapping.closed:
            raise LinkError(f"{self._path} is no longer mapped")
        if not 0 <= (first := (address - self._base)//4) <= len(self._words) - length:
            raise LinkError(f"{self._path} cannot reach {address:#x}: it has {4*len(self._words):#x} bytes from "
                f"{self._base:#x}, and must cover the CSRs and the tracker's page")
        return range(first, first + length)


def _extent(path: Path, status: os.stat_result) -> tuple[int, int]:
    """Where the registers begin and end in the mapping. A UIO device has no size of its own, so ask sysfs."""
    if stat.S_ISREG(status.st_mode):
        return 0, status.st_size
    first_map = _DEVICES/f"{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}"/"maps"/"map0"
    if not stat.S_ISCHR(status.st_mode) or not first_map.is_dir():
        raise ValueError("it is neither a PCI device's resource file nor a UIO device")
    offset, size = (int((first_map/name).read_text(), 0) for name in ("offset", "size"))
    return offset, size


def _enable_card(path: Path) -> None:
    """A PCI device without a kernel driver may be switched off, and then reads all ones."""
    switch = path.with_name("enable")
    with contextlib.suppress(FileNotFoundError):
        if path.name.startswith("resource") and switch.read_text().strip() == "0":
            switch.write_text("1")


def _explain(error: OSError | ValueError) -> str:
    if not isinstance(error, OSError):
        return str(error)
    if error.errno == errno.EPERM and _is_locked_down():
        return "this computer's kernel is locked down, as with Secure Boot; turn that off, or use another link"
    return f"{error.strerror}" + "; run as root, or give your user access to it"*(error.errno == errno.EACCES)
