# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The engines that can be chosen by name."""

import dataclasses
import functools
import logging
import pkgutil
import re
from importlib import metadata
from typing import Any

from litex_conflation.common import Config, UsageError
from litex_conflation.common._options import Option, options_of
from litex_conflation.engines._description import EngineDescription, own_description
from litex_conflation.engines.interface import EngineClass

# The first is the default. An import statement would be circular, since each engine imports `engines` itself.
_BUILT_IN = [
    "litex_conflation.engines.conflation:ConflationEngine",
    "litex_conflation.engines.log:LogEngine",
    "litex_conflation.engines.hash:HashEngine",
]

_ENTRY_POINTS = "litex_conflation.engines"

_logger = logging.getLogger("litex_conflation")


@functools.cache
def engines() -> dict[str, EngineClass]:
    """The engines' classes by name: this package's, those of installed packages, and those registered since.

    No module may call this while it is imported, because an installed engine may be importing that module.
    """
    known: dict[str, EngineClass] = {}
    for place in _BUILT_IN:
        _add(known, pkgutil.resolve_name(place))
    for entry in metadata.entry_points(group=_ENTRY_POINTS):
        try:
            _add(known, entry.load())
        except Exception as error: # One broken package must not keep a user from the other engines.
            _logger.warning(f"The installed engine {entry.value} cannot be used: {error}")
    return known


def register_engine(engine: EngineClass) -> None:
    """Let this process choose an engine by the name in its `description`, and give it that engine's options.

    For every process, and so for the `litex_conflation` command, a package names the engine's class in an entry
    point of the group `litex_conflation.engines` instead.
    """
    _add(engines(), engine)


def _add(known: dict[str, EngineClass], engine: EngineClass) -> None:
    if (description := own_description(engine)) is None:
        raise UsageError(f"{engine!r} needs an EngineDescription as its attribute `description`")
    if missing := [name for name in ("name", "help", "config") if not hasattr(description, name)]:
        raise UsageError(f"{type(description).__name__} must set `{missing[0]}`")
    if not re.fullmatch("[a-z][a-z0-9_]*", description.name):
        raise UsageError(f"an engine's name must be a lower-case identifier, not {description.name!r}")
    for name, other in known.items():
        if other is not engine and name == description.name:
            raise UsageError(f"there is already an engine called {name}")
        if other is not engine and describe(other).config is description.config:
            raise UsageError(f"{description.config.__name__} belongs to the {name} engine; "
                f"give the {description.name} engine a subclass of its own")
    known[description.name] = engine


def default_engine() -> EngineClass:
    return next(iter(engines().values()))


def find_engine(name: object, *, otherwise: str = "") -> EngineClass:
    """The engine of this name. `otherwise` tells in the error what else the caller takes."""
    if not isinstance(name, str) or name not in engines():
        raise UsageError(f"engine must be one of {', '.join(engines())}{otherwise}, not {name!r}")
    return engines()[name]


def engine_for(config: Config) -> EngineClass:
    """The engine whose `Config` this is, or whose `Config` it has been derived from."""
    by_config = {describe(engine).config: engine for engine in engines().values()}
    return next(by_config[base] for base in type(config).__mro__ if base in by_config)


def describe(engine: object) -> EngineDescription:
    """The description of an engine or of its class. An engine that has none takes the default engine's options."""
    return own_description(engine) or describe(default_engine())


def description_for(config: Config) -> EngineDescription:
    return describe(engine_for(config))


def engine_options() -> dict[str, dict[str, Option]]:
    """For each option's name, how the engines that have it declare it, by the engine's name."""
    declared: dict[str, dict[str, Option]] = {}
    for engine_name, engine in engines().items():
        for name, option in options_of(describe(engine).config).items():
            declared.setdefault(name, {})[engine_name] = option
    return declared


def any_engines_options() -> dict[str, Option]:
    """Every engine's options by name. Where several engines have one, it is as the first of them declares it."""
    return {name: next(iter(owners.values())) for name, owners in engine_options().items()}


def make_config(*, engine: str = "conflation", **fields: Any) -> Config:
    """The `Config` of the engine of this name. Another engine's option is refused, unless it has its default."""
    return config_of(describe(find_engine(engine)), fields)


def config_of(description: EngineDescription, fields: dict[str, Any]) -> Config:
    own, fields = {field.name for field in dataclasses.fields(description.config)}, dict(fields)
    for name, owners in engine_options().items():
        if name in fields and name not in own:
            value = fields.pop(name)
            if all(value != option.default for option in owners.values()):
                raise UsageError(f"{name} = {value!r} needs the {' or '.join(owners)} engine, "
                    f"and this core has the {description.name} engine")
    return description.config(**fields)
