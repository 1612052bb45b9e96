# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Declaring an option once, for Python, the command line and `gen`'s YAML."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

from litex_conflation.common._errors import UsageError, check_range


@dataclasses.dataclass(frozen=True, kw_only=True)
class Option:
    """What `option` has declared."""
    name:    str = ""
    default: Any
    help:    str
    if_off:  str | None
    values:  range | tuple | None
    parse:   Callable[[Any], Any] | None
    is_size: bool
    metavar: str | None
    title:   str | None

    @property
    def is_switch(self) -> bool:
        return isinstance(self.default, bool)

    @property
    def flag(self) -> str:
        """Its name on a command line. A switch that is on by default has a flag that turns it off."""
        name = f"no_{self.name.removeprefix('with_')}" if self.default is True else self.name
        return "--" + name.replace("_", "-")

    def checked(self, value: Any) -> Any:
        """`value` as the field holds it. Raises a `UsageError` if it is not allowed."""
        title = self.title or self.name.replace("_", " ")
        if value is None and self.default is None:
            return None
        if isinstance(self.values, range):
            check_range(title, value, self.values[0], self.values[-1])
        elif self.values and not any(isinstance(value, type(each)) and not isinstance(value, bool) and value == each
            for each in self.values):
            raise UsageError(f"{title} must be {_in_words(self.values)}, not {value!r}")
        return self.parse(value) if self.parse else value


def option(default: Any, help: str, *, values: range | tuple | None = None, parse: Callable[[Any], Any] | None = None,
    is_size: bool = False, metavar: str | None = None, title: str | None = None, if_off: str | None = None) -> Any:
    """Declare a field of a `Config` as an option. It then has a flag, a key in `gen`'s YAML, help and a check.

        burst: int = option(4, "Updates that go to the memory together ({default}).", values=range(1, 17))

    default  True or False makes the option a switch. With None, the option may also be given as None.
    help     One sentence. `{default}` stands for the default.
    values   What is allowed: a range of whole numbers, or a tuple of numbers or of names.
    parse    For an option that is given as text: returns its value, or raises a `UsageError`. It must also accept
             a value that it has returned.
    is_size  It is a number of bytes, and may be written as 64M.
    metavar  What the help calls the value.
    title    What an error calls the option. By default, its name.
    if_off   For a switch that is on by default: the help of the flag that turns it off.
    """
    declared = Option(default=default, help=help.replace("{default}", str(default)), values=values, parse=parse,
        is_size=is_size, metavar=metavar, title=title, if_off=if_off)
    return dataclasses.field(default=default, metadata={"option": declared})


def options_of(fields: Any) -> dict[str, Option]:
    """The options of a dataclass or of its instance, by name. A subclass may give one a plain new default."""
    bases    = (fields if isinstance(fields, type) else type(fields)).__mro__
    declared = {field.name: field.metadata["option"] for base in reversed(bases) if dataclasses.is_dataclass(base)
        for field in dataclasses.fields(base) if "option" in field.metadata}
    return {field.name: dataclasses.replace(declared[field.name], name=field.name, default=field.default)
        for field in dataclasses.fields(fields) if field.name in declared}


def _in_words(values: tuple) -> str:
    *others, last = map(str, values)
    if others and isinstance(values[0], int):
        return f"{', '.join(others)} or {last}"
    return f"one of {', '.join([*others, last])}"


def parse_size(text: str) -> int | None:
    """The bytes in a size with a unit, as in 64M or 64 MiB. K, M and G are powers of 1024. None if it is not one."""
    found = re.fullmatch(r"(?ai)\s*([0-9]{1,12}) ?([kmg])(ib|b)?\s*", text)
    return int(found[1]) << 10*" kmg".index(found[2].lower()) if found else None
