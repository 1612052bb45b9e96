# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Counting to a 64-bit length, exactly, in a fast clock."""

from litex.gen import LiteXModule
from migen import Cat, If, Mux, Signal

_LOW      = 5  # Bits of a length that are counted in every clock.
_COMPARED = 15 # Bits of the wide counter that are compared in one piece.

LENGTH_WIDTH = 65


def prepare_length(length: Signal) -> Cat:
    """A length in the form that `Countdown` loads: with an extra bit that says whether it is 32 or more.

    That bit takes a wide OR. Call this in `sys`, to keep the OR out of the fast event clock.
    """
    return Cat(length[:_LOW], length[_LOW:] != 0, length[_LOW:])


class Countdown(LiteXModule):
    """Adds up `step`, and says in which clock the sum reaches a length. It then starts again, with any excess.

    Only a small counter, `left`, is in the path from `step` to `ends`. Whenever `left` falls below 16 it is topped
    up by 32, until the whole length has been handed out. A wide counter counts the top-ups. It has several clocks
    for each, so its comparison with the length is pipelined.

    load     In: take `length`, from `prepare_length`, and start. A length of 0 never ends.
    restart  In: start again.
    step     In: at most `most`, which is at most 4 and at most the length.
    ends     Out: this clock's step reaches the length.
    """
    def __init__(self, *, most: int = 1) -> None:
        self.load    = Signal()
        self.length  = Signal(LENGTH_WIDTH)
        self.restart = Signal()
        self.step    = Signal(max=most + 1)
        self.ends    = Signal()

        # # #

        first      = Signal(_LOW + 1) # What `left` starts with. It includes the first round of 32, if there is one.
        rounds     = Signal(LENGTH_WIDTH - len(first))
        self._used = Signal()
        self._left = left = Signal.like(first)
        self.comb += self.ends.eq(self.exceeds(self.step) if most > 1 else self.step & self.exceeds(1))

        # `has_more` says that another top-up is due, and takes four clocks to follow a start or a top-up. Its stale
        # value does no harm: for those four clocks `left` is still 16 or more, so `tops_up` stays low.
        given, has_more, tops_up, has_topped, has_started = Signal.like(rounds), Signal(), Signal(), Signal(), Signal()
        differs    = Signal(len(parts := range(0, len(rounds), _COMPARED)))
        self.comb += tops_up.eq(has_more & first[-1] & (left[-2:] == 0))
        self.sync += [
            If(self.load,
                Cat(first, rounds).eq(self.length),
                self._used.eq(self.length[:len(first)] != 0),
                left.eq(self.length),
            ).Elif(self.restart,
                left.eq(first),
            ).Elif(self.ends,
                left.eq(first + left - self.step if most > 1 else first),
            ).Else(
                left.eq(Mux(tops_up, Cat(left[:-1], 1), left) - self.step),
            ),
            has_started.eq(self.load | self.restart | self.ends),
            has_topped.eq(tops_up),
            If(has_started, given.eq(1)).Elif(has_topped, given.eq(given + 1)),
            differs.eq(Cat(given[n:n + _COMPARED] != rounds[n:n + _COMPARED] for n in parts)),
            has_more.eq(differs != 0),
        ]

    def exceeds(self, steps: Signal | int) -> Signal:
        """Whether anything that comes after this many steps, in this clock, lies beyond the length."""
        return self._used & (self._left <= steps)

    def excess(self, mask: Signal) -> Cat:
        """Of the events in `mask`, lowest first, those that lie beyond the length."""
        return Cat(0, *(mask[n] & self.exceeds(sum(mask[m] for m in range(n))) for n in range(1, len(mask))))
