# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Sharing the engine's scan with the page, and the ring's read port with its window."""

from typing import Any

from litex.gen import LiteXModule
from litex.soc.interconnect import stream
from migen import If, Mux, Signal

from litex_conflation.common import Config, entry_layout
from litex_conflation.engines.interface import Engine
from litex_conflation.memory.ring import RingStore

_LIMITS = ("scan_first", "scan_last", "scan_min")


class _StandIn:
    """Has the attributes of `original`, apart from its `own`."""
    def __init__(self, original: object, **own: object) -> None:
        self._original = original
        vars(self).update(own)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def _scan_of(config: Config, engine: Engine, **more: object) -> Any:
    names = (*_LIMITS, "scan_start", "scan_stop", "scan_busy")
    return _StandIn(engine, entries=stream.Endpoint(entry_layout(config)), **more,
        **{name: Signal(len(getattr(engine, name)), name=name) for name in names})


class SharedScan(LiteXModule):
    """Gives `Control` the stand-in `for_control` in place of the engine, and the sender `for_sender`.

    is_taken   In: the scan is the sender's. It may rise only while the page is not busy. Any job of the engine then
               waits for it to fall, and so does a scan for the page.
    is_wanted  Out: such a scan is waiting.
    """
    def __init__(self, config: Config, engine: Engine) -> None:
        self.for_control = control = _scan_of(config, engine, awake=Signal())
        self.for_sender  = sender  = _scan_of(config, engine)
        self.is_taken    = Signal()
        self.is_wanted   = Signal()

        # # #

        def connected(user: Any) -> list:
            return [[getattr(engine, name).eq(getattr(user, name)) for name in (*_LIMITS, "scan_stop")],
                engine.entries.connect(user.entries, keep={"valid", "ready"})]

        asks = control.scan_start | self.is_wanted
        self.sync += self.is_wanted.eq(asks & self.is_taken)
        self.comb += [
            If(self.is_taken, connected(sender)).Else(connected(control)),
            [engine.entries.connect(user.entries, omit={"valid", "ready"}) for user in (control, sender)],
            engine.scan_start.eq(Mux(self.is_taken, sender.scan_start, asks)),
            sender.scan_busy.eq(engine.scan_busy),
            control.scan_busy.eq(self.is_wanted | (engine.scan_busy & ~self.is_taken)),
            control.awake.eq(engine.awake & ~self.is_taken),
        ]


class SharedStore(LiteXModule):
    """Has two stand-ins for `store`, `for_window` and `for_sender`, whose reads take turns."""
    def __init__(self, store: RingStore) -> None:
        users: list[Any] = [_StandIn(store, read=Signal(), wanted=Signal(32), found=Signal()) for _ in range(2)]
        self.for_window, self.for_sender = users

        # # #

        turn = Signal()
        for number, (user, other) in enumerate([users, users[::-1]]):
            self.comb += If(turn == number,
                store.read.eq(user.read),
                store.wanted.eq(user.wanted),
                user.found.eq(store.found),
            )
            self.sync += If((turn == number) & other.read & (store.found | ~user.read), turn.eq(~turn))
