# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The keys of the YAML file, and how the value of each is read."""

import re
from collections.abc import Callable
from typing import Any

import yaml

from litex_conflation.common import QUEUE_FIELDS, FlowKey, TrackerOptions, UsageError, parse_size
from litex_conflation.common._flows import DATA_WIDTHS
from litex_conflation.common._options import Option, options_of
from litex_conflation.engines._registry import any_engines_options, describe, engines
from litex_conflation.formats.text.cells import parse_whole, printable, quoted
from litex_conflation.gen.verilog import RESERVED_NAMES
from litex_conflation.memory import axi

WINDOW_BYTES = 0x8000 # The address space of the AXI4-Lite port: the registers, then the page.

# Each key has a reader that parses the value's text. YAML 1.1 would guess the types wrongly: it takes 250e6
# for a string, a module called `on` for a boolean, and 010 for 8. A reader's ValueError has the words that
# follow the key's name in the error message.
Reader = Callable[[yaml.ScalarNode], Any]


def _bare(node: yaml.ScalarNode, kind: str) -> str:
    if node.style:
        raise ValueError(f"must be {kind}, not the quoted text {quoted(node.value)}")
    return node.value


def _number(low: int = 0, high: int = 2**64 - 1, *, power_of_two: bool = False, multiple: int = 1) -> Reader:
    kind = "a power of two" if power_of_two else f"a multiple of {multiple:#x}" if multiple > 1 else "a whole number"
    if high < 2**64 - 1:
        kind += f" from {low:#x} to {high:#x}" if multiple > 1 else f" from {low} to {high}"

    def read(node: yaml.ScalarNode) -> int:
        text = _bare(node, kind)
        if re.fullmatch(r"0[0-9_]+", text):
            raise ValueError(f"is {quoted(text)}, which may be meant as octal; leave out the leading zero")
        try:
            # `parse_whole` would refuse 133.25e6 as rounded by a spreadsheet. Here it is an exact frequency.
            value = float(text) if re.fullmatch(r"[0-9.]{1,12}[eE]\+?0?[0-9]", text) else parse_whole(text)
        except ValueError:
            value = -1
        whole = int(value)
        if whole != value or not low <= whole <= high or whole % multiple or (power_of_two and whole & (whole - 1)):
            raise ValueError(f"must be {kind}, not {quoted(text)}")
        return whole
    return read


def _flag(node: yaml.ScalarNode) -> bool:
    text = _bare(node, "true or false").lower()
    if text not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError(f"must be true or false, not {quoted(node.value)}")
    return text in ("true", "yes", "on")


def _choice(*choices: str) -> Reader:
    def read(node: yaml.ScalarNode) -> str:
        if (text := node.value.strip().lower()) not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}, not {quoted(node.value)}")
        return text
    return read


def _name(node: yaml.ScalarNode) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", node.value):
        raise ValueError(f"must be a letter and up to 63 letters, digits or underscores, not {quoted(node.value)}")
    if node.value in RESERVED_NAMES:
        raise ValueError(f"cannot be {node.value!r}, which is reserved in Verilog")
    return node.value


def _size(sizes: range) -> Reader:
    def read(node: yaml.ScalarNode) -> int:
        size = parse_size(node.value)
        return size if size is not None and size in sizes else _number(sizes[0], sizes[-1])(node)
    return read


def _declared(option: Option) -> Reader:
    parse: Reader = _number()
    if option.is_switch:
        parse = _flag
    elif option.is_size:
        parse = _size(option.values if isinstance(option.values, range) else range(2**64))
    elif option.values and isinstance(option.values[0], str):
        parse = _choice(*option.values)

    def read(node: yaml.ScalarNode) -> Any:
        if option.default is None and not node.style and node.value in ("null", "~"):
            return None
        value = node.value if option.parse else parse(node)
        try:
            return option.checked(value)
        except UsageError as error:
            raise ValueError(f"is not valid: {printable(str(error))[:200]}") from None
    return read


_FREQUENCY  = _number(1_000_000, 2_000_000_000)
_TRACKER    = ("axi", "native", "onchip")
_ALL        = (*_TRACKER, "queue")
_QUEUE_KEYS = ("key_width", "weight_width", *QUEUE_FIELDS)


def declared_options(engine: object) -> dict[str, Option]:
    """The options of all the engines, and of the tracker. Where engines differ about one, `engine` decides."""
    return any_engines_options() | options_of(describe(engine).config) | options_of(TrackerOptions)


def keys_for(engine: object) -> dict[str, tuple[Reader, tuple[str, ...]]]:
    """Each key's reader, and where it has a meaning: for a tracker with these memories, or for these other cores."""
    return {
        "name":              (_name,                                                   _ALL),
        "core":              (_choice("tracker", "queue", "flows"),                    _ALL),
        "engine":            (_choice(*engines()),                                     _TRACKER),
        **{name: (_declared(option), _ALL if name in _QUEUE_KEYS else _TRACKER)
            for name, option in declared_options(engine).items()},
        "clk_freq":          (_FREQUENCY,                                              _TRACKER),
        "event_clk_freq":    (_FREQUENCY,                                              _TRACKER),
        "with_clock_locked": (_flag,                                                   _TRACKER),
        "base_address":      (_number(0, 2**32 - WINDOW_BYTES, multiple=WINDOW_BYTES), _TRACKER),
        "memory":            (_choice(*_TRACKER),                                      _TRACKER),
        "memory_depth":      (_number(2, axi.MAX_DEPTH),                               ("axi", "native")),
        "axi_data_width":    (_number(32, 1024, power_of_two=True),                    ("axi",)),
        "axi_address_width": (_number(12, 64),                                         ("axi",)),
        "axi_id_width":      (_number(1, 32),                                          ("axi",)),
        "axi_origin":        (_number(),                                               ("axi",)),
        "native_cells":      (_number(1, 16, power_of_two=True),                       ("native",)),
        "with_bubbles":      (_flag,                                                   ("queue",)),
        "data_width":        (_number(DATA_WIDTHS[0], DATA_WIDTHS[-1], power_of_two=True), ("flows",)),
        **{name: (_declared(option), ("flows",)) for name, option in options_of(FlowKey).items()},
    }
