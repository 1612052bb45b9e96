# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The `plot` subcommand."""

import argparse
import os
from pathlib import Path
from typing import Any

from litex_conflation.cli import _saved as saved
from litex_conflation.cli import axes, link
from litex_conflation.cli.options import whole_number
from litex_conflation.common import UsageError, check_range


def add_commands(commands: Any) -> None:
    parser = saved.add_saved_command(commands, "plot", run,
        "Draw a saved snapshot, or a folder of frames as a waterfall.")
    parser.add_argument("-o", "--output", metavar="FILE", help="A .png or .svg (the input's name, with .png).")
    link.add_key_display_options(parser)
    parser.add_argument("--scale", choices=("auto", "linear", "log"), default="auto", help="Of the counts (auto).")
    add = parser.add_argument_group("other views than count by key").add_mutually_exclusive_group().add_argument
    add("--top",        type=whole_number, metavar="N",    help="A bar for each of the N hottest keys.")
    add("--x-bits",     type=whole_number, metavar="BITS", help="An image: a key's low BITS are x, the rest y.")
    add("--row-length", type=whole_number, metavar="N",    help="An image: a key is y*N + x.")


def run(args: argparse.Namespace) -> None:
    from litex_conflation.formats.output import check_output
    from litex_conflation.formats.snapshots._wide import WideHistogram
    from litex_conflation.formats.snapshots.series import Series, _add_up
    views = {"--top": args.top, "--x-bits": args.x_bits, "--row-length": args.row_length}
    for (option, value), highest in zip(views.items(), (100, 31, 2**31), strict=True):
        if value is not None:
            check_range(option, value, 1, highest)
    if args.output is None and args.file == "-":
        raise UsageError("give --output when the snapshot comes from standard input")
    # Leave out what the core had counted before the first frame. That can span far more time than all the frames.
    source = saved.open_input(args, with_lead_in=False)
    output = args.output
    if output is None: # A folder may be given as ".", and a dot in its name starts no suffix.
        output = (os.path.relpath(os.path.abspath(args.file) + ".png") if isinstance(source, Series) else
            Path(args.file).with_suffix(".png"))
    check_output(output, suffixes=(".png", ".svg"))
    names  = link.key_names(args)
    info   = source.first.info if isinstance(source, Series) else source.info
    chosen = axes.of_file(args, info)
    if args.hex or args.x_bits or args.row_length:
        if chosen != (info.axes if info else ()):
            raise UsageError("--hex, --x-bits and --row-length draw plain keys, so they take no options for axes; "
                "for an image with axes, give --pack")
        chosen = ()
    shared = {"title": saved.title(args), "first": args.first, "last": args.last, "hex_keys": args.hex,
        "scale": args.scale, "axes": chosen}

    from litex_conflation.host.views import plot, waterfall
    warnings = info.warnings if info else []
    if isinstance(source, Series) and isinstance(source.first, WideHistogram): # Such keys make no waterfall.
        total                = _add_up(frame.histogram for frame in saved.frames(source))
        total.info, warnings = source.info, source.warnings
        source               = total
    if isinstance(source, Series):
        if given := [option for option, value in (views | {"--names": args.names}).items() if value]:
            raise UsageError(f"{given[0]} is for one snapshot, and a folder is drawn as a waterfall")
        figure   = waterfall.draw(source, saved.frames(source), **shared)
        warnings = source.warnings
    else:
        figure = plot.draw(source, names=names, top=args.top,
            row_length=2**args.x_bits if args.x_bits else args.row_length, **shared)
    link.warn(plot.save(figure, output))
    link.warn(warnings)
    print(output)
