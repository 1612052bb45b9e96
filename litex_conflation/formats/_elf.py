# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A program's code, functions and lines, from its ELF file."""

import bisect
import io
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from litex_conflation.common import ToolError, UsageError
from litex_conflation.formats.text.cells import printable
from litex_conflation.formats.text.source import FilePath, open_source

_EXECUTABLE = 4 # A section's flag.


class Function(NamedTuple):
    start: int
    end:   int
    name:  str


class Line(NamedTuple):
    """The code from `start` up to `end` is that of this line."""
    start:  int
    end:    int
    file:   str
    number: int


class Inlined(NamedTuple):
    """One copy of the function `name`, which was called at this line."""
    copy:   int
    name:   str
    file:   str
    number: int


class Elf:
    """`functions` and `lines` are by rising address. Without debug information there are no lines."""
    def __init__(self, path: FilePath) -> None:
        try:
            from elftools.elf.elffile import ELFFile
        except ImportError:
            raise ToolError("a profile needs pyelftools; install it with `pip install pyelftools`") from None
        with open_source(path) as source:
            if not source.head.startswith(b"\x7fELF"):
                raise UsageError(f"{source.label} is not an ELF file")
            self.label, data = source.label, source.readall()
        self.lines: list[Line]                       = []
        self._inlined: dict[int, tuple[Inlined, ...]] = {} # By the start of a line, the outermost first.
        try:
            self._read(ELFFile(io.BytesIO(data)))
        except Exception as error: # pyelftools raises whatever a damaged file leads to.
            raise UsageError(f"{self.label} is damaged or cut short, or pyelftools cannot read its kind "
                f"({printable(str(error))[:100]})") from None

    def code(self, address: int) -> bytes:
        """Up to four bytes. There are none outside the program."""
        return next((data[address - start:address - start + 4] for start, data in self._code
            if 0 <= address - start < len(data)), b"")

    def function_at(self, address: int) -> Function | None:
        return _around(self.functions, address)

    def line_at(self, address: int) -> Line | None:
        return _around(self.lines, address)

    def inlined_at(self, line: Line) -> tuple[Inlined, ...]:
        return self._inlined.get(line.start, ())

    def _read(self, elf: Any) -> None:
        sections      = {number: each for number, each in enumerate(elf.iter_sections())
            if each["sh_flags"] & _EXECUTABLE and each["sh_type"] == "SHT_PROGBITS"}
        self.is_riscv = elf["e_machine"] == "EM_RISCV"
        self.bits     = elf.elfclass
        self._code    = [(each["sh_addr"], each.data()) for each in sections.values()]
        self.functions = _functions(elf, sections)
        if elf.get_section_by_name(".debug_info") or elf.get_section_by_name(".zdebug_info"):
            dwarf = elf.get_dwarf_info(relocate_dwarf_sections=False)
            units = [(unit, program) for unit in dwarf.iter_CUs() if (program := dwarf.line_program_for_CU(unit))]
            self.lines = sorted(line for each in units for lines in _sequences(*each) if self._is_linked(lines)
                for line in lines)
            for unit, program in units:
                self._add_inlined(unit, _files(unit, program))

    def _is_linked(self, lines: list[Line]) -> bool:
        """The lines of code that the linker has discarded begin at the address 0, where there may be other code."""
        first, last = self.function_at(0), self.function_at(lines[-1].end - 1)
        fits        = bool(first and last and last.end == lines[-1].end)
        return bool(self.code(lines[0].start)) and (lines[0].start > 0 or fits)

    def _add_inlined(self, unit: Any, files: dict[int, str]) -> None:
        for entry in unit.iter_DIEs():
            if entry.tag == "DW_TAG_inlined_subroutine":
                values = {name: each.value for name, each in entry.attributes.items()}
                copy   = Inlined(entry.offset, _name(entry), files.get(values.get("DW_AT_call_file", -1), ""),
                    values.get("DW_AT_call_line", 0))
                for start, end in _ranges(entry):
                    for line in self.lines[bisect.bisect(self.lines, (start,)):bisect.bisect(self.lines, (end,))]:
                        self._inlined[line.start] = (*self.inlined_at(line), copy)


def _around(spans: list, address: int) -> Any:
    index = bisect.bisect(spans, address, key=lambda span: span.start) - 1
    return spans[index] if index >= 0 and address < spans[index].end else None


def _functions(elf: Any, sections: dict[int, Any]) -> list[Function]:
    """A label in assembly counts as a function that reaches to the next one."""
    table  = elf.get_section_by_name(".symtab")
    starts = {}
    for symbol in sorted(table.iter_symbols() if table else [], key=lambda each: each["st_size"]):
        if (symbol["st_shndx"] in sections and symbol["st_info"]["type"] in ("STT_FUNC", "STT_NOTYPE")
            and symbol.name[:1] not in "$."):
            section                    = sections[symbol["st_shndx"]]
            starts[symbol["st_value"]] = symbol["st_size"], section["sh_addr"] + section["sh_size"], symbol.name
    functions: list[Function] = []
    covered = 0 # The end of the last function that has a size.
    for start, (size, section_end, name) in sorted(starts.items()):
        if start >= covered and start < section_end:
            if functions and functions[-1].end > start:
                functions[-1] = functions[-1]._replace(end=start)
            functions.append(Function(start, start + size if size else section_end, printable(name)))
            covered = start + size
    return functions


def _files(unit: Any, program: Any) -> dict[int, str]:
    """By their numbers, which begin at 0 only from DWARF 5 on."""
    base    = getattr(unit.get_top_DIE().attributes.get("DW_AT_comp_dir"), "value", b"")
    first   = int(program["version"] < 5)
    folders = [base]*first + list(program["include_directory"])
    return {number: os.fsdecode(os.path.normpath(os.path.join(base, folders[file.dir_index], file.name)))
        for number, file in enumerate(program["file_entry"], first)}


def _sequences(unit: Any, program: Any) -> Iterator[list[Line]]:
    """The lines of each piece of code."""
    files, rows = _files(unit, program), []
    for row in filter(None, (entry.state for entry in program.get_entries())):
        rows.append(row)
        if row.end_sequence:
            lines = [Line(each.address, following.address, files[each.file], each.line)
                for each, following in zip(rows, rows[1:], strict=False)
                if each.line and each.address < following.address]
            yield from [lines]*bool(lines)
            rows = []


def _name(entry: Any) -> str:
    for _ in range(4):
        if name := entry.attributes.get("DW_AT_name"):
            return printable(name.value.decode(errors="replace"))
        for link in {"DW_AT_abstract_origin", "DW_AT_specification"} & entry.attributes.keys():
            entry = entry.get_DIE_from_attribute(link)
            break
    return "?"


def _ranges(entry: Any) -> Iterator[tuple[int, int]]:
    attributes = entry.attributes
    if "DW_AT_ranges" in attributes:
        base = getattr(entry.cu.get_top_DIE().attributes.get("DW_AT_low_pc"), "value", 0)
        for each in entry.dwarfinfo.range_lists().get_range_list_at_offset(attributes["DW_AT_ranges"].value, entry.cu):
            if hasattr(each, "base_address"):
                base = each.base_address
            else:
                yield tuple(end + base*(not each.is_absolute) for end in (each.begin_offset, each.end_offset))
    elif "DW_AT_low_pc" in attributes and "DW_AT_high_pc" in attributes:
        start, end = attributes["DW_AT_low_pc"].value, attributes["DW_AT_high_pc"]
        yield start, end.value + start*(not end.form.startswith("DW_FORM_addr"))
