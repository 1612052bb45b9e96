# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The interface that every kind of stage has, and the registers that all of them are built from."""

from dataclasses import dataclass
from typing import Any

from litex.gen import LiteXModule
from migen import If, Record, Signal

from litex_conflation.common import REPLICATE

LANES = ("master", "shadow")

# Shape --------------------------------------------------------------------------------------------

@dataclass(frozen=True, kw_only=True)
class Shape:
    """A stage's parameters. `most_in` is the largest weight, in both lanes together, of an incoming update."""
    key_width: int
    gap_in:    int
    gap_out:   int
    most_in:   int

    @property
    def matchers(self) -> int:
        return self.gap_out - self.gap_in

    def most(self, matchers: int) -> int:
        """The largest weight that an update can hold once it has passed this many matchers."""
        return self.most_in*((self.gap_in + matchers)//(self.gap_in + 1) + 1)

    def slot(self, name: str, matchers: int = 0) -> Record:
        """A slot with lanes just wide enough for an update that has passed this many matchers."""
        width = self.most(matchers).bit_length()
        return Record([("key", self.key_width), ("live", 1), *((lane, width) for lane in LANES)], name=name)


def move(source: Record, target: Record) -> list[Any]:
    """Assignments of a slot to another, whose lanes may be wider."""
    return [to.eq(value) for to, value in zip(target.flatten(), source.flatten(), strict=True)]

# Pipeline -----------------------------------------------------------------------------------------

class Pipeline(LiteXModule):
    """Registers that all advance together, by one slot, in the clock after `run` is high.

    Because `run` comes a clock early, each group of registers can have its own copy of the clock enable.
    """
    def __init__(self) -> None:
        self.run = Signal(name="run")

        # # #

        self.enables: list[Signal] = []
        self.ce = self.new_enable()

    def new_enable(self) -> Signal:
        ce = Signal(name="ce", attr={REPLICATE})
        self.sync += ce.eq(self.run)
        self.enables.append(ce)
        return ce

    def advance(self, *statements: Any, ce: Signal | None = None) -> None:
        self.sync += If(self.ce if ce is None else ce, *statements)

    def delay(self, value: Any, name: str, slots: int = 1) -> Any:
        """`value`, this many slots later."""
        for _ in range(slots):
            later = Signal(len(value), name=name)
            self.advance(later.eq(value))
            value = later
        return value

# Stage --------------------------------------------------------------------------------------------

class Stage(Pipeline):
    """Merges each update into an earlier one of its key that is at most `shape.gap_out` slots ahead.

    Expects equal keys at least `shape.gap_in` other slots apart, and zero lanes in an empty slot.
    Guarantees the same at its output for `shape.gap_out`. Slots keep their order.

    sink     In.  The next slot. `line[n]` is the same, n slots later.
    source   Out. The slot that went in `depth` slots ago, from registers. Empty if it was merged.
    merged   Out. High for one clock for each update that is merged into an earlier one.
    started  Out. `run` must stay low after a reset until this is high.
    """
    depth: int

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape   = shape
        self.sink    = shape.slot("stage_in")
        self.source  = shape.slot("stage_out", shape.matchers)
        self.merged  = Signal(name="stage_merged")
        self.started = Signal(name="started")

        # # #

        self.line = [self.sink]

    def tap(self, age: int) -> Record:
        """The slot that went in `age` slots ago, as it was then."""
        while len(self.line) <= age:
            self.line.append(self.shape.slot(f"line{len(self.line)}"))
            self.advance(move(self.line[-2], self.line[-1]))
        return self.line[age]
