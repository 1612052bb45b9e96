# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Rewriting combinatorial logic as continuous assignments.

Migen's `always @(*)` blocks suit synthesis and Verilator. An event-driven simulator does not run one
until an input changes, and two that feed each other can oscillate without time passing.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from migen import C, Case, Cat, If, Mux, Signal
from migen.fhdl.structure import _Assign, _Slice
from migen.util.misc import flat_iteration

Value = Any # A Migen expression.


class _Drive(NamedTuple):
    """Drives a signal's `bits` from `source`, starting at bit `offset`, while `condition` holds. None is always."""
    condition: Signal | None
    bits:      range
    source:    Value
    offset:    int


def as_wires(statements: list) -> list:
    """Statements with the same effect, of which each assigns one whole signal unconditionally."""
    return _Rewriter(statements).result


class _Rewriter:
    def __init__(self, statements: list) -> None:
        self.result: list = []
        self._numbers = itertools.count()
        self._drives: dict[Signal, list[_Drive]] = defaultdict(list)
        assignments = list(self._assignments(statements, None))
        times: dict[Signal, int] = defaultdict(int)
        for _, assignment in assignments:
            for target, _ in _bits(assignment.l):
                times[target] += 1

        for condition, assignment in assignments:
            left = assignment.l
            if condition is None and isinstance(left, Signal) and times[left] == 1:
                self.result.append(assignment)
                continue
            source, offset = self._sized(assignment.r, len(left)), 0
            for target, bits in _bits(left):
                self._drives[target].append(_Drive(condition, bits, source, offset))
                offset += len(bits)
        self.result += [target.eq(_resolve(target, drives)) for target, drives in self._drives.items()]

    def _wire(self, name: str, value: Value, width: int = 1) -> Signal:
        wire = Signal(width, name_override=f"{name}{next(self._numbers)}")
        self.result.append(wire.eq(value))
        return wire

    def _sized(self, value: Value, width: int) -> Value:
        # In Verilog an expression's width depends on where it stands. A wire of its own keeps the width it had.
        if isinstance(value, C) or (isinstance(value, Signal) and len(value) == width and not value.signed):
            return value
        return self._wire("term", value, width)

    def _assignments(self, statements: Any, outer: Signal | None) -> Iterator[tuple[Signal | None, _Assign]]:
        for statement in flat_iteration(statements):
            if isinstance(statement, _Assign):
                yield outer, statement
                continue
            if isinstance(statement, If):
                test     = self._sized(statement.cond, len(statement.cond))
                branches = [(test != 0, statement.t), (test == 0, statement.f)]
            elif isinstance(statement, Case):
                test     = self._sized(statement.test, len(statement.test))
                branches = [(test == _piece(key, 0, len(test)), body) for key, body in statement.cases.items()
                    if isinstance(key, C)]
                others   = Cat(0, *(match for match, _ in branches)) == 0
                branches.append((others, statement.cases.get("default")))
            else:
                raise TypeError(f"{type(statement).__name__} cannot be a continuous assignment")
            for condition, body in branches:
                if body:
                    inner = self._wire("when", condition if outer is None else outer & condition)
                    yield from self._assignments([body], inner)


def _bits(left: Value) -> Iterator[tuple[Signal, range]]:
    """The parts of signals that the left side of an assignment names, lowest first."""
    if isinstance(left, Signal):
        yield left, range(len(left))
    elif isinstance(left, Cat):
        for part in left.l:
            yield from _bits(part)
    elif isinstance(left, _Slice):
        position = 0
        for target, bits in _bits(left.value):
            if inside := bits[max(left.start - position, 0):max(left.stop - position, 0)]:
                yield target, inside
            position += len(bits)
    else:
        raise TypeError(f"{type(left).__name__} cannot be assigned to")


def _resolve(target: Signal, drives: list[_Drive]) -> Value:
    """The last drive whose condition holds wins. Without one, a bit has its reset value."""
    edges  = sorted({0, len(target), *(edge for drive in drives for edge in (drive.bits.start, drive.bits.stop))})
    pieces = []
    for start, stop in itertools.pairwise(edges):
        value = _piece(target.reset, start, stop - start)
        for condition, bits, source, offset in drives:
            if start in bits:
                new   = _piece(source, offset + start - bits.start, stop - start)
                value = new if condition is None else Mux(condition, new, value)
        pieces.append(value)
    return pieces[0] if len(pieces) == 1 else Cat(pieces)


def _piece(source: Value, start: int, width: int) -> Value:
    if isinstance(source, C):
        return C(source.value >> start & 2**width - 1, width)
    return source if width == len(source) else source[start:start + width]
