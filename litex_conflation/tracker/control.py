# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The tracker's states, and what each command does."""

from functools import partial
from typing import Any

from litex.gen import LiteXModule
from migen import Cat, If, Mux, Signal

from litex_conflation.common import Config
from litex_conflation.engines.interface import Engine, Timing
from litex_conflation.protocol import TOKEN_FRAMES, TOKEN_GATEWARE, TOKEN_NOBODY, Command, State
from litex_conflation.tracker.decoder import Decoder, in_state
from litex_conflation.tracker.page import Page
from litex_conflation.tracker.registers import Registers


class Client:
    """How the framer gives commands. It asks for one at a time, and a command from the bus goes first.

    reserves   In: refuse every TAKE and INIT, and ignore the trigger. It may rise only after a clock with `free`.
    free       Out: no snapshot is held or on its way.
    take       In: as the command of that name, like `scan` and `clear`. Hold it until `obeyed`.
    first      In: a scan reports all the counts from this key on.
    owns       Out: the framer owns the snapshot. It falls if another reader takes the snapshot over.
    exhausted  Out: the snapshot numbers (`serial`) have run out, so no `take` is obeyed until the next INIT.
    """
    def __init__(self, config: Config) -> None:
        self.reserves  = Signal()
        self.free      = Signal()
        self.take      = Signal()
        self.scan      = Signal()
        self.clear     = Signal()
        self.first     = Signal(config._scan_width)
        self.obeyed    = Signal()
        self.owns      = Signal()
        self.exhausted = Signal()


class Control(LiteXModule):
    """Runs the commands in `registers` on `engine` and `page`, and reports back.

        UNINITIALISED -INIT-> INITIALISING -> COUNTING -TAKE-> FREEZING -> HELD -RELEASE, CLEAR-> RELEASING
                                   ^             | ^                        | SCAN, ADOPT            |
                                   +----INIT-----+ +-------------------------------------------------+

    The diagram leaves three cases out. The owner may send INIT in HELD. ADOPT also works in FREEZING. And a RELEASE
    in FREEZING leads straight back to COUNTING, so that a reader can give up a snapshot that may never be held
    because the event clock has stopped.

    A command is a single bus write, and carries a token that names its reader. So readers need no lock
    of their own. If one dies, the next can see whose snapshot is held, and take it over with ADOPT.

    trigger    In: take a snapshot for `TOKEN_GATEWARE` if one can be taken in this clock.
    triggered  Out: a pulse when that has happened. If the trigger had to wait, the snapshot is marked as late.
    client     For a `Framer`. Without one its inputs stay low, and synthesis removes what depends on them.

    `port` is ignored. It is accepted because callers of release 0.1 pass it.
    """
    def __init__(self, config: Config, *, registers: Registers, engine: Engine, page: Page | Any, auto_init: bool,
        port: object = None, timing: Timing | None = None) -> None:
        self.trigger   = Signal()
        self.triggered = Signal()
        self.client    = Client(config)

        # # #

        self.decoder        = Decoder(registers)
        self._accepted      = self.decoder.accepted
        self._in            = partial(in_state, registers)
        self._dropped_start = Signal(64) # The running count of drops when the present interval began.
        self._begins        = Signal()   # A pulse: the next state needs a job of the engine.
        self._gives_up      = Signal()   # A pulse: a RELEASE in FREEZING.
        self._done          = Signal()   # A pulse: the job of the present state has ended.
        self._unwanted      = Signal()   # The engine is taking, or has, a snapshot that was given up.
        self._add_client(registers)
        self._add_jobs(registers, engine)
        self._add_states(registers, engine, auto_init)
        self._add_times(registers, engine, timing)
        self._add_scans(config, registers, engine, page)
        self._add_status(registers, engine)

    def _add_client(self, registers: Registers) -> None:
        client, quiet = self.client, ~registers.command.re
        can_take      = self._in(State.COUNTING) & ~self.decoder.exhausted
        self.comb += [
            self.decoder.reserved.eq(client.reserves),
            client.exhausted.eq(self.decoder.exhausted),
            client.free.eq(quiet & self._in(State.COUNTING) & ~self.triggered & ~self._unwanted),
            client.obeyed.eq(quiet & ((client.take & can_take) | ((client.scan | client.clear) & client.owns))),
            # A command in the same clock goes first. The trigger is obeyed later, if it is still high.
            self.triggered.eq(self.trigger & quiet & can_take & ~client.reserves),
        ]
        self.sync += [
            If(client.obeyed, client.owns.eq(~client.clear)),
            If(Cat(self._accepted.values()) != 0, client.owns.eq(0)),
        ]

    def _add_jobs(self, registers: Registers, engine: Engine) -> None:
        """Start the engine's job for each state (init, freeze or release), as soon as the engine can take it.

        A freeze cannot be called off. If a reader gives its snapshot up in FREEZING, the freeze still runs to its end,
        and this logic then releases the unwanted snapshot by itself. The state is back at COUNTING meanwhile, so a TAKE
        or an INIT is accepted, but its job waits until that release has ended.
        """
        pending    = Signal() # The state's job has not started.
        running    = Signal() # The engine has a job.
        discarding = Signal() # It is releasing an unwanted snapshot.
        unwanted   = self._unwanted
        can_start  = ~running & ~registers.page.fields.busy & engine.awake
        starts     = can_start & pending & ~unwanted
        discards   = can_start & unwanted
        self.comb += [
            engine.init.eq(starts & self._in(State.INITIALISING)),
            engine.freeze.eq(starts & self._in(State.FREEZING)),
            engine.release.eq((starts & self._in(State.RELEASING)) | discards),
            self._done.eq(engine.done & ~unwanted),
            # Every release adds 1 to `serial`, which must not wrap, so no snapshot may be taken once it is all ones. An
            # unwanted snapshot has still to be released, and the OR counts that release in advance. Otherwise a TAKE
            # could be accepted one below all ones, and the release of its snapshot would wrap `serial` to 0.
            self.decoder.exhausted.eq((engine.serial | unwanted) == 2**len(engine.serial) - 1),
        ]
        self.sync += [
            If(engine.done, running.eq(0), discarding.eq(0)),
            If(engine.done & discarding, unwanted.eq(0)),
            If(starts, running.eq(1), pending.eq(0)),
            If(discards, running.eq(1), discarding.eq(1)),
            If(self._begins, pending.eq(1)),
            If(self._gives_up,
                pending.eq(0),
                If(starts | ~pending, unwanted.eq(1)),
            ),
        ]

    def _add_states(self, registers: Registers, engine: Engine, auto_init: bool) -> None:
        accepted, done, dropped_start = self._accepted, self._done, self._dropped_start
        state, owner, token = registers.status.fields.state, registers.owner.status, registers.command.fields.token
        inits, takes, releases = Signal(), Signal(), Signal()
        client_takes, client_clears = self.client.take & self.client.obeyed, self.client.clear & self.client.obeyed
        self.comb += [
            inits.eq(accepted[Command.INIT] | (self._in(State.UNINITIALISED) & engine.memory_ready & auto_init)),
            takes.eq(accepted[Command.TAKE] | self.triggered | client_takes),
            releases.eq(((accepted[Command.RELEASE] | accepted[Command.CLEAR]) & self._in(State.HELD)) | client_clears),
            self._gives_up.eq(accepted[Command.RELEASE] & self._in(State.FREEZING)),
            self._begins.eq(inits | takes | releases),
            registers.ev.ready.trigger.eq(done & self._in(State.INITIALISING)),
            registers.ev.held.trigger.eq(done & self._in(State.FREEZING) & ~self._gives_up),
        ]
        self.sync += [
            If(done,
                state.eq(Mux(self._in(State.FREEZING), int(State.HELD), int(State.COUNTING))),
            ),
            If(done & self._in(State.FREEZING),
                registers.snapshot_events.status.eq(engine.cut_events),
                registers.snapshot_dropped.status.eq(engine.cut_dropped - dropped_start),
            ),
            If(done & self._in(State.RELEASING),
                engine.clear.eq(0),
                If(engine.clear,
                    registers.interval.status.eq(registers.interval.status + 1),
                    registers.snapshot_start.status.eq(engine.cut_events),
                    dropped_start.eq(engine.cut_dropped),
                ),
            ),
            If(takes, state.eq(int(State.FREEZING))),
            # At most one of these conditions holds in any clock, so their order matters only for size. The constant
            # tokens have zeros in their upper bits. With them first, those bits of `owner` are either reset or loaded
            # from `token`, and need no multiplexer.
            #
            # Whether a command comes from the owner is known late in the clock, too late to reach so many flip-flops.
            # So after an INIT, or a RELEASE in FREEZING, it is the new state that zeroes `owner`, a clock later.
            If((done & self._in(State.RELEASING)) | (self._in(State.COUNTING, State.INITIALISING) & ~takes),
                owner.eq(TOKEN_NOBODY),
            ).Elif(self.triggered,
                owner.eq(TOKEN_GATEWARE),
            ).Elif(client_takes,
                owner.eq(TOKEN_FRAMES),
            ).Elif(accepted[Command.TAKE] | accepted[Command.ADOPT],
                owner.eq(token),
            ),
            If(releases,
                state.eq(int(State.RELEASING)),
                engine.clear.eq(accepted[Command.CLEAR] | client_clears),
            ),
            If(self._in(State.RELEASING), registers.released_by.status.eq(owner)),
            If(self._gives_up, state.eq(int(State.COUNTING))),
            If(inits,
                state.eq(int(State.INITIALISING)),
                registers.run.status.eq(registers.run.status + 1),
            ),
            # These are zeroed by the state INITIALISING, a clock after `inits`. If `inits` did it, the logic that
            # decodes a command would have to reach over 300 more flip-flops in the same clock.
            If(self._in(State.INITIALISING),
                dropped_start.eq(0),
                [getattr(registers, name).status.eq(0)
                    for name in ("released_by", "interval", "snapshot_start", "snapshot_events", "snapshot_dropped")],
            ),
        ]

    def _add_times(self, registers: Registers, engine: Engine, timing: Timing | None) -> None:
        held, cleared = self._done & self._in(State.FREEZING), self._done & self._in(State.RELEASING) & engine.clear
        self.comb += registers.snapshot_end_clock.status.eq(engine.cut_clocks)
        starts = [(registers.snapshot_start_clock.status, engine.cut_clocks)]
        spans  = [(registers.snapshot_live, engine.cut_live)]
        if timing:
            spans.append((registers.snapshot_real, timing.cut_real))
        for register, at_cut in spans:
            starts.append((start := Signal(64), at_cut))
            self.sync += If(self._in(State.INITIALISING), register.status.eq(0)).Elif(held,
                register.status.eq(at_cut - start),
            )
        for start, at_cut in starts:
            self.sync += If(self._in(State.INITIALISING), start.eq(0)).Elif(cleared, start.eq(at_cut))

        # Only the trigger and frames ask for a cut in a given clock, so only their snapshots can be late. The trigger's
        # is late if the trigger had to wait, or if the engine put the freeze off (`engine.cut_late`). A frame's freeze
        # is sent ahead of time, so putting it off need not matter. It is late only if the `Cutter` has missed the
        # frame's end (`timing.cut_late`).
        late, waited, by_trigger = registers.status.fields.snapshot_late, Signal(), Signal()
        self.sync += [
            waited.eq(self.trigger & ~self.triggered & (waited | ~self._in(State.COUNTING) | self.client.reserves)),
            If(self._begins,
                by_trigger.eq(self.triggered),
                late.eq(self.triggered & waited),
            ),
            If(held & ((by_trigger & engine.cut_late) | (self.client.owns & timing.cut_late if timing else 0)),
                late.eq(1),
            ),
        ]

    def _add_scans(self, config: Config, registers: Registers, engine: Engine, page: Page | Any) -> None:
        accepted, result     = self._accepted, registers.page.fields
        first, last, minimum = registers.scan_first, registers.scan_last, registers.scan_min
        top_key, client      = 2**config._scan_width - 1, self.client
        scans                = accepted[Command.SCAN] | (client.scan & client.obeyed)

        # A scan whose limits no counter can meet is not started. It ends at once, with an empty page.
        first_key, last_key = Signal(config._scan_width), Signal(config._scan_width)
        least_count         = Signal(config.counter_width)
        self.comb += [
            first_key.eq(first.storage),
            last_key.eq(last.storage),
            least_count.eq(minimum.storage),
        ]
        to_the_top = _fits(last.storage, last_key) == 0
        can_match  = _fits(first.storage, first_key) & _fits(minimum.storage, least_count)
        can_match &= to_the_top | (first_key <= last_key)

        # Any other command, or a write to a limit, makes the page out of date and stops its scan.
        other_command = Cat(accepted[command] for command in Command if command != Command.SCAN) != 0
        up_to_date    = Signal()
        self.comb += [
            engine.entries.connect(page.sink, omit={"ready"}),
            engine.entries.ready.eq(page._lets_pass),
            engine.scan_stop.eq(page.full | ~up_to_date),
            page.restart.eq(scans),
            result.entries.eq(page.entries),
            result.planes.eq(page.planes),
            registers.page_check.status.eq(page.check),
            result.valid.eq(up_to_date & ~result.busy & ~client.owns),
            registers.ev.scanned.trigger.eq(result.busy & ~engine.scan_start & ~engine.scan_busy),
        ]
        self.sync += [
            engine.scan_start.eq(scans & (can_match | client.owns)),
            If(registers.ev.scanned.trigger, result.busy.eq(0)),
            If(scans,
                result.busy.eq(1),
                up_to_date.eq(1),
            ),
            If(~result.busy,
                engine.scan_first.eq(first_key),
                engine.scan_last.eq(Mux(to_the_top, top_key, last_key)),
                engine.scan_min.eq(least_count if config._record else least_count | (least_count == 0)),
                If(client.owns,
                    engine.scan_first.eq(client.first),
                    engine.scan_last.eq(top_key),
                    engine.scan_min.eq(0 if config._record else 1), # A record's weights may all be 0.
                ),
            ),
            If(other_command | Mux(client.owns, client.clear, first.re | last.re | minimum.re), up_to_date.eq(0)),
        ]

        # A full page leaves more to scan, unless its last entry is the last key of the range.
        ends_at_last = Signal()
        self.sync += If(page.sink.valid & page.sink.ready, ends_at_last.eq(page.sink.key == engine.scan_last))
        self.comb += result.more.eq(page.full & ~ends_at_last)

    def _add_status(self, registers: Registers, engine: Engine) -> None:
        status = registers.status.fields
        self.comb += [
            status.memory_ready.eq(engine.memory_ready),
            status.clock_lost.eq(engine.clock_lost),
            status.saturated.eq(engine.saturated),
            status.snapshot_saturated.eq(engine.held_saturated),
            registers.serial.status.eq(engine.serial),
            [getattr(registers, name).status.eq(count) for name, count in engine.counts.items()
                if name not in registers.unused],
        ]
        self.sync += [
            # A lost clock sets this flag too, since it is the one that every reader, file and frame knows.
            If(engine.memory_error | engine.clock_lost | (~engine.memory_ready & ~self._in(State.UNINITIALISED)),
                status.memory_error.eq(1),
            ),
            # An INIT clears the flag only at `drained`, when the memory has answered all earlier accesses. If it did so
            # at once, a write from before the INIT could still fail, and mark the new run as faulty.
            If(engine.drained, status.memory_error.eq(0)),
            status.scan_yields.eq(engine.scan_yields),
        ]

        # The present interval has dropped events if the running count `dropped` differs from `_dropped_start`. An init
        # zeroes those two at different moments, so comparing them then would report a drop that never happened.
        # `has_dropped` is also held low for one clock at a clear. The interrupt needs a rising edge, and would
        # otherwise miss a new interval that has drops from its very start.
        clearing    = self._done & self._in(State.RELEASING) & engine.clear
        has_dropped = (engine.counts["dropped"] != self._dropped_start) & ~self._in(State.INITIALISING) & ~clearing

        # The interrupt fires when any of the faults appears.
        is_full       = [gauge.is_full] if (gauge := getattr(engine, "_key_gauge", None)) else []
        faults        = Cat(status.memory_error, status.saturated, has_dropped, *is_full)
        faults_before = Signal(len(faults))
        self.sync += faults_before.eq(faults)
        self.comb += registers.ev.fault.trigger.eq((faults & ~faults_before) != 0)


def _fits(value: Signal, narrower: Signal) -> Signal:
    return value >> len(narrower) == 0
