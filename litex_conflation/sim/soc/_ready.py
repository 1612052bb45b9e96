# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Waiting for files, also in a process that has more than the 1,024 that `select.select` can watch."""

import select
from collections.abc import Sequence
from typing import Any


def ready(readers: Sequence[Any], writers: Sequence[Any] = (), *, timeout: float | None = None) -> tuple[list, list]:
    """Those of these sockets or descriptors that can be read, and written. One that has ended counts as both."""
    def number(file: Any) -> int:
        return file if isinstance(file, int) else file.fileno()

    poll = select.poll()
    for file in (*readers, *writers):
        poll.register(file, select.POLLIN*(file in readers) | select.POLLOUT*(file in writers))
    events = dict(poll.poll(None if timeout is None else 1000*timeout))
    return ([file for file in readers if events.get(number(file), 0) & ~select.POLLOUT],
        [file for file in writers if events.get(number(file), 0) & ~select.POLLIN])
