# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Makes the old import paths in a table lead to today's homes. Nothing is loaded until an old path is used."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from functools import reduce
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


def keep_importable(package: str, moved: Mapping[str, str]) -> None:
    """Serve the old paths below `package`, which is being imported. moved.py describes the table."""
    paths = _OldPaths(package, moved)
    sys.meta_path.insert(0, paths)
    paths.attach(sys.modules[package])


class _OldPaths:
    """An import hook. It makes up the modules that are gone, and extends those that have lost a name."""
    def __init__(self, package: str, moved: Mapping[str, str]) -> None:
        self._moved   = {f"{package}.{old}": f"{package}.{new}" for old, new in moved.items()}
        self._modules = {old.partition(":")[0] for old in self._moved}
        # A package had its modules as attributes, as in `litex_conflation.host.save.replacing`.
        self._parents = {old.rpartition(".")[0] for old in self._moved if ":" not in old}

    def find_spec(self, name: str, path: Sequence[str] | None, _target: object = None) -> ModuleSpec | None:
        if name not in self._modules | self._parents:
            return None
        spec        = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Loader(spec.loader, self) # type: ignore[assignment]
        return spec

    def attach(self, module: ModuleType) -> None:
        """Let `module` look up in the table whatever it does not have itself."""
        module.__class__ = type("module", (_ForwardingModule,), {"_old_paths": self})

    def find_home(self, module: str, name: str) -> tuple[Any, str] | None:
        """Where the table puts what was `module.name`: the module or class that holds it, and its name there."""
        if name.startswith("__"):
            return None
        place = self._moved.get(f"{module}:{name}") or self._moved.get(module)
        if place is None:
            return None
        new_module, _, new_name = place.partition(":")
        *owners, attribute      = (new_name or name).split(".")
        return reduce(getattr, owners, importlib.import_module(new_module)), attribute

    def is_old_module(self, name: str) -> bool:
        return name in self._moved

    def old_names(self, module: str) -> list[str]:
        renamed = [old.partition(":")[2] for old in self._moved if old.startswith(f"{module}:")]
        return renamed + (dir(importlib.import_module(self._moved[module])) if module in self._moved else [])


class _Loader:
    """Runs a module's own loader, if the module still exists, and then attaches the table."""
    def __init__(self, loader: Any, paths: _OldPaths) -> None:
        self._loader = loader
        self._paths  = paths

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._loader:
            self._loader.exec_module(module)
        self._paths.attach(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name) # For tools that ask a loader for source code or data files.


class _ForwardingModule(ModuleType):
    """Reads an old name from its new home. It also writes it there, so that overriding a constant still works."""
    _old_paths: _OldPaths

    def __getattr__(self, name: str) -> Any:
        if name == "__all__": # For `from ... import *`.
            return [each for each in dir(self) if not each.startswith("_")]
        if self._old_paths.is_old_module(f"{self.__name__}.{name}"):
            return importlib.import_module(f"{self.__name__}.{name}")
        if (home := self._old_paths.find_home(self.__name__, name)) and hasattr(*home):
            return getattr(*home)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        is_own = name in vars(self) or isinstance(value, ModuleType) # Python binds a submodule in this way.
        if not is_own and (home := self._old_paths.find_home(self.__name__, name)):
            setattr(*home, value)
        else:
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if name not in vars(self) and (home := self._old_paths.find_home(self.__name__, name)):
            delattr(*home)
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *self._old_paths.old_names(self.__name__)})
