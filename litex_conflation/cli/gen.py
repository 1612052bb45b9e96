# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`gen`: standalone Verilog from a YAML file."""

import argparse
import sys
from pathlib import Path
from typing import Any

from litex_conflation.cli.core_options import add_core_options, add_tracker_options, core_arguments, tracker_arguments


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("gen", help="Write standalone Verilog from a YAML file.",
        description="Write a tracker or a bare queue as one Verilog module, with its reference, and for a tracker "
            "a C header and csr.csv. Core options override the file.")
    parser.add_argument("config", metavar="CONFIG", help="The YAML file, or - for standard input.")
    parser.add_argument("--output-dir", type=Path, metavar="DIR", help="Where the files go (build/<name>).")
    add_core_options(parser)
    add_tracker_options(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    from litex_conflation.gen.files import write_files
    from litex_conflation.gen.settings import load_settings

    settings = load_settings(args.config, **core_arguments(args), **tracker_arguments(args))
    if (settings.config.channels or 1) > 1:
        print(f"note: channels is ignored, as memory: {settings.memory} has only one", file=sys.stderr)
    for path in write_files(settings, args.output_dir or Path("build")/settings.name):
        print(path)
