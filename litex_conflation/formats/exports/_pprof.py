# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""pprof's profile.proto, compressed. Its samples are the retired instructions, and the calls."""

import gzip
import os
from typing import IO

from litex_conflation.formats.snapshots._profile import Profile


def _number(value: int) -> bytes:
    """Protobuf's varint."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)


def _message(*fields: tuple[int, int | bytes]) -> bytes:
    return b"".join(_number(field << 3) + _number(value) if isinstance(value, int) else
        _number(field << 3 | 2) + _number(len(value)) + value for field, value in fields)


class _Numbers(dict):
    """Gives each key that is looked up the next number, from `first`."""
    def __init__(self, first: int) -> None:
        self._first = first

    def __missing__(self, key: object) -> int:
        return self.setdefault(key, self._first + len(self))


def write(file: IO[bytes], profile: Profile) -> list[str]:
    elf                         = profile._elf
    texts, functions, locations = _Numbers(0), _Numbers(1), _Numbers(1)
    texts[""]                   = 0

    def sample(stack: list[int], values: list[int]) -> tuple[int, bytes]:
        return 2, _message(*((1, locations[address]) for address in stack), *((2, min(n, 2**63 - 1)) for n in values))

    def frames(address: int) -> list[tuple[int, bytes]]:
        """The function at this address, after any that are inlined there, the innermost first."""
        if not (function := elf.function_at(address)):
            return []
        line    = elf.line_at(address)
        inlined = elf.inlined_at(line)[::-1] if line else ()
        places  = [(line.file, line.number) if line else ("", 0), *((each.file, each.number) for each in inlined)]
        return [(4, _message((1, functions[name, path]), (2, number)))
            for name, (path, number) in zip([*(each.name for each in inlined), function.name], places, strict=True)]

    # The numbers are those of the fields in profile.proto.
    fields: list[tuple[int, int | bytes]] = [
        *((1, _message((1, texts[kind]), (2, texts["count"]))) for kind in ("instructions", "calls")),
        (14, texts["instructions"]),
        *(sample([address], [times, 0]) for address, times in sorted(profile.instructions.items())),
        *(sample([function.start, source], [0, times]) for source, function, times in profile._calls()),
    ]
    # The mapping says that it has its functions, files, lines and inlined frames, so that pprof does not look for them.
    fields += [(3, _message((1, 1), (3, 2**64 - 1), (5, texts[elf.label]), (7, 1), (8, 1), (9, 1), (10, 1)))]
    fields += [(4, _message((1, number), (2, 1), (3, address), *frames(address)))
        for address, number in locations.items()]
    fields += [(5, _message((1, number), (2, texts[name]), (3, texts[name]), (4, texts[path])))
        for (name, path), number in functions.items()]
    fields += [(6, os.fsencode(text)) for text in texts]
    file.write(gzip.compress(_message(*fields), mtime=0))
    return []
