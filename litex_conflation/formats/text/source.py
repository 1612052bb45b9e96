# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The one place that opens users' files. It deals with compression, encodings and line ends."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from typing import IO, Any

from litex_conflation.common import UsageError
from litex_conflation.formats.text.containers import refuse_foreign, unpacking

FilePath = str | os.PathLike[str]

MAX_LINE = 2**16

_HEAD       = 4096
_BLOCK      = 2**18
_MAX_LAYERS = 4
_MARKS      = ( # Byte-order marks. UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)

# Bytes --------------------------------------------------------------------------------------------

class Source(io.RawIOBase):
    """A stream whose first bytes, `head`, can be looked at before it is read, even from a pipe.

    `label` names it in error messages.
    """

    def __init__(self, stream: Any, label: str) -> None:
        self.label   = label
        self.head    = stream.read(_HEAD)
        self._unread = self.head
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._unread = self._unread[:len(buffer)], self._unread[len(buffer):]
        if len(data) < len(buffer):
            data += self._stream.read(len(buffer) - len(data))
        buffer[:len(data)] = data
        return len(data)


@contextlib.contextmanager
def open_source(path: FilePath) -> Iterator[Source]:
    """A file, or standard input for "-", unpacked if it is compressed. A failure is a `UsageError`."""
    label = "standard input" if path == "-" else os.fspath(path)
    try:
        with contextlib.ExitStack() as stack:
            stream: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            source = Source(stream, label)
            for _ in range(_MAX_LAYERS):
                if not (unpacked := unpacking(source, source.head, label)):
                    break
                source = Source(stack.enter_context(unpacked), label)
            else:
                raise UsageError(f"{label}: this is compressed {_MAX_LAYERS} times or more; unpack it first")
            yield source
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise UsageError(f"{label}: the compressed data is damaged or cut short ({error})") from None
    except OSError as error:
        raise UsageError(f"{label}: {error.strerror or error}") from None

# Text ---------------------------------------------------------------------------------------------

def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        for encoding in ("utf-16-le", "utf-16-be"):
            # UTF-16 without a mark has a zero in every other byte. So do raw 16-bit values, so demand lines of text.
            text  = head.decode(encoding, "ignore")
            plain = len(re.findall(r"[ -~\t\r\n]", text))
            if plain > 0.8*len(text) and re.search(r"[\r\n]", text) and not re.search(r"[\0-\x08\x0e-\x19]", text):
                return encoding
    return "utf-8"


def open_text(source: Source) -> io.TextIOWrapper:
    """Decode `source`. Invalid bytes become U+FFFD, so that a legacy code page in a title or comment does no harm."""
    return io.TextIOWrapper(io.BufferedReader(source), encoding=_encoding(source.head), errors="replace")


def _head_text(source: Source) -> str:
    """The whole lines of `source.head`, each ending in "\\n"."""
    text = re.sub("\r\n?", "\n", source.head.decode(_encoding(source.head), "replace").replace("\ufeff", ""))
    return text[:text.rfind("\n") + 1] if len(source.head) == _HEAD else text + "\n"


def text_blocks(source: Source, *, binary_hint: str = "") -> Iterator[tuple[int, str]]:
    """Yields a line number, and a block of whole lines that starts at it. Every line ends in "\\n".

    `binary_hint` is added to the error for a file that turns out not to be text.
    """
    refuse_foreign(source.head, source.label)
    text   = open_text(source)
    number = 1
    while block := text.read(_BLOCK):
        rest   = text.readline(MAX_LINE)
        block += rest
        if "\0" in block:
            line = number + block.count("\n", 0, block.index("\0"))
            raise UsageError(f"{source.label}, line {line}: this is binary data, not text{binary_hint}")
        if len(rest) == MAX_LINE:
            line = number + block.count("\n", 0, -1)
            raise UsageError(f"{source.label}, line {line}: longer than {MAX_LINE} characters")
        # Files that were joined with cat have a byte-order mark in the middle. DOS ends a file with Ctrl-Z.
        block = block.replace("\ufeff", "").rstrip("\x1a")
        yield number, block if block.endswith("\n") else block + "\n"
        number += block.count("\n")
