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
