# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The driver: status, init and snapshots of one tracker."""

from __future__ import annotations

import contextlib
import secrets
from collections.abc import Iterator

from litex_conflation import protocol
from litex_conflation.common import ConflationError
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host.driver.csrmap import CSRMap
from litex_conflation.host.driver.registers import Core, Poll, choose_tracker
from litex_conflation.host.driver.snapshot import Snapshot
from litex_conflation.host.driver.status import CoreConfig, Status
from litex_conflation.host.errors import BusyError, CoreError
from litex_conflation.host.links.bus import LINK_TIMEOUT, Bus, RemoteBus
from litex_conflation.protocol import Command, State

CORE_TIMEOUT = 3600.0 # A simulation takes many minutes over a large table.

_CALIBRATION_TIMEOUT = 120.0
_CLEAN_UP_TIMEOUT    = 5.0
_TRANSIENT_STATES    = (State.INITIALISING, State.RELEASING)


class TrackerDriver:
    """One tracker on a bus. It checks that `csr_map` belongs to the design that is running.

    name     Which tracker, if the SoC has several.
    timeout  Seconds to wait for an init, a snapshot or one scan. None waits for ever. A dead link is
             noticed by the bus, and much sooner.
    """
    def __init__(self, bus: Bus, csr_map: CSRMap, *, name: str | None = None,
        timeout: float | None = CORE_TIMEOUT) -> None:
        self._core   = Core(bus, csr_map, name, timeout)
        self.bus     = bus
        self.csr_map = csr_map
        self.name:   str        = self._core.name
        self.config: CoreConfig = self._core.config

    def status(self) -> Status:
        return self._core.status()

    def init(self, *, take_over: bool = False) -> None:
        """Zero every counter, and return once the core counts. A held snapshot needs `take_over`."""
        core, token = self._core, _new_token()
        core.wait(lambda poll: poll.memory_ready, "the memory to be ready; has the BIOS calibrated it?",
            limit=_CALIBRATION_TIMEOUT)
        poll = self._settle()
        run, attempt = poll.run, 0
        while poll.run == run:
            if attempt:
                core.retry(attempt, Command.INIT, poll)
            attempt += 1
            if poll.held:
                self._acquire(token, take_over)
            core.command(Command.INIT, token)
            poll = self._settle()
        self._settle() # Once more: the burst that saw the new run number may have read the state before the INIT.

    @contextlib.contextmanager
    def snapshot(self, *, clear: bool = False, take_over: bool = False) -> Iterator[Snapshot]:
        """Hold a snapshot for the length of a `with` block. Counting goes on meanwhile.

        clear      Remove all of the snapshot's counts from the core, read or not, when the block ends
                   without an exception. Save them inside the block.
        take_over  If a snapshot is already held, by a dead reader or for the trigger input, adopt it
                   as it is. Without this, that is a `BusyError`.
        """
        token = _new_token()
        try:
            snapshot = Snapshot(self._core, token, self._acquire(token, take_over))
            yield snapshot
            self._release(token, snapshot if clear else None)
        except BaseException:
            with contextlib.suppress(ConflationError): # The first failure is the one to report.
                self._release(token, limit=_CLEAN_UP_TIMEOUT)
            raise

    def release(self) -> bool:
        """Release the held snapshot, whoever owns it, and keep its counts. Returns False if none is held."""
        if not self._core.poll().held:
            return False
        with self.snapshot(take_over=True):
            return True

    def _settle(self) -> Poll:
        return self._core.wait(lambda poll: poll.state not in _TRANSIENT_STATES,
            "the core to end its init or release")

    def _acquire(self, token: int, take_over: bool) -> Poll:
        """Take or adopt a snapshot for `token`, and return the registers once it is held."""
        core, attempt = self._core, 0
        while True:
            poll = self._settle()
            if poll.owner == token:
                core.wait(lambda poll: poll.owner != token or poll.state == State.HELD and not poll.page["busy"],
                    "the snapshot's last events to reach the memory")
                # Poll again. A burst is not atomic, so only one that starts after HELD has final values.
                if (poll := core.poll()).owner == token and poll.state == State.HELD:
                    return poll
                raise BusyError("busy: another reader took the snapshot over")
            if poll.state == State.UNINITIALISED:
                raise CoreError("the core is not initialised; run `litex_conflation init`" if poll.memory_ready
                    else "the core is not counting: its memory is not ready; has the BIOS calibrated it?")
            if poll.owner and not take_over:
                raise BusyError(f"busy: {poll.holder} holds a snapshot; try again, or if it is not being read, "
                    "use --take-over or `litex_conflation release`")
            command = Command.ADOPT if poll.owner else Command.TAKE
            if attempt:
                if attempt > 1 and poll.refusal == protocol.Refusal.STATE and not take_over:
                    raise BusyError("busy: other readers keep taking snapshots; try again")
                core.retry(attempt, command, poll)
            attempt += 1
            core.command(command, token)

    def _release(self, token: int, clearing: Snapshot | None = None, *, limit: float | None = None) -> None:
        """Release the snapshot if `token` still owns it. With `clearing`, clear it, and check that this happened."""
        core, attempt = self._core, 0
        command = Command.CLEAR if clearing else Command.RELEASE
        while True:
            poll = core.wait(lambda poll: poll.owner != token or poll.state == State.HELD, "the snapshot's release",
                limit=limit)
            if poll.owner != token:
                break
            if attempt:
                core.retry(attempt, command, poll)
            attempt += 1
            core.command(command, token)
        if clearing:
            info, poll = clearing.info, core.poll()
            exactly = poll.interval == info.interval + 1 and poll.snapshot_start == info.events
            if not (attempt and poll.run == info.run and (exactly or poll.interval > info.interval + 1)):
                raise BusyError(f"busy: the snapshot was taken over, or the core reset, before it was cleared; "
                    f"interval {info.interval} of run {info.run} may be read again")


def _new_token() -> int:
    # Not from `random`: two programs that seed it alike would get the same token, and share one snapshot.
    return protocol.TOKEN_HOST + secrets.randbelow(2**28 - protocol.TOKEN_HOST)


def open_bus(csr_map: CSRMap, *, host: str, port: int, timeout: float | None) -> RemoteBus:
    width = 64 if csr_map.constants.get("config_bus_address_width") == 64 else 32
    return RemoteBus(host=host, port=port, timeout=timeout, address_width=width, csr_base=csr_map.regions.get("csr", 0))


@contextlib.contextmanager
def connect(*, host: str = "localhost", port: int = 1234, csr_csv: FilePath = "csr.csv", name: str | None = None,
    link_timeout: float | None = LINK_TIMEOUT, timeout: float | None = CORE_TIMEOUT) -> Iterator[TrackerDriver]:
    """A driver through litex_server. `link_timeout` is for one reply; `timeout` is the driver's."""
    csr_map = CSRMap.load(csr_csv)
    name    = choose_tracker(csr_map, name)
    with open_bus(csr_map, host=host, port=port, timeout=link_timeout) as bus:
        yield TrackerDriver(bus, csr_map, name=name, timeout=timeout)
