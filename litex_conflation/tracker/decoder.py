# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Which commands are accepted, and why the others are refused."""

from litex.gen import LiteXModule
from migen import Cat, If, Signal

from litex_conflation.protocol import TOKEN_HOST, TOKEN_NOBODY, Command, Refusal, State
from litex_conflation.tracker.registers import Registers


def in_state(registers: Registers, *states: State) -> Signal:
    return Cat(registers.status.fields.state == int(state) for state in states) != 0


class Decoder(LiteXModule):
    """Judges each write to `command` in its own clock, so that the very next read shows the result.

    It also keeps `refused` and `boot_id`.

    accepted   Out, for each command: a pulse.
    exhausted  In: the snapshot numbers (`serial`) have run out, so TAKE is refused.
    reserved   In: frames are running, so TAKE and INIT are refused.
    """
    def __init__(self, registers: Registers) -> None:
        self.accepted  = {command: Signal(name=command.name.lower()) for command in Command}
        self.exhausted = Signal()
        self.reserved  = Signal()

        # # #

        command, written = registers.command.fields, registers.command.re
        not_owner = command.token != registers.owner.status
        not_ready = ~registers.status.fields.memory_ready

        # For each command: the states that allow it, and the other conditions that refuse it. If several
        # reasons hold, a token of 0 is reported first, then a wrong state, then the first of these conditions.
        rules: dict[Command, tuple[list[State], list[tuple[Refusal, Signal]]]] = {
            Command.INIT:    ([State.UNINITIALISED, State.COUNTING, State.HELD], [(Refusal.STATE, self.reserved),
                (Refusal.NOT_OWNER, not_owner & in_state(registers, State.HELD)), (Refusal.NOT_READY, not_ready)]),
            Command.TAKE:    ([State.COUNTING], [(Refusal.STATE, self.reserved), (Refusal.EXHAUSTED, self.exhausted)]),
            Command.SCAN:    ([State.HELD], [
                (Refusal.NOT_OWNER, not_owner), (Refusal.STATE, registers.page.fields.busy)]),
            Command.RELEASE: ([State.FREEZING, State.HELD], [(Refusal.NOT_OWNER, not_owner)]),
            Command.CLEAR:   ([State.HELD], [(Refusal.NOT_OWNER, not_owner)]),
            Command.ADOPT:   ([State.FREEZING, State.HELD], []),
        }
        reason = Signal(3, reset=int(Refusal.INVALID)) # Why the command would be refused.
        for opcode, (states, conditions) in rules.items():
            is_meant   = (command.opcode == int(opcode)) & (command.token != TOKEN_NOBODY)
            objections = [(Refusal.STATE, ~in_state(registers, *states)), *conditions]
            self.comb += If(is_meant,
                self.accepted[opcode].eq(written & (Cat(objection for _, objection in objections) == 0)),
                [If(objection, reason.eq(int(refusal))) for refusal, objection in reversed(objections)],
            )

        refused    = registers.refused.fields
        self.sync += If(written & (Cat(self.accepted.values()) == 0),
            refused.count.eq(refused.count + 1),
            refused.reason.eq(reason),
        )

        # `boot_id` lets a host notice a reset, so it must differ from one reset to the next. Gateware starts alike
        # every time, so the randomness comes from the first token of a host. A host that is at work during a reset can
        # use the same token before and after it, so the count of clocks is mixed in too. The bit above the token's bits
        # says that `boot_id` has been chosen.
        boot_id, token = registers.boot_id.status, registers.owner.status
        if hasattr(registers, "frame_reader"):
            token = token | registers.frame_reader.storage
        self.sync += If(~boot_id[len(command.token)] & (token >= TOKEN_HOST),
            boot_id.eq(Cat((token ^ registers.clocks.status)[:len(command.token)], 1)),
        )
