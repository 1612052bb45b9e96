# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The keyed hashes. They only place a key: equal hashes never merge two keys."""

from functools import reduce
from operator import xor
from typing import Any

from litex.gen import LiteXModule
from migen import Cat, If, Signal

SEED_WIDTH = 64

_GROUP = 18 # Key bits that the first clock of a hash combines, in two levels of six-input LUTs.


class Secrets(LiteXModule):
    """Stretches a seed into an endless stream of bits, with a shift register whose feedback is not linear.

    load  In: start again from `seed`.
    bit   Out: a new one in each clock.
    """
    def __init__(self) -> None:
        self.seed = Signal(SEED_WIDTH)
        self.load = Signal()
        self.bit  = Signal()

        # # #

        s = Signal(SEED_WIDTH)
        self.comb += self.bit.eq(s[0] ^ s[9] ^ s[21] ^ s[38] ^ s[55] ^ (s[15] & s[47]) ^ (s[29] & s[62]) ^ 1)
        self.sync += If(self.load, s.eq(self.seed)).Else(s.eq(Cat(s[1:], self.bit)))


class Hash(LiteXModule):
    """Toeplitz's hash: each bit of `value` is the parity of the key under its own window of a secret.

    Any two keys have the same value with a chance of 2**-`width` over the secrets, however the keys were chosen.

    key, value  The value follows its key after two clocks with `advance`.
    shift       In: take `bit` into the secret. After `width` shifts, any two keys collide independently of before.
    """
    LATENCY = 2

    def __init__(self, key: Any, width: int, *, bit: Signal, advance: Any = 1) -> None:
        self.value  = Signal(width, reset_less=True)
        self.shift  = Signal()
        self.secret = secret = Signal(len(key) + width, reset_less=True)

        # # #

        self.sync += If(self.shift, secret.eq(Cat(secret[1:], bit)))
        parts = [Signal(width, reset_less=True) for _ in range(0, len(key), _GROUP)]
        for start, part in zip(range(0, len(key), _GROUP), parts, strict=True):
            bits = range(start, min(start + _GROUP, len(key)))
            self.sync += If(advance, part.eq(_xor([secret[n:n + width] & Cat([key[n]]*width) for n in bits])))
        self.sync += If(advance, self.value.eq(_xor(parts)))


def scrambled(value: Signal) -> Cat:
    """Two Feistel rounds, as of the cipher Simon: a permutation that is not linear.

    Toeplitz's hash is linear, and so are the sets that counters and strides make. It can map such a set onto a half or
    a quarter of the buckets. After this, the chance of that is as for random keys.
    """
    def turned(half: Any, places: int) -> Cat:
        return Cat(half[(n - places) % len(half)] for n in range(len(half)))

    left, right = value[:len(value)//2], value[len(value)//2:]
    for _ in range(2):
        left, right = right ^ (turned(left, 1) & turned(left, 8)) ^ turned(left, 2), left
    return Cat(left, right)


def _xor(terms: list) -> Any:
    half = len(terms)//2
    return _xor(terms[:half]) ^ _xor(terms[half:]) if half else terms[0]


def folded(word: Signal, width: int) -> Any:
    return reduce(xor, (word[start:start + width] for start in range(0, len(word), width)))
