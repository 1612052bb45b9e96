# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""lcov's tracefile: how often each line, each function and each way of a branch has run."""

import os
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import IO

from litex_conflation.common import UsageError
from litex_conflation.formats.snapshots._profile import Profile


@dataclass
class _File:
    """A branch has its line, and how often it has run and has been taken."""
    lines:     Counter[int]               = field(default_factory=Counter)
    functions: dict[str, tuple[int, int]] = field(default_factory=dict)
    branches:  list[tuple[int, int, int]] = field(default_factory=list)

    def records(self) -> list[str]:
        ways = [(line, block, way, count if times else "-") for block, (line, times, taken) in enumerate(self.branches)
            for way, count in enumerate((taken, times - taken))]
        return [
            *(f"FN:{line},{name}" for name, (line, _) in self.functions.items()),
            *(f"FNDA:{calls},{name}" for name, (_, calls) in self.functions.items()),
            f"FNF:{len(self.functions)}", f"FNH:{sum(calls > 0 for _, calls in self.functions.values())}",
            *(f"BRDA:{','.join(map(str, way))}" for way in sorted(ways, key=lambda way: way[:3])),
            f"BRF:{len(ways)}", f"BRH:{sum(way[3] not in (0, '-') for way in ways)}",
            *(f"DA:{line},{times}" for line, times in sorted(self.lines.items())),
            f"LF:{len(self.lines)}", f"LH:{len(+self.lines)}",
        ]


def write(file: IO[bytes], profile: Profile) -> list[str]:
    if not profile._elf.lines:
        raise UsageError(f"{profile._elf.label} has no lines; compile it with -g, and do not strip it")
    files = {path: each for path, each in _files_of(profile).items() if not set(path) & set("\r\n")}
    # genhtml stops at a source that it cannot read, such as one of a library that was built elsewhere.
    kept  = {path: each for path, each in files.items() if os.path.isfile(path)} or files
    for path, each in sorted(kept.items()):
        file.write(os.fsencode("\n".join(["TN:", f"SF:{path}", *each.records(), "end_of_record\n"])))
    missing = sorted(path for path in files if not os.path.isfile(path) and "/include/generated/" not in path)
    fate    = "; they are left out"*(kept is not files)
    return [f"sources that are not on this computer: {len(missing):,}, such as {missing[0]}{fate}"] if missing else []


def _files_of(profile: Profile) -> dict[str, _File]:
    elf, files = profile._elf, defaultdict[str, _File](_File)
    taken: Counter[int] = Counter()
    loops: Counter[int] = Counter() # The jumps to each address that are no calls.
    for (source, target), times in profile.jumps.items():
        taken[source] += times
        if (function := elf.function_at(target)) and function.start == target and target <= source < function.end:
            loops[target] += times*(getattr(profile._decoded(source), "kind", "call") != "call")

    # A line has run as often as its most frequent instruction. If it is in several functions, or is inlined several
    # times, its copies add up.
    copies: Counter[tuple] = Counter()
    for line in elf.lines:
        walked       = dict(profile._walk(line.start, line.end))
        copy         = line.file, line.number, elf.function_at(line.start), elf.inlined_at(line)
        copies[copy] = max(copies[copy], *(profile.instructions[address] for address in walked or [line.start]))
        files[line.file].branches += [(line.number, profile.instructions[address], taken[address])
            for address, instruction in walked.items() if instruction.kind == "branch"]
    for (path, number, *_), times in copies.items():
        files[path].lines[number] += times

    for function in elf.functions:
        if first := elf.line_at(function.start):
            place     = inlined[0] if (inlined := elf.inlined_at(first)) else first
            functions = files[place.file].functions
            name      = function.name.replace(",", ";")
            calls     = max(profile.instructions[function.start] - loops[function.start], 0)
            functions[name] = place.number, calls + functions.get(name, (0, 0))[1]
    return files
