# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the subcommands that talk to a running core share: their options, and the connection."""

from __future__ import annotations

import argparse
import contextlib
import math
import os
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from litex_conflation.cli.options import whole_number
from litex_conflation.common import UsageError
from litex_conflation.common._records import MAX_WIDE_KEY_WIDTH

if TYPE_CHECKING:
    from rich.console import Console

    from litex_conflation.host import CSRMap, TrackerDriver
    from litex_conflation.host.driver.connection import _Link


def seconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1e6:
        raise argparse.ArgumentTypeError(f"must be a number of seconds above 0 and up to 1e6, not {text!r}")
    return value


class _OneTracker(argparse.Action):
    """As for any flag, the last one counts. But someone who names two trackers expects to get both."""
    def __call__(self, _parser: object, args: argparse.Namespace, name: Any, _flag: object = None) -> None:
        if args.name not in (None, name):
            notify(f"a command reads one tracker, so --name {args.name} is ignored in favour of --name {name}")
        args.name = name


def add_link_command(commands: Any, name: str, run: Any, text: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=text, description=text)
    parser.set_defaults(run=run)
    add = parser.add_argument_group("connection").add_argument
    add("--host",    default="localhost",                       help="Where litex_server or the board is (localhost).")
    add("--port",    default=1234, type=int,                    help="Its port (1234).")
    add("--udp",     action="store_true",                       help="Speak Etherbone to the board, without a server.")
    add("--csr-csv", default="csr.csv", metavar="FILE",         help="The running build's register list (csr.csv).")
    add("--name",    metavar="TRACKER", action=_OneTracker,     help="Which tracker, if the SoC has several.")
    add("--timeout", default=10.0, type=seconds, metavar="SEC", help="How long to wait for one reply (10).")
    add("--burst",   type=whole_number, metavar="WORDS",
        help="The most words to read at once (by default, chosen for the link).")
    add("--pace",     type=float, metavar="MBIT", help="With --udp: the most Mbit/s that a stream port sends (all).")
    add("--mmap",     metavar="FILE",             help="Map the bus, from PCIe's resource file or a UIO device.")
    add("--litepcie", metavar="DEVICE",           help="Use LitePCIe's kernel driver and its DMA: /dev/litepcie0.")
    return parser


def _key(text: str) -> int:
    with contextlib.suppress(ValueError):
        if 0 <= (value := int(text, 0)) < 2**MAX_WIDE_KEY_WIDTH:
            return value
    return whole_number(text)


def add_range_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--first", type=_key, metavar="KEY", help="The lowest key.")
    parser.add_argument("--last",  type=_key, metavar="KEY", help="The highest key, inclusive.")


def add_key_display_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--names", metavar="FILE",      help="Names for keys: a key and a name a row.")
    parser.add_argument("--hex",   action="store_true", help="Show keys in hexadecimal.")


def key_names(args: argparse.Namespace) -> dict[int, str]:
    from litex_conflation.formats.names import load_names
    return load_names(args.names) if args.names else {}


def csr_csv(args: argparse.Namespace) -> str:
    if os.path.isdir(args.csr_csv):
        return os.path.join(args.csr_csv, "csr.csv")
    if args.csr_csv != "-" and not os.path.exists(args.csr_csv):
        raise UsageError(f"there is no {args.csr_csv}; give the csr.csv from the build's folder with --csr-csv")
    return args.csr_csv


def open_link(args: argparse.Namespace, csr_map: CSRMap) -> _Link:
    from litex_conflation.host.driver import open_bus
    return open_bus(csr_map, timeout=args.timeout, **_link_options(args))


def _link_options(args: argparse.Namespace) -> dict[str, Any]:
    """A user's script may have made `args` without the later ones."""
    return {name: getattr(args, name) for name in ("host", "port", "burst", "udp", "pace", "mmap", "litepcie")
        if hasattr(args, name)}


@contextlib.contextmanager
def open_tracker(args: argparse.Namespace) -> Iterator[TrackerDriver]:
    from litex_conflation.host import connect
    with connect(csr_csv=csr_csv(args), name=args.name, link_timeout=args.timeout, notify=notify,
        **_link_options(args)) as tracker:
        yield tracker


def console(*, stderr: bool = False) -> Console:
    """A Rich console that never reads a user's text as markup, and does not wrap lines in a pipe."""
    from rich.console import Console
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace") # The terminal's encoding may lack a character of a key's name.
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 1000)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        notify(warning)


def notify(warning: str) -> None:
    print(f"warning: {warning}", file=sys.stderr, flush=True)
