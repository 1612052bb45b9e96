# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a benchmark consists of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

Results = Mapping[str, Any] # By the name of the row.


@dataclass(frozen=True)
class Row:
    """One measurement. Its functions run in other processes, so they must be picklable.

    measure   Returns the result, as something that JSON can hold.
    inputs    Hashes of what it runs, by a name such as "harness" or "stream". None stands for a file that this
              computer lacks. The stored hash is then trusted, and the row cannot be run.
    design    Returns the hash of the Verilog that it runs, if it runs any. That takes seconds, so it is remembered.
    is_timed  It measures the computer, so nothing may run beside it.
    """
    name:     str
    measure:  Callable[[], Any]
    inputs:   Mapping[str, str | None]
    design:   partial[str] | None = None
    is_timed: bool                = False


@dataclass(frozen=True)
class Benchmark:
    """`tables` turns results into text for the docs, by the name of its marker. `draw` makes a picture of them.

    Either may use the rows of other benchmarks, and raises a KeyError if one of those has no result yet.
    """
    rows:   Sequence[Row]
    tables: Callable[[Results], dict[str, str]] = lambda _: {}
    draw:   Callable[[Results], None]           = lambda _: None
