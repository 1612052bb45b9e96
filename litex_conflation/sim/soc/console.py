# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The terminal on a simulated SoC's UART."""

import contextlib
import os
import re
import socket
import sys
import termios
import time
import tty
from collections.abc import Callable, Iterator

from litex_conflation.common import ConflationError
from litex_conflation.sim.soc._ready import ready

PROMPT = r"(?m)^\w+> \Z"

_TIMEOUT = 3600.0 # Seconds. It is long because the firmware zeroes the whole table when it starts.


class Console:
    """Types into the firmware's console, and reads what it prints, without carriage returns.

    `check` is called while waiting, and raises if the simulation has ended. `transcript` is all that
    has been received.
    """
    def __init__(self, link: socket.socket, check: Callable[[], None]) -> None:
        self.transcript = ""
        self._link      = link
        self._check     = check
        self._read_to   = 0

    def write(self, text: str | bytes) -> None:
        with contextlib.suppress(ConnectionError): # The next read will report why the simulator has gone.
            self._link.sendall(text.encode() if isinstance(text, str) else text)

    def expect(self, pattern: str = PROMPT, *, timeout: float = _TIMEOUT) -> str:
        """Wait for a regular expression. Returns what came since the last call, up to the match."""
        deadline = time.monotonic() + timeout
        while not (match := re.search(pattern, unread := self.transcript[self._read_to:])):
            if time.monotonic() > deadline:
                raise ConflationError(f"no answer from the firmware in {timeout:g} s; it last said {unread[-60:]!r}")
            self._receive(wait=True)
        self._read_to += match.end()
        return unread[:match.start()]

    def command(self, line: str, *, timeout: float = _TIMEOUT) -> str:
        """Run one command. Returns its output, without the echo and the prompt."""
        self.write(line + "\n")
        return self.expect(timeout=timeout).partition("\n")[2]

    def attach(self, *, interactive: bool = True) -> None:
        """Join the console to standard input and output, until an interruption or the simulation's end."""
        keyboard = interactive and _has_input()
        typed    = b""
        with _unbuffered_terminal() if keyboard and os.isatty(0) else contextlib.nullcontext():
            print(self.transcript[self.transcript.rfind("\n", 0, self._read_to) + 1:], end="", flush=True)
            at_prompt = True
            while True:
                # Send a line only at the prompt. The firmware buffers just a few characters while it works.
                if at_prompt and typed:
                    line, newline, typed = typed.partition(b"\n")
                    self.write(line + newline)
                    at_prompt = not newline
                sources = [self._link.fileno()] + ([0] if keyboard and not typed else [])
                if 0 in ready(sources, timeout=0.2)[0]:
                    keyboard = bool(typed := os.read(0, 4096))
                if text := self._receive(wait=False):
                    print(text, end="", flush=True)
                    at_prompt = at_prompt or re.search(PROMPT, self.transcript[-200:]) is not None

    def _receive(self, *, wait: bool) -> str:
        self._check()
        if not ready([self._link], timeout=0.2 if wait else 0)[0]:
            return ""
        try:
            data = self._link.recv(65536)
        except ConnectionError:
            data = b""
        if not data:
            time.sleep(0.05) # The simulator is ending; the next check will find its status.
        text = data.decode(errors="replace").replace("\r", "")
        self.transcript += text
        return text


def _has_input() -> bool:
    # A background job that reads its terminal would be stopped, and the simulation would go unserved.
    try:
        return sys.stdin is not None and (not os.isatty(0) or os.tcgetpgrp(0) == os.getpgrp())
    except OSError:
        return False


@contextlib.contextmanager
def _unbuffered_terminal() -> Iterator[None]:
    """Keys go straight to the firmware, which echoes them. Ctrl-C still interrupts this process."""
    settings = termios.tcgetattr(0)
    try:
        tty.setcbreak(0)
        yield
    finally:
        with contextlib.suppress(termios.error): # The terminal may have been closed.
            termios.tcsetattr(0, termios.TCSANOW, settings)
