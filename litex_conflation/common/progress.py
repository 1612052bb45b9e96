# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Telling the user what a long wait is for."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console


@contextlib.contextmanager
def step(title: str) -> Iterator[Callable[[str], None]]:
    """Show a long step on standard error. Yields a function that sets a note beside the spinner."""
    console = Console(file=sys.stderr, markup=False, highlight=False)
    start   = time.monotonic()
    if console.is_terminal:
        with console.status(f"{title} ...") as status:
            yield lambda note: status.update(f"{title} ... {note}")
    else:
        print(f"{title} ...", file=sys.stderr, flush=True)
        yield lambda note: None
    if (elapsed := time.monotonic() - start) >= 1:
        print(f"{title}: {elapsed:.0f} s", file=sys.stderr, flush=True)
