# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where a key's counter lives."""

from functools import reduce
from operator import xor
from typing import Any

from migen import C, Cat

from litex_conflation.memory.port import MemoryPort

Value = Any # A Migen expression.


def bits(value: Value, start: int, count: int) -> Value:
    """Up to `count` bits of `value`, from bit `start`. If there are none, a constant 0: Migen has no empty slice."""
    return value[start:start + count] if count and start < len(value) else C(0)


class AddressMap:
    """Finds a key's counter: its channel, the address of its word there, and its cell in that word.

        key:  | address | position | cell |

    The words at one address in all the channels form a stripe, which holds consecutive keys. `position`
    says which of the stripe's words the key is in. If that were simply the channel's number, keys with a
    power-of-two stride could all land on one channel. So the address is cut into pieces as wide as a
    position, and the channel is the XOR of the position and all those pieces. Any such stride then loads
    the channels evenly.
    """
    def __init__(self, port: MemoryPort) -> None:
        self.cell_bits     = port.cells.bit_length() - 1
        self.channel_bits  = len(port.channels).bit_length() - 1
        self.stripe_bits   = self.cell_bits + self.channel_bits
        self.address_width = port.address_width

    def cell(self, key: Value) -> Value:
        return bits(key, 0, self.cell_bits)

    def address(self, key: Value) -> Value:
        return bits(key, self.stripe_bits, self.address_width)

    def channel(self, key: Value) -> Value:
        return self._fold(key, self.cell_bits)

    def twist(self, address: Value) -> Value:
        """XOR this with a position in the stripe at `address` to get that position's channel."""
        return self._fold(address, 0)

    def _fold(self, value: Value, start: int) -> Value:
        """The XOR of the channel-wide pieces of `value`, from bit `start` up."""
        step = self.channel_bits
        return Cat(*(
            reduce(xor, (value[i] for i in range(start + bit, len(value), step)), C(0)) for bit in range(step)
        )) if step else C(0)
