# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The RAM, the flip-flops and the DSP slices of gateware, counted in its Migen description."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from litex.soc.integration.soc import LiteXSoC
from migen import Instance, Memory, Module
from migen.fhdl.tools import list_targets

from litex_conflation.sizing._devices import Part
from litex_conflation.tracker import Tracker

_SHALLOW = 64 # The tools build a RAM of up to this many words from LUTs, on a part whose LUTs can be RAM.


class RAM(NamedTuple):
    width:      int
    depth:      int
    async_read: bool

    def takes_blocks(self, part: Part) -> bool:
        """A block RAM answers only at a clock edge, so a RAM that answers at once is built in the fabric."""
        return not self.async_read and (self.depth > _SHALLOW or not part.has_lut_ram)


@dataclass(frozen=True)
class Cost:
    """`dsps` has the primitive's name of each DSP slice, and `register_bits` the bits of all clocked signals."""
    rams:          tuple[RAM, ...] = ()
    dsps:          tuple[str, ...] = ()
    register_bits: int             = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.rams + other.rams, self.dsps + other.dsps, self.register_bits + other.register_bits)

    @property
    def bits(self) -> int:
        """Bits of all the RAMs."""
        return sum(ram.width*ram.depth for ram in self.rams)

    def blocks(self, part: Part) -> int:
        """An estimate of the block RAMs that this takes on `part`, if none of it goes to the part's large RAMs."""
        return sum(part.blocks_for(width=ram.width, depth=ram.depth) for ram in self.rams if ram.takes_blocks(part))

    def flip_flops(self, part: Part) -> int:
        """An estimate of the flip-flops that this takes on `part`. Synthesis removes those that turn out constant."""
        in_fabric = sum(ram.width*ram.depth for ram in self.rams if not ram.takes_blocks(part))
        return self.register_bits + (0 if part.has_lut_ram else in_fabric)


def measure(modules: Iterable[Module]) -> Cost:
    """The cost of these modules and their submodules. It does not finalise them."""
    fragments = [fragment for module in modules for fragment in _fragments(module)]
    specials  = [special for fragment in fragments for special in fragment.specials]
    registers = list_targets([list(fragment.sync.values()) for fragment in fragments])
    return Cost(
        rams          = tuple(_describe(each) for each in specials if isinstance(each, Memory)),
        dsps          = tuple(each.of for each in specials if isinstance(each, Instance) and "DSP48" in each.of),
        register_bits = sum(map(len, registers)))


def measure_tracker(soc: LiteXSoC, name: str) -> Cost:
    """The cost of the tracker `name`, with its memory back end and its ring."""
    modules = (getattr(soc, name + suffix, None) for suffix in ("", "_memory", "_ring"))
    return measure(module for module in modules if isinstance(module, Module))


def measure_trackers(soc: LiteXSoC) -> Cost:
    """The cost of all the trackers that the SoC has so far."""
    names = [name for name, module in vars(soc).items() if isinstance(module, Tracker)]
    return sum((measure_tracker(soc, name) for name in names), Cost())


def _fragments(module: Module) -> Iterator[Any]:
    yield module._fragment
    for _, submodule in module._submodules:
        yield from _fragments(submodule)


def _describe(memory: Memory) -> RAM:
    # A port that writes can also read, but that half is seldom used.
    return RAM(memory.width, memory.depth, any(port.async_read for port in memory.ports if port.we is None))
