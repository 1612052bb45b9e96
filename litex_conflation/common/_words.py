# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Numbers in messages."""


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s'*(number != 1)}"


def format_bytes(size: int) -> str:
    power = min(max(size.bit_length() - 1, 0)//10, 3)
    return f"{size/1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB')[power]}"
