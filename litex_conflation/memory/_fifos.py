# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""FIFOs for a writer that has reserved its room, so that they need no logic to tell when they are full."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

from litex.gen import LiteXModule
from migen import READ_FIRST, Cat, If, Memory, Mux, Signal

Value = Any # A Migen expression.


class Pointer(LiteXModule):
    """A place in a circular queue of at least `depth` entries. It moves on by one after each clock with `step`.

    `place` addresses the entries. `value` has one more bit, which tells a full queue from an empty one.
    """
    def __init__(self, depth: int, *, step: Value, restart: Value = 0) -> None:
        self.value = Signal(place_width(depth) + 1)
        self.place = self.value[:-1]

        # # #

        self.sync += If(restart, self.value.eq(0)).Elif(step, self.value.eq(self.value + 1))

    def is_a_lap_ahead_of(self, other: "Pointer") -> Value:
        return (self.value ^ other.value) == 2**len(self.place)


def place_width(depth: int) -> int:
    return max(depth - 1, 1).bit_length()


def chosen(choices: Sequence[Value], values: Sequence[Value]) -> Value:
    """The value whose choice is high. At most one may be, and if none is, the result means nothing."""
    if len(values) == 1:
        return values[0]
    return reduce(or_, (Mux(choice, value, 0) for choice, value in zip(choices, values, strict=True)))


class QueueRAM(LiteXModule):
    """One RAM for the entries of `queues` queues, of which at most one is written and one is read in any clock.

    That is far smaller than a RAM for each with a multiplexer behind them: a LUT RAM has at least 32
    places on Xilinx devices, however few are used.

    write, write_at, data  In: stores `data`. An address is `Cat(place, number of the queue)`.
    read_at                In.
    entry                  Out: what is stored there. `with_register` it comes a clock later, as block RAM needs,
                           and means nothing if that place was being written.
    hold                   In, only `with_register`: `entry` stays as it is.
    """
    def __init__(self, width: int, depth: int, *, queues: int = 1, with_register: bool = False,
        hold: Value = None) -> None:
        ram   = Memory(width, queues << place_width(depth), name="queues")
        write = ram.get_port(write_capable=True, mode=READ_FIRST)
        read  = ram.get_port(async_read=not with_register, has_re=with_register, mode=READ_FIRST)
        self.specials += ram, write, read
        self.write, self.write_at, self.data = write.we, write.adr, write.dat_w
        self.read_at, self.entry             = read.adr, read.dat_r
        if with_register: # Some block RAMs would need extra logic to read a place while it is written.
            is_safe    = ~write.we | (write.adr != read.adr)
            self.comb += read.re.eq(is_safe if hold is None else is_safe & ~hold)


def address_in(choices: Sequence[Value], pointers: Sequence[Pointer]) -> Value:
    """The address in a `QueueRAM` of the pointer whose choice is high."""
    width = (len(pointers) - 1).bit_length()
    return chosen(choices, [Cat(pointer.place, *(number >> bit & 1 for bit in range(width)))
        for number, pointer in enumerate(pointers)])


class BareFIFO(LiteXModule):
    """A FIFO in LUT RAM without a level, for a user who never pushes into a full one or pops from an empty one.

    `oldest` is valid from the clock after its `push`.
    """
    def __init__(self, value: Value, depth: int, *, push: Value, pop: Value) -> None:
        self.ram     = ram = QueueRAM(len(value), depth)
        self.produce = Pointer(depth, step=push)
        self.consume = Pointer(depth, step=pop)
        self.oldest  = ram.entry

        # # #

        self.comb += [
            ram.write.eq(push),
            ram.write_at.eq(self.produce.place),
            ram.data.eq(value),
            ram.read_at.eq(self.consume.place),
        ]
