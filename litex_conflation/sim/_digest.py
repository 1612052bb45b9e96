# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The key under which the build cache keeps a simulated system's Verilog."""

import sys
from pathlib import Path

from litex_conflation.sim.system import System
from litex_conflation.toolchain import cache


def system_digest(system: System, *more: Path) -> str:
    """It covers the system's fields, this package, the code of a user's own engine, and the files in `more`."""
    engine  = system.engine_class
    classes = [*type(system).__mro__, *type(system.config).__mro__, *getattr(engine, "__mro__", [engine])]
    modules = {getattr(each, "__module__", "") for each in classes}
    outside = {path for name in modules if name.partition(".")[0] not in ("litex_conflation", "litex", "migen")
        for path in _sources_of(name)}
    # Whether a default is filled in now or by `add_tracker` makes no difference to the design.
    return cache.digest(system.with_defaults(given=vars(system.config)), cache.gateware_digest(*sorted(outside), *more))


def _sources_of(module: str) -> list[Path]:
    """A module's file. If it is part of a package, it may use that package's other sources too."""
    if not (name := getattr(sys.modules.get(module), "__file__", None)):
        return []
    file = Path(name)
    if not file.with_name("__init__.py").exists():
        return [file]
    return [each for each in file.parent.rglob("*") if each.suffix in (".py", ".v", ".sv", ".vh")]
