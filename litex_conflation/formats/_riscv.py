# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""As much of RISC-V's instructions as a profile needs."""

from typing import NamedTuple


class Instruction(NamedTuple):
    """`kind` is "branch" if it has a condition, "call", "jump", "return" from a trap, or "" if it never jumps."""
    size: int
    kind: str


def decode(code: bytes, *, bits: int) -> Instruction:
    """`bits` is the width of the CPU's registers."""
    word     = int.from_bytes(code, "little")
    register = word >> 7 & 31
    if word & 3 == 3:
        linked = "call" if register else "jump"
        other  = "return" if word in (0x30200073, 0x10200073, 0x7b200073) else ""
        return Instruction(4, {0x63: "branch", 0x6f: linked, 0x67: linked}.get(word & 127, other))
    if word & 3 == 1:
        return Instruction(2, {1: "call"*(bits == 32), 5: "jump", 6: "branch", 7: "branch"}.get(word >> 13 & 7, ""))
    return Instruction(2, {0x8002: "jump", 0x9002: "call"}.get(word & 0xf07f, "") if register else "")
