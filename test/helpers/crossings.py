# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Finds the signals that cross clocks in a netlist, and tells the safe ones by their structure alone.

    synchroniser        A register, a pad or a PLL's flag straight into a flip-flop that feeds only one
                        more. Several bits of one register may cross only if they are a Gray counter.
    reset synchroniser  Two flip-flops with one asynchronous preset, which shift in a zero.
    asynchronous FIFO   A RAM that two such counters address, where each steps only as the other's
                        synchronised copy allows.

Names and attributes count for nothing. Separate synchronisers whose outputs meet again are not noticed.
"""

import functools
import json
import re
from collections import defaultdict
from dataclasses import dataclass

from litex_conflation.toolchain.netlist import Netlist
from litex_conflation.toolchain.yosys import run_yosys

# The clock pin of each cell that holds state. A black box is taken to sample and drive all its pins with it.
CLOCK_PINS = {
    r"\$a?dff|\$memwr_v2|DSP48E.|[IO]DELAYE3": "CLK",
    r"FD[CPRS]E|IDELAYE2":                     "C",
    r"[IO]SERDESE[23]":                        "CLKDIV",
    r"BSCANE2":                                "TCK",
    r"VexRiscv":                               "clk",
    r"rld3_0":                                 "c0_rld3_ui_clk",
    r"pcie_support":                           "user_clk_out",
}
UNSAMPLED = (r"sys_rst|c0_sys_clk_.|c0_rld3_(dq|qk_.|qvld)|CLK|CLK_?B|IDATAIN|ODATAIN|T"
    r"|sys_rst_n|sys_clk(_gt)?|pci_exp_rx.")


@functools.cache
def _clock_pin(kind):
    return next((pin for pattern, pin in CLOCK_PINS.items() if re.fullmatch(pattern, kind)), None)


def elaborate(folder, top, *, black_boxes=()):
    """The netlist of `top`.v as it was written, in word-wide cells. Undriven and doubly driven nets are errors."""
    run_yosys([
        "read_verilog -lib -nowb +/xilinx/cells_sim.v +/xilinx/cells_xtra.v",
        *(f"read_verilog -lib {name}" for name in black_boxes),
        f"read_verilog {top}.v",
        f"hierarchy -check -top {top}",
        "proc -noopt",
        "opt_clean",
        "check -assert",
        f"json -o elaborated.json {top}",
    ], folder=folder)
    return Netlist(json.loads((folder/"elaborated.json").read_text())["modules"][top])


@dataclass(frozen=True)
class Pointer:
    """A synchronised Gray counter, as nets."""
    clocks:  tuple # From and to.
    binary:  tuple
    next:    tuple
    step:    tuple # What chooses between keeping and counting.
    arrived: tuple


class Crossings:
    """Checks all that is sampled by the clock nets named in `clocks`.

    faults         A line of text for each unsafe crossing.
    synchronisers  How many there are, Gray pointers and resets included.
    fifos          How many RAMs are written in one clock and read in another.
    pairs          The names, (from, to), of any two of `clocks` with a synchroniser between them.
    """
    def __init__(self, netlist, clocks):
        self._netlist = netlist
        self._names   = {netlist.nets[name][0]: name for name in clocks}
        self._loads   = defaultdict(list)
        for cell in netlist.cells.values():
            for pin, net in netlist.pins(cell, "input"):
                self._loads[net].append((cell, pin))
        for port in netlist.ports.values():
            for net in port["bits"] if port["direction"] == "output" else ():
                self._loads[net].append((None, "port"))

        self.faults, self.synchronisers, self.fifos, self.pairs = [], 0, 0, set()
        self._excused, self._pointers = set(), []
        self._find_synchronisers()
        self._find_faults()

    # Cells ----------------------------------------------------------------------------------------

    @staticmethod
    def _clock(cell):
        pin = _clock_pin(cell["type"])
        return cell["connections"][pin][0] if pin else None

    @staticmethod
    def _is_logic(cell):
        return cell["type"].startswith("$") and "Q" not in cell["connections"] and "mem" not in cell["type"]

    def _driver(self, net):
        return self._netlist.drivers.get(net, (None, None))[0]

    def _is_unclocked(self, net):
        """Whether a pad or a PLL's LOCKED pin drives the net."""
        cell = self._driver(net)
        return cell is None or cell["connections"].get("LOCKED") == [net]

    def _flip_flops(self):
        return [cell for cell in self._netlist.cells.values() if re.fullmatch(r"\$dff|FD.E", cell["type"])]

    def _second_stage(self, cell, q):
        """The output of the flip-flop in the same clock that is this net's only load, if there is one."""
        if len(self._loads[q]) == 1:
            load, pin = self._loads[q][0]
            if pin == "D" and load["type"] == cell["type"] and self._clock(load) == self._clock(cell):
                return load["connections"]["Q"][load["connections"]["D"].index(q)]
        return None

    def _choices(self, nets):
        """The words, constants aside, that multiplexers can put on these nets, and the nets that choose."""
        cell = self._driver(nets[0])
        if all(isinstance(net, str) for net in nets):
            return set(), set()
        if not cell or cell["type"] != "$mux" or not set(nets) <= set(cell["connections"]["Y"]):
            return {tuple(nets)}, set()
        ports = cell["connections"]
        a, b  = (self._choices([ports[side][ports["Y"].index(net)] for net in nets]) for side in "AB")
        return a[0] | b[0], a[1] | b[1] | set(ports["S"])

    def _cone(self, nets):
        """The nets that reach these through logic alone."""
        seen, todo = set(), list(nets)
        while todo:
            if (net := todo.pop()) not in seen:
                seen.add(net)
                if (cell := self._driver(net)) and self._is_logic(cell):
                    todo += [net for _, net in Netlist.pins(cell, "input")]
        return seen

    # Safe crossings -------------------------------------------------------------------------------

    def _find_synchronisers(self):
        groups = defaultdict(dict) # For a register and a clock: the second stage of each bit that crosses.
        for cell in self._flip_flops():
            ports, clock = cell["connections"], self._clock(cell)
            for d, q in zip(ports["D"], ports["Q"], strict=True):
                source, arrived = self._driver(d), self._second_stage(cell, q)
                if arrived is None:
                    continue
                if cell["type"] == "FDPE" and d == "0":
                    if (second := self._driver(arrived))["connections"]["PRE"] == ports["PRE"]:
                        self._excused |= {(id(each), "PRE", ports["PRE"][0]) for each in (cell, second)}
                        self.synchronisers += clock in self._names
                elif not isinstance(d, str) and (self._is_unclocked(d) or self._clock(source) not in (None, clock)):
                    groups[id(source) if source else d, clock][d] = cell, arrived

        for (_, clock), bits in groups.items():
            source = self._driver(next(iter(bits)))
            if len(bits) > 1:
                if not (counter := self._gray_counter(source)) or set(bits) != set(source["connections"]["Q"]):
                    continue
                arrived = tuple(second for _, second in bits.values())
                self._pointers.append(Pointer((self._clock(source), clock), *counter, arrived))
            self._excused |= {(id(cell), "D", d) for d, (cell, _) in bits.items()}
            self.synchronisers += clock in self._names
            if source and {self._clock(source), clock} <= set(self._names):
                self.pairs.add((self._names[self._clock(source)], self._names[clock]))

    def _gray_counter(self, register):
        """If this register loads the Gray code of a counter that steps by one, return that counter's nets."""
        codes = self._choices(register["connections"].get("D", ["x"]))[0]
        xor   = self._driver(codes.pop()[0]) if len(codes) == 1 else None
        if not xor or xor["type"] != "$xor":
            return None
        following, shifted = (tuple(net for net in xor["connections"][side] if net != "0") for side in "AB")
        values, step       = self._choices(following)
        adders             = [cell for value in values if (cell := self._driver(value[0]))["type"] == "$add"]
        if shifted != following[1:] or len(values) != 2 or len(adders) != 1:
            return None
        binary, addend = (tuple(adders[0]["connections"][side]) for side in "AB")
        counter        = self._driver(binary[0])
        counts         = (binary in values and "".join(map(str, addend)).rstrip("0") == "1"
            and self._clock(counter) == self._clock(register)
            and self._choices(counter["connections"]["D"])[0] == values)
        return (binary, following, tuple(step)) if counts else None

    def _is_fifo(self, write, read):
        addresses = self._choices(write["connections"]["ADDR"])[0]
        return any(
            producer.clocks == consumer.clocks[::-1]
            and producer.clocks[0] == self._clock(write)
            and set(consumer.arrived) <= self._cone(producer.step) & self._cone(write["connections"]["EN"])
            and set(producer.arrived) <= self._cone(consumer.step)
            for producer in self._pointers if addresses == {producer.binary[:-1]}
            for consumer in self._pointers if tuple(read["connections"]["ADDR"]) == consumer.next[:-1])

    # Unsafe ones ----------------------------------------------------------------------------------

    def _find_faults(self):
        netlist = self._netlist
        writes  = defaultdict(list)
        for cell in netlist.cells.values():
            if cell["type"] == "$memwr_v2":
                writes[cell["parameters"]["MEMID"]].append(cell)

        # What each clock launches. Pads and unknown primitives share the clock None.
        launched = defaultdict(list)
        for port in netlist.ports.values():
            launched[None] += port["bits"] if port["direction"] == "input" else []
        for cell in netlist.cells.values():
            outputs = [net for _, net in netlist.pins(cell, "output")]
            if cell["type"] == "$memrd":
                for write in writes[cell["parameters"]["MEMID"]]:
                    if self._is_fifo(write, cell):
                        self.fifos += 1
                    else:
                        launched[self._clock(write)] += outputs
            elif not self._is_logic(cell):
                launched[self._clock(cell)] += outputs

        faults, samplers = set(), {id(cell): self._clock(cell) for cell in netlist.cells.values()}
        for clock, nets in launched.items():
            for net, origin in self._spread(nets).items():
                for cell, pin in self._loads[net]:
                    sampler = samplers.get(id(cell))
                    if (sampler in self._names and sampler != clock and net != sampler
                        and not re.fullmatch(UNSAMPLED, pin) and (id(cell), pin, net) not in self._excused):
                        end = next((net for _, net in netlist.pins(cell, "output")), net)
                        faults.add(f"{self._label(origin)} ({self._label(clock)}) reaches "
                            f"{cell['type']}.{pin} of {self._label(end)} ({self._names[sampler]})")
        self.faults = sorted(faults)

    def _spread(self, nets):
        """Maps each net that these nets reach without a clock edge to one of them that reaches it."""
        origins, todo, passed = {net: net for net in nets}, list(nets), set()
        while todo:
            for cell, _ in self._loads[net := todo.pop()]:
                if cell and id(cell) not in passed and (self._is_logic(cell) or cell["type"] == "$memrd"):
                    passed.add(id(cell))
                    for _, output in Netlist.pins(cell, "output"):
                        origins[output] = origins[net]
                        todo.append(output)
        return origins

    def _label(self, net):
        return self._names.get(net) or re.sub(r"\[\d+\]$", "", self._netlist.names.get(net, "no clock"))
