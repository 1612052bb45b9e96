# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Commands: who may do what, and when."""

from litex.gen import LiteXModule
from migen import Case, Cat, If, Mux, Signal

from litex_conflation.common import Config
from litex_conflation.engines.interface import Engine
from litex_conflation.protocol import TOKEN_GATEWARE, TOKEN_NOBODY, Command, Refusal, State
from litex_conflation.tracker.page import Page
from litex_conflation.tracker.registers import Registers


class Control(LiteXModule):
    """Runs the commands in `registers` on `engine` and `page`, and reports back.

        UNINITIALISED -INIT-> INITIALISING -> COUNTING -TAKE-> FREEZING -> HELD -RELEASE, CLEAR-> RELEASING
                                   ^             | ^                        | SCAN, ADOPT            |
                                   +----INIT-----+ +-------------------------------------------------+

    The owner may also send INIT in HELD, and ADOPT also works in FREEZING.

    A command is a single bus write, and carries a token that names its reader. So readers need no lock
    of their own. If one dies, the next can see whose snapshot is held, and take it over with ADOPT.

    trigger    In: take a snapshot for `TOKEN_GATEWARE` if one can be taken in this clock.
    triggered  Out: a pulse when that has happened.

    `port` is ignored. It is accepted because callers of release 0.1 pass it.
    """
    def __init__(self, config: Config, *, registers: Registers, engine: Engine, page: Page, auto_init: bool,
        port: object = None) -> None:
        self.trigger   = Signal()
        self.triggered = Signal()

        # # #

        self._state         = registers.status.fields.state
        self._accepted      = {command: Signal(name=command.name.lower()) for command in Command} # Pulses.
        self._exhausted     = engine.serial == 2**len(engine.serial) - 1
        self._dropped_start = Signal(64) # The running count of drops when the present interval began.
        self._add_decoder(registers, engine)
        self._add_states(registers, engine, auto_init)
        self._add_scans(config, registers, engine, page)
        self._add_status(registers, engine)

    def _in(self, *states: State) -> Signal:
        return Cat(self._state == int(state) for state in states) != 0

    def _add_decoder(self, registers: Registers, engine: Engine) -> None:
        command = registers.command.fields
        reason  = Signal(3)

        # For each command: the states that allow it, and the other conditions that refuse it. If several
        # reasons hold, a token of 0 is reported first, then a wrong state, then the conditions from last to first.
        owner_only = (Refusal.NOT_OWNER, self._in(State.HELD) & (command.token != registers.owner.status))
        rules: dict[Command, tuple[list[State], list[tuple[Refusal, object]]]] = {
            Command.INIT:    ([State.UNINITIALISED, State.COUNTING, State.HELD],
                              [(Refusal.NOT_READY, ~engine.memory_ready), owner_only]),
            Command.TAKE:    ([State.COUNTING], [(Refusal.EXHAUSTED, self._exhausted)]),
            Command.SCAN:    ([State.HELD], [(Refusal.STATE, registers.page.fields.busy), owner_only]),
            Command.RELEASE: ([State.HELD], [owner_only]),
            Command.CLEAR:   ([State.HELD], [owner_only]),
            Command.ADOPT:   ([State.FREEZING, State.HELD], []),
        }
        cases: dict[object, object] = {"default": reason.eq(int(Refusal.INVALID))}
        for opcode, (states, objections) in rules.items():
            cases[int(opcode)] = [
                [If(objection, reason.eq(int(refusal))) for refusal, objection in objections],
                If(~self._in(*states), reason.eq(int(Refusal.STATE))),
            ]
            self.comb += self._accepted[opcode].eq(
                registers.command.re & (command.opcode == int(opcode)) & (reason == 0))
        self.comb += [
            Case(command.opcode, cases),
            If(command.token == TOKEN_NOBODY, reason.eq(int(Refusal.INVALID))),
        ]
        refused = registers.refused.fields
        self.sync += If(registers.command.re & (reason != 0),
            refused.count.eq(refused.count + 1),
            refused.reason.eq(reason),
        )

    def _add_states(self, registers: Registers, engine: Engine, auto_init: bool) -> None:
        accepted, owner, dropped_start = self._accepted, registers.owner.status, self._dropped_start
        begin_init = Signal()
        pending    = Signal() # An init or a release is accepted, but the engine cannot start it during a scan.
        start_job  = pending & ~registers.page.fields.busy & engine.awake
        self.comb += [
            begin_init.eq(accepted[Command.INIT] | (self._in(State.UNINITIALISED) & engine.memory_ready & auto_init)),
            # A command in the same clock goes first. The trigger is obeyed later, if it is still high.
            self.triggered.eq(self.trigger & self._in(State.COUNTING) & ~self._exhausted & ~registers.command.re),
            engine.freeze.eq(accepted[Command.TAKE] | self.triggered),
            engine.init.eq(start_job & self._in(State.INITIALISING)),
            engine.release.eq(start_job & self._in(State.RELEASING)),
            registers.ev.ready.trigger.eq(engine.done & self._in(State.INITIALISING)),
            registers.ev.held.trigger.eq(engine.done & self._in(State.FREEZING)),
        ]
        self.sync += [
            If(start_job, pending.eq(0)),
            If(engine.done,
                self._state.eq(Mux(self._in(State.FREEZING), int(State.HELD), int(State.COUNTING))),
            ),
            If(registers.ev.held.trigger,
                registers.snapshot_events.status.eq(engine.cut_events),
                registers.snapshot_dropped.status.eq(engine.cut_dropped - dropped_start),
            ),
            If(engine.done & self._in(State.RELEASING),
                owner.eq(TOKEN_NOBODY),
                If(engine.clear,
                    registers.interval.status.eq(registers.interval.status + 1),
                    registers.snapshot_start.status.eq(engine.cut_events),
                    dropped_start.eq(engine.cut_dropped),
                ),
            ),
            If(engine.freeze, self._state.eq(int(State.FREEZING))),
            If(self.triggered, owner.eq(TOKEN_GATEWARE)),
            If(accepted[Command.TAKE] | accepted[Command.ADOPT], owner.eq(registers.command.fields.token)),
            If(accepted[Command.RELEASE] | accepted[Command.CLEAR],
                self._state.eq(int(State.RELEASING)),
                pending.eq(1),
                engine.clear.eq(accepted[Command.CLEAR]),
            ),
            If(begin_init,
                self._state.eq(int(State.INITIALISING)),
                pending.eq(1),
                registers.run.status.eq(registers.run.status + 1),
                dropped_start.eq(0),
                [getattr(registers, name).status.eq(0)
                    for name in ("owner", "interval", "snapshot_start", "snapshot_events", "snapshot_dropped")],
            ),
        ]

    def _add_scans(self, config: Config, registers: Registers, engine: Engine, page: Page) -> None:
        accepted, result     = self._accepted, registers.page.fields
        first, last, minimum = registers.scan_first, registers.scan_last, registers.scan_min
        top_key = 2**config.key_width - 1

        # A scan whose limits no counter can meet is not started. It ends at once, with an empty page.
        can_match = (first.storage <= last.storage) & (first.storage <= top_key)
        can_match = can_match & (minimum.storage <= 2**config.counter_width - 1)

        # Any other command, or a write to a limit, makes the page out of date and stops its scan.
        other_command = Cat(accepted[command] for command in Command if command != Command.SCAN) != 0
        up_to_date    = Signal()
        self.comb += [
            engine.entries.connect(page.sink),
            engine.scan_stop.eq(page.full | ~up_to_date),
            page.restart.eq(accepted[Command.SCAN]),
            result.entries.eq(page.entries),
            result.planes.eq(page.planes),
            result.valid.eq(up_to_date & ~result.busy),
            registers.ev.scanned.trigger.eq(result.busy & ~engine.scan_start & ~engine.scan_busy),
        ]
        self.sync += [
            engine.scan_start.eq(accepted[Command.SCAN] & can_match),
            If(registers.ev.scanned.trigger, result.busy.eq(0)),
            If(accepted[Command.SCAN],
                result.busy.eq(1),
                up_to_date.eq(1),
                engine.scan_first.eq(first.storage),
                engine.scan_last.eq(Mux(last.storage > top_key, top_key, last.storage)),
                engine.scan_min.eq(Mux(minimum.storage == 0, 1, minimum.storage)),
            ),
            If(other_command | first.re | last.re | minimum.re, up_to_date.eq(0)),
        ]

        # A full page leaves more to scan, unless its last entry is the last key of the range.
        ends_at_last = Signal()
        self.sync += If(page.sink.valid & page.sink.ready, ends_at_last.eq(page.sink.key == engine.scan_last))
        self.comb += result.more.eq(page.full & ~ends_at_last)

    def _add_status(self, registers: Registers, engine: Engine) -> None:
        status = registers.status.fields
        self.comb += [
            status.memory_ready.eq(engine.memory_ready),
            status.saturated.eq(engine.saturated),
            status.snapshot_saturated.eq(engine.held_saturated),
            registers.serial.status.eq(engine.serial),
            [getattr(registers, name).status.eq(count) for name, count in engine.counts.items()],
        ]
        self.sync += [
            If(engine.memory_error | (~engine.memory_ready & ~self._in(State.UNINITIALISED)),
                status.memory_error.eq(1),
            ),
            # Clear the flag only after the drain, since writes from before the init can still fail until then.
            If(engine.drained, status.memory_error.eq(0)),
        ]

        # The present interval has dropped events if the running count has moved since the interval began.
        # An init zeroes the two at different moments, so do not compare them then. Also lower this for one
        # clock at a clear, so that the first drop of the new interval raises the fault interrupt again.
        clearing    = engine.done & self._in(State.RELEASING) & engine.clear
        has_dropped = (engine.counts["dropped"] != self._dropped_start) & ~self._in(State.INITIALISING) & ~clearing

        # The interrupt fires when any of the three faults appears.
        faults        = Cat(status.memory_error, status.saturated, has_dropped)
        faults_before = Signal(len(faults))
        self.sync += faults_before.eq(faults)
        self.comb += registers.ev.fault.trigger.eq((faults & ~faults_before) != 0)
