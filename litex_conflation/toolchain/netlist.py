# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A design that Yosys has mapped to a Xilinx device: its size, and the depth of its logic."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

from litex_conflation.common import ToolError
from litex_conflation.toolchain._cells import XILINX, XILINX_LUTS, Cell

Net = int | str # A number, or a constant such as "0".

_LOGIC      = r"INV|LUT.*"
_FREE_LOGIC = r"MUXF[789]|CARRY[48]|[IO]?BUF.*" # A path runs through these, but they add no LUT level.
_CLOCK_PIN  = r"C|W?CLK|CLKARDCLK|CLKBWRCLK"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Resources:
    """`lut` includes shift registers and LUTRAM. `bram` counts block RAMs of either size."""
    dsp:        int
    lut:        int
    ff:         int
    bram:       int
    lut_levels: int


@dataclasses.dataclass(frozen=True)
class LogicPath:
    """A combinatorial path: the LUTs on it, and the names of its nets and of the pin at which it ends."""
    levels: int
    names:  tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.levels} LUT levels: {' -> '.join(self.names)}"


class Netlist:
    """A flat module in Yosys's JSON format: its `cells`, its `ports`, and the `drivers` and `names` of its nets.

    `nets` and `attributes` are by the name of a wire.
    """
    def __init__(self, module: dict[str, Any]) -> None:
        self.cells: dict[str, Cell] = {name: cell for name, cell in module["cells"].items()
            if cell["type"] != "$scopeinfo"}
        self.ports: dict[str, Any]  = module["ports"]
        self.nets:  dict[str, list[Net]] = {name: wire["bits"] for name, wire in module["netnames"].items()}
        self.attributes = {name: wire.get("attributes", {}) for name, wire in module["netnames"].items()}
        self.drivers = {net: (cell, pin) for cell in self.cells.values() for pin, net in self.pins(cell, "output")}
        self.names   = {net: f"{name}[{n}]" if len(self.nets[name]) > 1 else name
            for name in sorted(self.nets, key=lambda name: ("$" in name, len(name)), reverse=True)
            for n, net in enumerate(self.nets[name])}
        self._paths: dict[Net, LogicPath] = {}

    @staticmethod
    def pins(cell: Cell, direction: str) -> Iterator[tuple[str, Net]]:
        """Each bit of a cell's "input" or "output" pins, as the pin's name and its net."""
        for pin, nets in cell["connections"].items():
            if cell["port_directions"][pin] == direction:
                yield from ((pin, net) for net in nets)

    def resources(self) -> Resources:
        size = XILINX.size(self.cells.values())
        return Resources(dsp=size.dsp, lut=size.lut, ff=size.ff, lut_levels=self.deepest_path().levels,
            bram=sum(cell["type"].startswith("RAMB") for cell in self.cells.values()))

    def deepest_path(self, clock: str | None = None) -> LogicPath:
        """The path with the most LUTs that ends in a register or a memory of the clock net with this name.

        Without a clock, all paths count, also those to outputs. Reading a LUTRAM or a shift register is a
        level. Carry chains and the multiplexers that join LUTs within a slice are none.
        """
        if clock is None:
            ends = [(name, net) for name, port in self.ports.items() if port["direction"] == "output"
                for net in port["bits"]]
        else:
            ends = []
        for cell in self.cells.values():
            if not re.fullmatch(f"{_LOGIC}|{_FREE_LOGIC}", cell["type"]):
                label = next((self.names[net] for _, net in self.pins(cell, "output")), "")
                ends += [(f"{cell['type']}.{pin} of {label}", net) for pin, net in self.pins(cell, "input")
                    if clock is None or self.nets[clock][0] in _clocks(cell, pin)]
        if not ends:
            raise ToolError(f"nothing in the netlist is clocked by {clock}")
        name, net = max(ends, key=lambda end: self.path_to(end[1]).levels)
        return LogicPath(self.path_to(net).levels, (*self.path_to(net).names, name))

    def path_to(self, net: Net) -> LogicPath:
        """The path with the most LUTs from a register or an input to this net."""
        if net not in self._paths:
            levels, before = 0, LogicPath(0, ())
            if net in self.drivers:
                cell, pin = self.drivers[net]
                levels    = int(cell["type"] in XILINX_LUTS)
                before    = max(map(self.path_to, _feeding(cell, pin)), key=lambda path: path.levels, default=before)
            self._paths[net] = LogicPath(before.levels + levels, (*before.names, self.names.get(net, str(net))))
        return self._paths[net]


def _feeding(cell: Cell, output: str) -> list[Net]:
    """The nets that reach an output of a cell without passing a register."""
    if re.fullmatch(f"{_LOGIC}|{_FREE_LOGIC}", cell["type"]):
        pattern = ".*"
    elif cell["type"] in XILINX_LUTS:
        pattern = {"DO": f"ADDR{output[2:3]}", "DP": r"DPRA\d?"}.get(output[:2], r"A\d?")
    elif cell["type"].startswith("DSP48"):
        register = {"ACOUT": "AREG", "BCOUT": "BREG"}.get(output, "PREG")
        inputs   = {"ACOUT": "A|ACIN", "BCOUT": "B|BCIN"}.get(output, "(?!CLK|CE|RST).*")
        pattern  = "" if int(cell["parameters"].get(register, "1"), 2) else inputs
    else:
        pattern = ""
    return [net for pin, net in Netlist.pins(cell, "input") if re.fullmatch(pattern, pin)]


def _clocks(cell: Cell, pin: str) -> list[Net]:
    """The clocks that may sample an input of a cell."""
    pattern = _CLOCK_PIN
    if cell["type"].startswith("RAMB") and not pin.startswith("DI"): # A wide port takes data from both sides.
        pattern = "CLKBWRCLK" if re.search("BWR|BWE|B$", pin) else "CLKARDCLK"
    elif cell["type"] in XILINX_LUTS and re.fullmatch(r"DPRA\d?|ADDR.", pin):
        addresses = [name for name in cell["connections"] if name.startswith("ADDR")]
        pattern   = pattern if pin == max(addresses, default=None) else "" # Only the last port writes.
    return [net for name, net in Netlist.pins(cell, "input") if re.fullmatch(pattern, name)]
