# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Following the wires of a synthesised design."""

from collections import defaultdict


def cascade_lengths(netlist, primitive, bus):
    """For each DSP slice, how many are cascaded up to it. Every wire of a cascade must go to the next slice alone."""
    loads = defaultdict(list)
    for cell in netlist.cells.values():
        for pin, net in netlist.pins(cell, "input"):
            loads[net].append(pin)
    for port in netlist.ports.values():
        for net in port["bits"]:
            loads[net].append("port")

    def length(cell):
        for net in cell["connections"].get(f"{bus}OUT", []):
            assert loads[net] in ([], [f"{bus}IN"])
        inputs = cell["connections"][f"{bus}IN"]
        if set(inputs) == {"0"}:
            return 1
        before, _ = netlist.drivers[inputs[0]]
        assert before["connections"].get(f"{bus}OUT") == inputs
        return length(before) + 1

    return [length(cell) for cell in netlist.cells.values() if cell["type"] == primitive]
