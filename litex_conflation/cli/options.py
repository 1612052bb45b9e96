# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading the numbers of a command line."""

import argparse
import math

from litex_conflation.common import parse_size


def whole_number(text: str) -> int:
    """A count or a key, as in 1000, 0x3e8, 1_000 or 1e3."""
    for parse in (int, lambda text: int(text, 0), float):
        try:
            value = parse(text)
        except ValueError:
            continue
        if 0 <= value < 2**64 and value == int(value):
            return int(value)
    raise argparse.ArgumentTypeError(f"must be a whole number from 0 to 2^64 - 1, not {text!r}")


def positive_number(text: str) -> int:
    if not (value := whole_number(text)):
        raise argparse.ArgumentTypeError("must be at least 1")
    return value


def byte_size(text: str) -> int:
    """A whole number of bytes, or of KiB, MiB or GiB, as in 64M or 64MiB."""
    try:
        return parse_size(text) or whole_number(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"must be a number of bytes, as in 65536 or 64M, not {text!r}") from None


def frequency(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 1e6 <= value <= 2e9:
        raise argparse.ArgumentTypeError(f"must be in Hz, from 1e6 to 2e9, not {text!r}")
    return value
