# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A SoC's registers, constants and regions, from the csr.csv of its build."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from litex_conflation.common import UsageError, check_range
from litex_conflation.formats.text.cells import content_lines, find_delimiter, parse_whole, quoted, split_cells
from litex_conflation.formats.text.source import FilePath, open_source, text_blocks
from litex_conflation.host.links.bus import Bus


class Register(NamedTuple):
    address: int
    words:   int


@dataclass(frozen=True, kw_only=True)
class CSRMap:
    """Registers by their full names. `regions` holds base addresses; `origin` names the file in errors."""
    registers: Mapping[str, Register]
    constants: Mapping[str, int | str]
    regions:   Mapping[str, int]
    origin:    str = "csr.csv"

    @classmethod
    def load(cls, path: FilePath) -> CSRMap:
        """Read a csr.csv. Raises `UsageError` if it is malformed, lists no registers, or its CSRs are not 32-bit."""
        registers: dict[str, Register]  = {}
        constants: dict[str, int | str] = {}
        regions:   dict[str, int]       = {}
        with open_source(path) as source:
            for block in text_blocks(source):
                for number, line in content_lines(*block):
                    kind, name, value, size, *_ = split_cells(line, find_delimiter(line[:16])) + [""]*4
                    kind, name = kind.lower(), name.lower()
                    try:
                        if kind == "csr_register":
                            registers[name] = Register(_address(value), _words(size))
                        elif kind == "memory_region":
                            regions[name] = _address(value)
                        elif kind == "constant":
                            constants[name] = _constant(value)
                    except ValueError:
                        raise UsageError(f"{source.label}, line {number}: {quoted(line)} is not a valid row") from None
        if not registers:
            raise UsageError(f"{source.label} lists no registers; give the csr.csv that the SoC's build wrote")
        if (width := constants.get("config_csr_data_width", 32)) != 32:
            raise UsageError(f"{source.label}: the SoC has {width}-bit CSRs, and the driver needs 32-bit ones")
        return cls(registers=registers, constants=constants, regions=regions, origin=source.label)

    @property
    def trackers(self) -> list[str]:
        """The names of the SoC's trackers."""
        suffix = "_snapshot_events"
        names  = [name.removesuffix(suffix) for name in self.registers if name.endswith(suffix)]
        return sorted(name for name in names if f"{name}_identity" in self.registers)

    def register(self, name: str) -> Register:
        """The address and the number of words of the register with this full name, or a `UsageError`."""
        if name not in self.registers:
            close = difflib.get_close_matches(name, self.registers, n=1, cutoff=0.9)
            raise UsageError(f"{self.origin} has no register {name}" + (f", but has {close[0]}" if close else ""))
        return self.registers[name]

    def read(self, bus: Bus, name: str) -> int:
        """A register's value. If it has several words, they are not read atomically."""
        return self.read_together(bus, [name])[name]

    def read_together(self, bus: Bus, names: Iterable[str]) -> dict[str, int]:
        """Read several registers in one burst, by rising address. The burst also reads any that lie between them."""
        registers = {name: self.register(name) for name in names}
        base      = min(address for address, _ in registers.values())
        end       = max(address + 4*size for address, size in registers.values())
        words     = bus.read(base, (end - base)//4)
        values    = {}
        for name, (address, size) in registers.items():
            first = (address - base)//4
            values[name] = sum(int(words[first + i]) << 32*(size - 1 - i) for i in range(size))
        return values

    def write(self, bus: Bus, name: str, value: int) -> None:
        """Write a register. If it has several words, the most significant goes first."""
        address, size = self.register(name)
        check_range(name, value, 0, 2**(32*size) - 1)
        bus.write(address, [value >> 32*i & 0xffffffff for i in reversed(range(size))])


def _address(cell: str) -> int:
    if (address := parse_whole(cell)) % 4 or address >= 2**64:
        raise ValueError
    return address


def _words(cell: str) -> int:
    if not 1 <= (words := parse_whole(cell)) <= 2**16:
        raise ValueError
    return words


def _constant(cell: str) -> int | str:
    try:
        return -parse_whole(cell[1:]) if cell.startswith("-") else parse_whole(cell)
    except ValueError:
        return cell
