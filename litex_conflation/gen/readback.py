# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading the registers and the page of a standalone tracker."""

from collections.abc import Collection, Sequence
from functools import reduce
from operator import or_
from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect.csr import CSR
from migen import Case, If, Mux, Signal

_WAYS       = 4 # The words that one LUT can choose among.
_LUT_INPUTS = 6


class Readback(LiteXModule):
    """Chooses the word that a read returns: one of `registers`, or `other`.

    A `CSRBank` does this in one clock, with a gate for each bit of each register, and that is the largest part of a
    small tracker. This takes three clocks, and a third less logic. Each group of four registers has a multiplexer,
    and behind it flip-flops whose reset silences the groups that are not meant. `data` is the OR of all the groups.

    address   In: the register's number. It must stand for three clocks before `hold` rises.
    is_other  In, likewise: return `other` instead, as it is in the last of those clocks.
    hold      In: keep `data` as it is.
    data      Out: the word, or 0 if there is no such register.

    `constant` names the registers that are expected never to change. They are chosen by one shared table
    and need no group. This only saves logic: a register that is named there and does change is still read correctly.
    """
    def __init__(self, registers: Sequence[CSR], *, constant: Collection[str]) -> None:
        self.address  = Signal(12)
        self.is_other = Signal()
        self.other    = Signal(32)
        self.hold     = Signal()
        self.data     = Signal(32)

        # # #

        fixed   = [n for n, each in enumerate(registers) if each.name.rstrip("01") in constant]
        # Narrow registers share their groups, whose upper bits then cost nothing.
        varying = sorted((n for n in range(len(registers)) if n not in fixed), key=lambda n: -registers[n].size)
        groups  = [varying[start:start + _WAYS] for start in range(0, len(varying), _WAYS)]

        # The first clock decodes the address, as far as it has to.
        low      = self.address[:(len(registers) - 1).bit_length()]
        way      = Signal(max=_WAYS, reset_less=True)
        meant    = Signal(len(groups), reset_less=True)
        is_there = Signal(reset_less=True)
        rom      = Signal(32, reset_less=True)
        self.sync += [
            is_there.eq((self.address[len(low):] == 0) & ~self.is_other),
            way.eq(0),
            meant.eq(0),
            rom.eq(0),
            Case(low, {n: rom.eq(registers[n].w) for n in fixed} | {n: [way.eq(place), meant[number].eq(1)]
                for number, group in enumerate(groups) for place, n in enumerate(group)}),
        ]

        # The second chooses within each group.
        words = []
        for number, group in enumerate(groups):
            a, b, c, d = (registers[group[place % len(group)]].w for place in range(_WAYS))
            words.append(self._held(Mux(way[1], Mux(way[0], d, c), Mux(way[0], b, a)), only=meant[number] & is_there))
        words.append(self._held(rom, only=is_there))

        # The final OR must fit one LUT for each bit. The words for which that LUT has no input are ORed into one more
        # register first, which is the third clock.
        direct = [*words[:_LUT_INPUTS - 2], self._held(self.other, only=self.is_other)]
        if rest := words[_LUT_INPUTS - 2:]:
            direct.append(self._held(reduce(or_, rest)))
        self.comb += self.data.eq(reduce(or_, direct))

    def _held(self, value: Any, *, only: Any = 1) -> Signal:
        """`value` a clock later, or 0 if `only` was low. The order of the conditions is that of a flip-flop's pins."""
        word = Signal(32, reset_less=True)
        self.sync += If(~self.hold & (only == 0), word.eq(0)).Elif(~self.hold, word.eq(value))
        return word
