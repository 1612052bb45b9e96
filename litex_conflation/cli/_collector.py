# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The flags that name an IPFIX collector."""

from __future__ import annotations

import argparse
import contextlib
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from litex_conflation.cli import link
from litex_conflation.common import UsageError

if TYPE_CHECKING:
    from litex_conflation.host import Histogram


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a flow meter's collector").add_argument
    add("--ipfix-to",   metavar="HOST[:PORT]", type=_address, help="Also send the flows there, over UDP (port 4739).")
    add("--ipfix-pace", metavar="MBIT",        type=float,    help="The most Mbit/s to send to it (20).")


def _address(text: str) -> tuple[str, int]:
    if found := re.fullmatch(r"(?a)(?:\[([\w:.%-]+)\]|([\w.-]+))(?::(\d{1,5}))?", text):
        return found[1] or found[2], int(found[3] or 4739)
    raise argparse.ArgumentTypeError(f"must be as in localhost, 192.0.2.1:2055 or [::1]:4739, not {text!r}")


@contextlib.contextmanager
def sending(args: argparse.Namespace) -> Iterator[Callable[[Histogram], None]]:
    """Yields a function that sends flows to the collector, if the user has named one."""
    from litex_conflation.host import Collector
    address, pace = getattr(args, "ipfix_to", None), getattr(args, "ipfix_pace", None)
    if address is None:
        if pace is not None:
            raise UsageError("--ipfix-pace needs --ipfix-to")
        yield lambda _: None
        return
    with Collector(*address, notify=link.notify, **{} if pace is None else {"pace": pace}) as collector:
        yield collector.send
