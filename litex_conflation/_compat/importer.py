# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Makes the old import paths in a table lead to today's homes. Nothing is loaded until an old path is used."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import CodeType, ModuleType
from typing import Any


def keep_importable(package: str, moved: Mapping[str, str]) -> None:
    """Serve the old paths below `package`, which is being imported. moved.py describes the table."""
    paths = _OldPaths(package, moved)
    sys.meta_path.insert(0, paths)
    paths.attach(sys.modules[package])


class _OldPaths:
    """An import hook. It makes up the modules that are gone, and extends those that have lost a name."""
    def __init__(self, package: str, moved: Mapping[str, str]) -> None:
        self.moved = {f"{package}.{old}": f"{package}.{new}" for old, new in moved.items()}
        modules    = {old.partition(":")[0] for old in self.moved}
        # A package had its modules as attributes, as in `litex_conflation.host.save.replacing`.
        parents       = {old.rpartition(".")[0] for old in self.moved if ":" not in old}
        self._watched = (modules | parents) - {package}
        self._parents = parents

    def find_spec(self, name: str, path: Sequence[str] | None, _target: object = None) -> ModuleSpec | None:
        if name not in self._watched:
            return None
        # An update can leave the folder of a package that is gone, with its __pycache__. That has no loader.
        if (spec := PathFinder.find_spec(name, path)) and spec.loader:
            spec.loader = _ExtendingLoader(spec.loader, self) # type: ignore[assignment]
            return spec
        if name not in self.moved:
            return None
        return ModuleSpec(name, _GoneLoader(self), is_package=name in self._parents) # type: ignore[arg-type]

    def attach(self, module: ModuleType) -> None:
        """Let `module` look up in the table whatever it does not have itself."""
        module.__class__ = type("module", (_ForwardingModule,), {"_old_paths": self, "_overridden": {}})

    def find_home(self, module: str, name: str) -> tuple[ModuleType, str] | None:
        """Where the table puts what was `module.name`: today's module, and the name there."""
        place = self.moved.get(f"{module}:{name}") or self.moved.get(module)
        if place is None or name.startswith("__"):
            return None
        new_module, _, new_name = place.partition(":")
        return importlib.import_module(new_module), new_name or name

    def old_names(self, module: str) -> list[str]:
        own_rows = [old.partition(":")[2] for old in self.moved if old.startswith(f"{module}:")]
        return own_rows + (dir(importlib.import_module(self.moved[module])) if module in self.moved else [])


class _ExtendingLoader:
    """Loads a module that still exists with its own loader, and then attaches the table."""
    def __init__(self, loader: Any, paths: _OldPaths) -> None:
        self._loader = loader
        self._paths  = paths

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        self._paths.attach(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)


class _GoneLoader:
    """Makes an empty module, with the table attached, for one that no longer exists."""
    def __init__(self, paths: _OldPaths) -> None:
        self._paths = paths

    def create_module(self, _spec: ModuleSpec) -> None:
        return None # Python's default.

    def exec_module(self, module: ModuleType) -> None:
        # Import the new home now, so that a missing dependency is an ImportError where a program expects it.
        module.__doc__ = importlib.import_module(self._paths.moved[module.__name__]).__doc__
        self._paths.attach(module)

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        code = f"import runpy; runpy.run_module({self._paths.moved[name]!r}, run_name='__main__', alter_sys=True)"
        return compile(code, name, "exec")


class _ForwardingModule(ModuleType):
    """Reads an old name from its new home. It also writes it there, so that overriding a constant still works."""
    _old_paths:  _OldPaths
    _overridden: dict[str, tuple[ModuleType, str, object]] # Each such name's home, and its earlier value there.

    @property
    def __all__(self) -> list[str]:
        """For `from ... import *`, which must also bring the old names. A module's own list is in its `vars`."""
        names = [*vars(self).get("__all__", vars(self)), *self._old_paths.old_names(self.__name__)]
        return [name for name in dict.fromkeys(names) if not name.startswith("_")]

    def __getattr__(self, name: str) -> Any:
        if f"{self.__name__}.{name}" in self._old_paths.moved:
            return importlib.import_module(f"{self.__name__}.{name}")
        if (home := self._old_paths.find_home(self.__name__, name)) and hasattr(*home):
            return getattr(*home)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        # Python binds each submodule to its package in this way. That must not be forwarded.
        is_submodule = isinstance(value, ModuleType) and value.__name__ == f"{self.__name__}.{name}"
        home         = None if is_submodule else self._old_paths.find_home(self.__name__, name)
        if home and hasattr(*home):
            self._overridden.setdefault(name, (*home, getattr(*home)))
            setattr(*home, value)
            if name not in vars(self):
                return
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        # unittest.mock and pytest undo a patch by deleting it, if the name is not in the module's own dictionary.
        if name in self._overridden and name not in vars(self):
            setattr(*self._overridden.pop(name))
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *self._old_paths.old_names(self.__name__)})
