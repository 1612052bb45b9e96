# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The shape of a conflation queue."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass

from litex_conflation.common._errors import UsageError

MAX_STAGES = 3
MAX_GAP    = 1024


@dataclass(frozen=True)
class Schedule:
    """The stages of a conflation queue, given as the gap at its input and after each stage.

    The queue moves on by one slot in each clock, and a slot holds an update or is empty. The gap is the
    least number of other slots between two updates of the same key. A stage widens the gap by merging an
    update into an earlier one of its key, and needs one matcher (a key comparator and an adder) for each
    slot that it adds. So 0-6-250 is a stage of 6 matchers, followed by one of 244.
    """
    gaps: tuple[int, ...] = (0, 6, 250)

    def __post_init__(self) -> None:
        if not 1 <= len(self.gaps) - 1 <= MAX_STAGES:
            raise UsageError(f"schedule {self} must have 1 to {MAX_STAGES} stages, as in 0-6 or 0-6-250")
        if self.gaps[0] != 0:
            raise UsageError(f"schedule {self} must start at 0: equal keys may arrive back to back")
        if any(gap_out <= gap_in for gap_in, gap_out in self.stages):
            raise UsageError(f"schedule {self} must rise: each stage needs at least one matcher")
        if self.gap > MAX_GAP:
            raise UsageError(f"schedule {self} must end at {MAX_GAP} or below")

    @classmethod
    def parse(cls, text: str | Schedule) -> Schedule:
        """From text such as 0-6-250. A `Schedule` is returned as it is."""
        if isinstance(text, Schedule):
            return text
        if not isinstance(text, str) or not re.fullmatch(r"[0-9]{1,9}(-[0-9]{1,9})*", text.strip()):
            raise UsageError(f"schedule must be gaps joined by '-', as in 0-6-250, not {text!r}")
        return cls(tuple(int(gap) for gap in text.split("-")))

    def __str__(self) -> str:
        return "-".join(map(str, self.gaps))

    @property
    def stages(self) -> list[tuple[int, int]]:
        """Each stage's input gap and output gap. Their difference is its number of matchers."""
        return list(itertools.pairwise(self.gaps))

    @property
    def gap(self) -> int:
        """Equal keys leave the queue with at least this many other slots between them."""
        return self.gaps[-1]

    @property
    def most_merged(self) -> int:
        """The most events that one update can hold."""
        return math.prod(gap_out//(gap_in + 1) + 1 for gap_in, gap_out in self.stages)
