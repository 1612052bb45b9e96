# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""From a Migen module to Verilog text that has no date in it, and so can key the build cache."""

import re
from collections.abc import Mapping

from litex.gen.fhdl.verilog import convert
from migen import ClockDomain, Module, Signal
from migen.fhdl.tools import list_clock_domains


def strip_comments(verilog: str) -> str:
    """Remove the `//` comments that start a line. LiteX writes the date and the time into them."""
    return re.sub(r"(?m)^//.*\n", "", verilog)


def join_byte_writes(verilog: str) -> str:
    """Turn a memory's 8 or more writes of single bytes into one write of a word, with the same effect.

    Verilator pays for each write statement in every clock, and LiteDRAM's model of a DDR4 has 512 of them.
    """
    def joined(found: re.Match[str]) -> str:
        enables, memory, address, data = found.groups()
        count = found[0].count("if (")
        return (f"\tif ({enables} != 0) begin : {memory}_write\n"
            f"\t\treg [{8*count - 1}:0] word;\n"
            f"\t\tword = {memory}[{address}];\n"
            + "".join(f"\t\tif ({enables}[{n}]) word[{8*n} +: 8] = {data}[{8*n} +: 8];\n" for n in range(count))
            + f"\t\t{memory}[{address}] <= word;\n\tend\n")

    return re.sub(r"\tif \((\w+)\[0\]\)\n\t\t(\w+)\[(\w+)\]\[7:0\] <= (\w+)\[7:0\];\n"
        r"(?:\tif \(\1\[\d+\]\)\n\t\t\2\[\3\]\[\d+:\d+\] <= \4\[\d+:\d+\];\n){7,}", joined, verilog)


def to_verilog(module: Module, ports: Mapping[str, Signal], *, top: str = "top") -> dict[str, str]:
    """The files, by name, of a Verilog module with these ports, and `<domain>_clk` and `_rst` for each domain."""
    fragment = module.get_fragment()
    ports    = dict(ports)
    for name in sorted(list_clock_domains(fragment) - {domain.name for domain in fragment.clock_domains}):
        fragment.clock_domains.append(domain := ClockDomain(name))
        ports |= {f"{name}_clk": domain.clk, f"{name}_rst": domain.rst}
    for name, signal in ports.items():
        signal.name_override = name
    output = convert(fragment, ios=set(ports.values()), name=top, attr_translate={"keep": ("keep", "true")})
    return {f"{top}.v": strip_comments(output.main_source), **output.data_files}
