# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The entry point: parses, dispatches, and turns errors into one line and an exit status."""

import argparse
import contextlib
import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import NoReturn

from litex_conflation.common import ConflationError, UsageError

_GROUPS   = ("sim", "bench", "flows", "resources", "host", "record", "plot", "export", "gen")
_BUILDERS = ("sim", "bench", "flows", "resources", "gen") # Each is one command, whose flags import the engines.


class Parser(argparse.ArgumentParser):
    """Raises a `UsageError` for a bad command line, so that `guarded` reports it in one line."""
    _commands: Sequence[str] = ()

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def _terminate(signum: int, _frame: object) -> NoReturn:
    raise SystemExit(128 + signum) # Unwinds like Ctrl-C, so that children are stopped.


def guarded(job: Callable[[], int | None]) -> int:
    """Run a command's body, and return its exit status. Also used by the target scripts."""
    signal.signal(signal.SIGTERM, _terminate)
    signal.signal(signal.SIGHUP,  _terminate)
    try:
        status = job() or 0
        sys.stdout.flush()
        return status
    except ConflationError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()) # Otherwise the flush at exit fails again.
        return 128 + signal.SIGPIPE
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def make_parser() -> Parser:
    """The parser of `litex_conflation`, with every command."""
    return _parser_with(_GROUPS)


def _parser_for(words: Sequence[str]) -> Parser:
    """A parser that knows the command in `words`. A host's command starts faster without those that build."""
    if words and words[0] in _BUILDERS:
        return _parser_with(words[:1])
    parser = _parser_with([group for group in _GROUPS if group not in _BUILDERS])
    return parser if words and words[0] in parser._commands else make_parser()


def _parser_with(groups: Sequence[str]) -> Parser:
    parser = Parser(prog="litex_conflation", description="Count event streams in FPGA-attached memory.")
    with contextlib.suppress(metadata.PackageNotFoundError):
        parser.add_argument("--version", action="version", version=metadata.version("litex_conflation"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in groups:
        importlib.import_module(f"litex_conflation.cli.{group}").add_commands(commands)
    parser._commands = list(commands.choices)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run `litex_conflation` with these arguments, or with those of the process, and return its exit status."""
    def job() -> int | None:
        words       = sys.argv[1:] if argv is None else list(argv)
        args, extra = (parser := _parser_for(words)).parse_known_args(words)
        # Unknown flags are an error, unless the subcommand declares `extra`. `sim` does, to pass them to litex_sim.
        if extra and not hasattr(args, "extra"):
            parser.error(f"unrecognized arguments: {' '.join(extra)}")
        args.extra = extra
        return args.run(args)
    return guarded(job)
