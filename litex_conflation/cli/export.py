# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The `export` subcommand."""

import argparse
from typing import Any

from litex_conflation.cli import _saved as saved
from litex_conflation.cli import axes, link


def add_commands(commands: Any) -> None:
    parser = saved.add_saved_command(commands, "export", run,
        "Convert a saved snapshot, or a folder of frames, to NeXus, ROOT, SPE, Parquet, IPFIX, pprof or lcov.")
    parser.add_argument("-o", "--output", metavar="FILE", required=True,
        help="A .nxs, .h5 or .hdf5 for NeXus; a .root; a .spe; a .parquet; for flows an .ipfix; or for a profile a "
            ".pprof, or lcov's .info.")
    parser.add_argument("--elf", metavar="FILE", help="For a profile: the program that ran.")
    parser.add_argument("--sum", action="store_true",
        help="Add a folder's frames up in NeXus, Parquet and IPFIX too, which otherwise keep them apart.")


def run(args: argparse.Namespace) -> None:
    from litex_conflation.formats.exports.export import Exporter
    from litex_conflation.formats.snapshots.series import Series
    exporter = Exporter(args.output, title=saved.title(args), first=args.first, last=args.last,
        elf=getattr(args, "elf", None))
    source   = saved.open_input(args, with_lead_in=True)
    if isinstance(source, Series):
        link.warn(exporter.series(source, saved.frames(source), axes.of_file(args, source.first.info), summed=args.sum))
    else:
        link.warn(exporter.histogram(source, axes.of_file(args, source.info)))
    print(args.output)
