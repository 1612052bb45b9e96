# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""zlib's CRC-32, a word at a time."""

import zlib
from collections import Counter
from itertools import combinations

from migen import Cat, Signal


def crc32_step(mixed: Signal) -> Cat:
    """The CRC after one more word, lowest byte first. `mixed` is the XOR of that word and the CRC so far."""
    # A step is a constant, XORed with a fixed word for each bit that is set in `mixed`. Ask zlib for them.
    constant = zlib.crc32(bytes(4))
    effects  = [zlib.crc32((1 << n).to_bytes(4, "little")) ^ constant for n in range(32)]
    terms    = [mixed[n] for n in range(32)]
    rows     = [{n for n in range(32) if effects[n] >> bit & 1} for bit in range(32)] # The terms of each new bit.

    # Make a term of the XOR of any pair that many rows have, the commonest first. That saves a fifth of the LUTs.
    while pair := _commonest_pair(rows):
        rows = [row - pair | {len(terms)} if pair <= row else row for row in rows]
        terms.append(_parity([terms[n] for n in sorted(pair)]))
    return Cat(_parity([terms[n] for n in sorted(row)]) ^ (constant >> bit & 1) for bit, row in enumerate(rows))


def _commonest_pair(rows: list[set[int]]) -> set[int]:
    """The two input bits (terms 0 to 31) that most rows have in common. Empty if no pair is in three rows."""
    pairs = Counter(pair for row in rows for pair in combinations(sorted(n for n in row if n < 32), 2))
    (pair, count), = pairs.most_common(1)
    return set(pair) if count >= 3 else set()


def _parity(bits: list[Signal]) -> Signal:
    """The XOR of the bits, as a tree. Yosys would map a chain of them to more levels of logic."""
    half = len(bits)//2
    return _parity(bits[:half]) ^ _parity(bits[half:]) if half else bits[0]
