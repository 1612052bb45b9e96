# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A profiler's snapshot, set beside the program that ran."""

from collections import Counter
from collections.abc import Iterator

from litex_conflation.common import UsageError
from litex_conflation.common._key_fields import parse_key_fields
from litex_conflation.common._runs import are_of_runs
from litex_conflation.formats._elf import Elf, Function
from litex_conflation.formats._riscv import Instruction, decode
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.text.source import FilePath

_OUTSIDE = "(outside the program)"


class Profile:
    """What a snapshot of `add_profiler`'s tracker says of the program in the file `elf`. It needs pyelftools.

    instructions  How often the instruction at each address has retired. Outside the program, some that ran one after
                  the other all count at the first one's address.
    jumps         How often the instruction at one address was followed by that at another, which is not the next.
    warnings      Lines for the user.
    """
    def __init__(self, histogram: Histogram, elf: FilePath) -> None:
        if not (isinstance(histogram, WideHistogram) and (info := histogram.info) and are_of_runs(info.key_fields)):
            raise UsageError("a profile needs the snapshots of a profiler, as .npz or .json, and this is none")
        if not info.complete:
            raise UsageError("a profile needs a whole snapshot, without --first, --last or --min-count")
        self._elf = Elf(elf)
        self.instructions: Counter[int]      = Counter()
        self.jumps: Counter[tuple[int, int]] = Counter()

        fields, inside, misfits = parse_key_fields(info.key_fields), 0, 0 # These count instructions.
        for (key, retired), times in zip(histogram.items(), histogram.events.tolist(), strict=True):
            start, source, target, taken = (field.value(key) for field in fields)
            if not self._elf.code(start):
                self.instructions[start] += retired
            elif addresses := self._addresses(start, source, retired//max(times, 1), taken=bool(taken)):
                self.instructions.update(dict.fromkeys(addresses, times))
                inside += retired
            else:
                misfits += retired
                continue
            if taken:
                self.jumps[source, target] += times
        # A few can be the work of a reset or of a debugger.
        if len(histogram) and 1000*misfits >= inside:
            cause = (f"{misfits:,} of {inside + misfits:,} retired instructions do not fit its code" if misfits else
                "it has no code at any address of the profile")
            raise UsageError(f"{self._elf.label} is not the program that ran: {cause}")
        self.warnings = [f"retired instructions that do not fit the code of {self._elf.label} are left out: "
            f"{misfits:,}; it may have been rebuilt since, or the CPU was reset"]*(misfits > 0)

    def by_function(self) -> Counter[str]:
        """The instructions that have retired in each function, with what is inlined into it."""
        functions: Counter[str] = Counter()
        for address, times in self.instructions.items():
            function = self._elf.function_at(address)
            functions[function.name if function else _OUTSIDE] += times
        return functions

    def _decoded(self, address: int) -> Instruction | None:
        """None for an instruction set other than RISC-V."""
        code = self._elf.code(address)
        return decode(code, bits=self._elf.bits) if code and self._elf.is_riscv else None

    def _walk(self, start: int, end: int) -> Iterator[tuple[int, Instruction]]:
        while start < end and (instruction := self._decoded(start)):
            yield start, instruction
            start += instruction.size

    def _addresses(self, start: int, source: int, length: int, *, taken: bool) -> list[int]:
        """Those of a run's instructions, or none if it does not fit the code."""
        if not 0 < length < 2**16 or not 0 <= source - start <= 16*length:
            return []
        if not self._elf.is_riscv:
            addresses = list(range(start, source + 1, max((source - start)//max(length - 1, 1), 1)))
        elif (walked := dict(self._walk(start, source + 1))) and (not taken or walked.get(source, (0, ""))[1]):
            addresses = list(walked)
        else:
            return []
        return addresses if (len(addresses), addresses[-1]) == (length, source) else []

    def _calls(self) -> Iterator[tuple[int, Function, int]]:
        """Each call's address, the function, and how often. A jump from another function counts too."""
        for (source, target), times in sorted(self.jumps.items()):
            if (function := self._elf.function_at(target)) and function.start == target:
                kind = instruction.kind if (instruction := self._decoded(source)) else "jump"
                if kind == "call" or kind != "return" and not function.start <= source < function.end:
                    yield source, function, times
