# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the subcommands that read a saved snapshot, or a folder of them, share."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from litex_conflation.cli import axes, link
from litex_conflation.common import UsageError

if TYPE_CHECKING:
    from litex_conflation.formats.snapshots.histogram import Histogram
    from litex_conflation.formats.snapshots.series import Frame, Series


def add_saved_command(commands: Any, name: str, run: Any, text: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=text, description=text)
    parser.set_defaults(run=run)
    parser.add_argument("file",
        help="A saved .npz, .json or .csv, or a folder from `record`, --frames or --log.")
    parser.add_argument("--tracker", metavar="NAME", help="Whose files, if several trackers share the folder.")
    parser.add_argument("--title", help="The heading (the input's name).")
    link.add_range_options(parser)
    axes.add_arguments(parser)
    return parser


def open_input(args: argparse.Namespace, *, with_lead_in: bool) -> Histogram | Series:
    from litex_conflation.formats.snapshots.histogram import Histogram
    from litex_conflation.formats.snapshots.series import Series
    if args.file != "-" and os.path.isdir(args.file):
        return Series(args.file, name=args.tracker, with_lead_in=with_lead_in, own_axes=axes._given(args))
    if args.tracker is not None:
        raise UsageError(f"--tracker chooses among the files of a folder, and {args.file} is not one")
    return Histogram.load(args.file)


def title(args: argparse.Namespace) -> str:
    return os.path.basename(os.path.abspath(args.file)) if args.title is None else args.title


def frames(series: Series) -> Iterable[Frame]:
    """The frames, with a progress bar on a terminal."""
    from rich.progress import track
    if not sys.stderr.isatty():
        return series
    return track(series, "Reading", console=link.console(stderr=True), transient=True)
