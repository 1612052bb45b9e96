# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Whatever a release has offered is still there: modules, names, parameters, flags and registers."""

import functools
import importlib
import inspect
import re

import pytest

from test.helpers import public_api

RELEASED   = public_api.read_released()
MODULES    = [heading.removeprefix("module ") for heading in RELEASED if heading.startswith("module ")]
INTERFACES = [heading for heading in RELEASED if not heading.startswith("module ")]

present_interfaces = functools.cache(public_api.list_interfaces)


def broken_promises(module, entries):
    for entry in entries:
        name, member, parameters = re.fullmatch(r"(\w+)(?:\.(\w+))?(\(.*\))?", entry).groups()
        if not hasattr(module, name):
            yield f"{name} is gone"
            continue
        value = getattr(module, name)
        if member and not (hasattr(value, member) or inspect.isclass(value) and member in public_api.members(value)):
            yield f"{name}.{member} is gone"
        elif parameters:
            called = getattr(value, member) if member else value
            yield from (f"{entry}: {fault}" for fault in public_api.broken_calls(parameters, called))


@pytest.mark.parametrize("name", MODULES)
def test_module(name):
    assert list(broken_promises(importlib.import_module(name), RELEASED[f"module {name}"])) == []


@pytest.mark.parametrize("heading", INTERFACES)
def test_flags_registers_and_c(heading):
    assert [entry for entry in RELEASED[heading] if entry not in present_interfaces()[heading]] == []


@pytest.mark.parametrize("entry, fault", [
    ("check_size(name)",                          "check_size is gone"),
    ("Schedule.length",                           "Schedule.length is gone"),
    ("Schedule.parse(text, strict)",              "strict is gone"),
    ("check_range(value, name, low, high)",       "has moved"),
    ("check_range(name, value, low, high=9)",     "high has lost its default"),
    ("check_range(name, value, low)",             "high is new and has no default"),
    ("check_range(name, value, low, high, **kw)", "**kw is gone"),
    ("Config(*, key_width=16)",                   "key_width has lost its default"),
    ("Config(key_width=24)",                      "key_width has moved"),
])
def test_a_broken_promise_is_noticed(entry, fault):
    found = list(broken_promises(importlib.import_module("litex_conflation.common"), [entry]))
    assert found and all(fault in each for each in found)
