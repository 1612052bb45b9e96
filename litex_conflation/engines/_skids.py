# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Handing beats to several streams in the event clock, each through a skid register.

A skid register's `ready` comes straight from a flip-flop. The sender moves only while all of them have room, so
no long path runs back from the receivers.
"""

from collections.abc import Sequence
from typing import Any

from litex.soc.interconnect import stream
from migen import Cat, If, Module


def all_have_room(skids: Sequence[Module]) -> Any:
    return Cat(skid.sink.ready for skid in skids) == 2**len(skids) - 1


def send_through(module: Module, skid: Module, source: stream.Endpoint, *, step: Any, load: list) -> None:
    """Make `skid.sink` a register of `module`, and lead it to `source`.

    In each clock with `step`, the statements in `load` fill the register, and say whether it is valid.
    """
    module.comb += skid.source.connect(source)
    module.sync += If(step, *load).Elif(skid.sink.ready, skid.sink.valid.eq(0))
