# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The driver: status, init and snapshots of one tracker, and the way to its gate and frames."""

from __future__ import annotations

import contextlib
import dataclasses
import secrets
from collections.abc import Callable, Iterator
from typing import Literal

from litex_conflation import protocol
from litex_conflation.common import ConflationError, UsageError, check_range
from litex_conflation.formats.snapshots.axes import Axis
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.host.driver._records import WideSnapshot
from litex_conflation.host.driver._server import as_bus
from litex_conflation.host.driver.axes import AxisReader
from litex_conflation.host.driver.csrmap import CSRMap
from litex_conflation.host.driver.frames import Frames
from litex_conflation.host.driver.gate import Gate
from litex_conflation.host.driver.registers import Core, Poll, new_token
from litex_conflation.host.driver.snapshot import Snapshot
from litex_conflation.host.driver.status import CoreConfig, Status
from litex_conflation.host.errors import BusyError, CoreError
from litex_conflation.host.links.bus import Bus
from litex_conflation.protocol import Command, State

CORE_TIMEOUT = 3600.0 # A simulation takes many minutes over a large table.

TakeOver = bool | Literal["trigger"]

_CALIBRATION_TIMEOUT = 120.0
_CLEAN_UP_TIMEOUT    = 5.0
_TRANSIENT_STATES    = (State.INITIALISING, State.RELEASING)


class TrackerDriver:
    """One tracker on a bus. It checks that `csr_map` belongs to the design that is running.

    bus      A `Bus`, or LiteX's own `RemoteClient`.
    name     Which tracker, if the SoC has several.
    timeout  Seconds to wait for an init, a snapshot or one scan. None waits for ever. A dead link is
             noticed by the bus, and much sooner.
    notify   Is told why, if a wait is long because of the stream or its clock. By default that is a logged warning.

    Snapshots and frames are saved with `axes`. These start as those of the SoC's `add_axes`, and can be set.
    """
    def __init__(self, bus: Bus, csr_map: CSRMap, *, name: str | None = None,
        timeout: float | None = CORE_TIMEOUT, notify: Callable[[str], None] | None = None) -> None:
        bus          = as_bus(bus, csr_map)
        self._core   = Core(bus, csr_map, name, timeout, notify)
        self.bus     = bus
        self.csr_map = csr_map
        self.name:   str        = self._core.name
        self.config: CoreConfig = self._core.config
        self._axis_reader = AxisReader(bus, csr_map, self.name, notify)
        self.axes: tuple[Axis, ...] = self._axis_reader.built

    @property
    def gate(self) -> Gate:
        """The gate, or a `UsageError` if the core has none."""
        return Gate(self._core)

    @property
    def frames(self) -> Frames:
        """The frames, or a `UsageError` if the core has none."""
        return Frames(self._core, self._with_axes)

    def status(self) -> Status:
        """Read the core's state, its flags and its running counts. This takes no snapshot."""
        return self._core.status()

    def init(self, *, take_over: bool = False, seed: int | None = None) -> None:
        """Zero every counter, and return once the core counts. A held snapshot needs `take_over`.

        The hash engine gets the 64 bits of `seed` as the secret of its hash, or by default a random one.
        """
        core, token = self._core, new_token()
        if self.config._record:
            check_range("the hash's seed", seed or 0, 0, 2**64 - 1)
            core.store(hash_seed=secrets.randbits(64) if seed is None else seed)
        elif seed is not None:
            raise UsageError(f"'{self.name}' has no hash, and so takes no seed")
        self._end_frames(take_over)
        core.wait(lambda poll: poll.memory_ready, f"the memory to be ready; {self.config.calibration_advice}",
            limit=_CALIBRATION_TIMEOUT)
        poll = self._settle()
        run, attempt = poll.run, 0
        while poll.run == run:
            if attempt:
                core.retry(attempt, Command.INIT, poll)
            attempt += 1
            if poll.held:
                self._own(token, take_over)
                self._await_held(token)
            core.command(Command.INIT, token)
            poll = self._settle()
        self._settle() # Once more: the burst that saw the new run number may have read the state before the INIT.

    @contextlib.contextmanager
    def snapshot(self, *, clear: bool = False, take_over: TakeOver = False) -> Iterator[Snapshot]:
        """Hold a snapshot for the length of a `with` block. Counting goes on meanwhile.

        clear      Remove all of the snapshot's counts from the core, read or not, when the block ends
                   without an exception. Save them inside the block.
        take_over  If a snapshot is already held, by a dead reader or for the trigger input, adopt it
                   as it is. Without this, that is a `BusyError`. With "trigger", adopt only the trigger's.
        """
        token = new_token()
        self._core.forget_delays()
        try:
            self._own(token, take_over)
            snapshot = (WideSnapshot if self.config._record else Snapshot)(self._core, token, self._await_held(token))
            snapshot.info = self._with_axes(snapshot.info)
            yield snapshot
            self._release(token, snapshot.info if clear else None)
        except BaseException:
            with contextlib.suppress(ConflationError): # The first failure is the one to report.
                self._release(token, limit=_CLEAN_UP_TIMEOUT)
            raise

    def release(self) -> bool:
        """Give the snapshot up, whoever owns it, and keep its counts. Returns False if there is none.

        It stops any frames.
        """
        if not (self._core.poll().held or self._cuts_frames()):
            return False
        self._own(token := new_token(), take_over=True)
        self._release(token)
        return True

    def _with_axes(self, info: SnapshotInfo) -> SnapshotInfo:
        """`info` with `axes`, as the binner's settings made them. It gets none if those changed after its start."""
        return dataclasses.replace(info, axes=self._axis_reader.as_applied(self.axes, info)) if self.axes else info

    def _cuts_frames(self) -> bool:
        """Whether frames are running, by `frame_status`.

        `owner` would not tell: the framer owns no snapshot between two frames, or while it waits for the event clock.
        """
        return self.config.has_frames and self.frames.status().running

    def _end_frames(self, take_over: TakeOver) -> None:
        if not self._cuts_frames():
            return
        if take_over == "trigger" or not take_over:
            raise BusyError("busy: the core is cutting frames; save them with `litex_conflation record DIR`, "
                "and end them with its --stop")
        self.frames.stop()

    def _settle(self) -> Poll:
        return self._core.wait(lambda poll: poll.state not in _TRANSIENT_STATES,
            "the core to end its init or release")

    def _await_held(self, token: int) -> Poll:
        """Return the registers once the snapshot of `token` is held."""
        core = self._core
        while True:
            poll = core.wait(lambda poll: poll.owner != token or poll.state == State.HELD and not poll.page["busy"],
                "the snapshot's last events to reach the memory")
            # A poll is not atomic, so only one that starts after HELD has final values.
            poll = core.confirm(poll)
            if poll.owner != token:
                raise BusyError("busy: another reader took the snapshot over")
            if poll.state == State.HELD:
                return poll

    def _own(self, token: int, take_over: TakeOver) -> None:
        """Take or adopt a snapshot for `token`."""
        core, attempt = self._core, 0
        self._end_frames(take_over)
        while (poll := self._settle()).owner != token:
            may_adopt  = poll.owner == protocol.TOKEN_GATEWARE if take_over == "trigger" else take_over
            is_refused = poll.state == State.UNINITIALISED or poll.owner and not may_adopt
            if is_refused and not poll.agrees_with(core.confirm(poll)):
                continue
            if poll.state == State.UNINITIALISED:
                raise CoreError("the core is not initialised; run `litex_conflation init`" if poll.memory_ready
                    else f"the core is not counting: its memory is not ready; {self.config.calibration_advice}")
            if poll.owner and not may_adopt:
                raise BusyError(f"busy: {poll.holder} holds a snapshot; try again, or if it is not being read, "
                    "use --take-over or `litex_conflation release`")
            command = Command.ADOPT if poll.owner else Command.TAKE
            if attempt:
                if attempt > 1 and poll.refusal == protocol.Refusal.STATE and not take_over:
                    raise BusyError("busy: other readers keep taking snapshots; try again")
                core.retry(attempt, command, poll)
            attempt += 1
            core.command(command, token)

    def _release(self, token: int, clearing: SnapshotInfo | None = None, *, limit: float | None = None) -> None:
        """Release the snapshot if `token` still owns it. With `clearing`, clear it, and check that this happened."""
        core, attempt = self._core, 0
        releasable    = (State.FREEZING, State.HELD) if core.has_version_1_1 else (State.HELD,)
        while True:
            poll = core.wait(lambda poll: poll.owner != token or poll.state in releasable, "the snapshot's release",
                limit=limit)
            if poll.owner != token and (attempt or (poll := core.confirm(poll)).owner != token):
                break
            # Clear only the very snapshot that the caller has read. If the link has repeated a TAKE, this token can own
            # a later snapshot, and a CLEAR of that would remove counts that nobody has saved.
            is_saved = clearing and poll.state == State.HELD and (
                (poll.boot_id, poll.run, poll.serial) == (clearing.boot_id, clearing.run, clearing.serial))
            command  = Command.CLEAR if is_saved else Command.RELEASE
            if attempt:
                core.retry(attempt, command, poll)
            attempt += 1
            core.command(command, token)
        if clearing and not (attempt and self._was_cleared(clearing, token)):
            raise BusyError(f"busy: the snapshot was taken over, or the core reset, before it was cleared; "
                f"interval {clearing.interval} of run {clearing.run} may be read again")

    def _was_cleared(self, info: SnapshotInfo, token: int) -> bool:
        """Whether the CLEAR that `token` has sent took effect. Other readers may have been at work since."""
        def shows_a_rival(poll: Poll) -> bool:
            is_last_release = poll.serial == info.serial + 1 and poll.state != State.RELEASING
            return is_last_release and poll.released_by not in (None, token)

        poll = self._core.poll()
        # Look twice, in case the next snapshot was released in the middle of the first poll.
        if (poll.boot_id, poll.run) != (info.boot_id, info.run) or (
            shows_a_rival(poll) and shows_a_rival(self._core.poll())):
            return False
        exactly = poll.interval == info.interval + 1 and poll.snapshot_start == info.events
        return exactly or poll.interval > info.interval + 1
