# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The flags of the engines' and the tracker's options. They mean the same in every subcommand and target script."""

import argparse
import contextlib
import sys
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from litex_conflation.cli.options import byte_size
from litex_conflation.common import QUEUE_FIELDS, QUEUE_KINDS, TrackerOptions
from litex_conflation.common._options import Option, options_of
from litex_conflation.engines._registry import (
    any_engines_options,
    default_engine,
    describe,
    engine_options,
    engines,
    find_engine,
)


def add_core_options(parser: argparse.ArgumentParser, *, queues: Sequence[str] = QUEUE_KINDS) -> None:
    """Options that are left out stay None, so that each command can choose its own defaults."""
    group = _add_group(parser, "core options")
    kinds = "; ".join(f"{name} {describe(engine).help}" for name, engine in engines().items())
    group.add_argument("--engine", choices=list(engines()),
        help=f"How events reach the counters ({describe(default_engine()).name}): {kinds}.".replace("%", "%%"))
    declared = engine_options()
    for name, option in any_engines_options().items():
        owners = declared[name]
        if isinstance(option.values, tuple): # The chosen engine checks later that the value is one of its own.
            anyones = dict.fromkeys(value for each in owners.values() for value in each.values or ())
            option  = replace(option, values=tuple(queues if name == "queue" else anyones))
        _add_flag(group, option, owner="" if len(owners) == len(engines()) else " or ".join(owners))


def core_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The core options that the user gave, as keyword arguments of `make_config` or `add_tracker`."""
    given = _given(args, any_engines_options())
    if (engine := getattr(args, "engine", None)) is None:
        return given
    if not describe(find_engine(engine)).has_queue:
        for name in QUEUE_FIELDS:
            if given.pop(name, None) is not None:
                print(f"note: --{name.replace('_', '-')} is ignored, as the {engine} engine has no queue",
                    file=sys.stderr)
    return {"engine": engine} | given


def add_tracker_options(parser: argparse.ArgumentParser, *, but: Collection[str] = ()) -> argparse._ArgumentGroup:
    """The flags of `TrackerOptions`, except for the fields in `but`, which the command sets itself."""
    group = _add_group(parser, "tracker options")
    for name, option in options_of(TrackerOptions).items():
        if name not in but:
            _add_flag(group, option)
    return group


def tracker_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The tracker options that the user gave, as keyword arguments of `add_tracker`."""
    return _given(args, options_of(TrackerOptions))


def _add_group(parser: argparse.ArgumentParser, title: str) -> argparse._ArgumentGroup:
    """A user's script may have a flag of its own that a later release adds here. The script's then has priority."""
    group = parser.add_argument_group(title, conflict_handler="error") # A flag from before stays, and ours is refused.
    for later in (parser, *parser._action_groups[:-1]):                # One that the script adds later replaces ours.
        later.conflict_handler = "resolve"
    return group


def _add_flag(group: argparse._ArgumentGroup, option: Option, *, owner: str = "") -> None:
    how: dict[str, Any]
    if option.is_switch:
        how = {"action": "store_false", "default": argparse.SUPPRESS} if option.default else {"action": "store_true"}
    elif isinstance(option.values, tuple):
        how = {"type": type(option.values[0]), "choices": option.values}
    elif option.parse:
        how = {"metavar": option.metavar or "TEXT"}
    elif option.is_size:
        how = {"type": byte_size, "metavar": "BYTES"}
    else:
        how = {"type": int, "metavar": option.metavar or "N"}

    text = (option.if_off or f"Turn {option.name} off.") if option.default is True else option.help
    if owner:
        text = f"{owner.capitalize()} engine: {text}"
    with contextlib.suppress(argparse.ArgumentError): # See `_add_group`.
        group.add_argument(option.flag, dest=option.name, help=text.replace("%", "%%"), **how)


def _given(args: argparse.Namespace, options: dict[str, Option]) -> dict[str, Any]:
    """A switch counts as given if it is not at its default."""
    return {name: value for name, option in options.items() if (value := getattr(args, name, None)) is not None
        and not (option.is_switch and value == option.default)}
