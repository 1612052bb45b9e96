# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The generated reference is current, has every public name, and keeps the docstrings' layout."""

import ast
import importlib
import re
import sys
from types import ModuleType

import pytest

from docs import make_reference
from litex_conflation.common import Config, TrackerOptions
from litex_conflation.common._options import options_of
from litex_conflation.engines.log import LogConfig
from test.helpers.manual import text

PAGE = "docs/reference.md"


def listed_names(module):
    """Each module and name that an `__all__` leads to. This imports them, where the generator reads the source."""
    for name in vars(importlib.import_module(module)).get("__all__", ()):
        if isinstance(getattr(__import__(module, fromlist=[name]), name), ModuleType):
            yield from listed_names(f"{module}.{name}")
        else:
            yield module, name


def test_it_is_current():
    assert text(PAGE) == make_reference.reference(), f"run: {sys.executable} docs/make_reference.py"


def test_every_listed_name_stands_under_its_module():
    sections = dict(re.findall(r"(?ms)^## `([\w.]+)`$(.*?)(?=^## |\Z)", text(PAGE)))
    listed   = list(listed_names("litex_conflation"))
    assert ("litex_conflation.sim.soc", "Simulation") in listed
    for module, name in listed:
        assert re.search(rf"(?m)^(### `{name}`$|{name}(: .*)? = )", sections[module]), (module, name)


def test_no_two_names_share_an_anchor():
    anchors = [name.lower() for name in re.findall(r"(?m)^### `(\w+)`", text(PAGE))]
    assert len(anchors) == len(set(anchors))


@pytest.mark.parametrize("fields", [Config, LogConfig, TrackerOptions])
def test_every_option_has_a_row(fields):
    for name, option in options_of(fields).items():
        assert f"| `{name}` | `{option.flag}` | `{option.default}` |" in text(PAGE)


@pytest.mark.parametrize("docstring, markdown", [
    ("Holds 2**n of <name>, as `a*b`\n    does.", "Holds 2\\*\\*n of \\<name>, as `a*b`\ndoes."),
    ("A table.\n\n    a   One.\n    bc  Two.",    "A table.\n\n```text\na   One.\nbc  Two.\n```"),
    ("An example.\n\n        run(*all)\n    ",    "An example.\n\n```text\nrun(*all)\n```"),
    ("A list.\n\n    - One,\n      and on.",      "A list.\n\n- One,\n  and on."),
])
def test_a_docstring_keeps_its_layout(docstring, markdown):
    function, = ast.parse(f'def function():\n    """{docstring}"""').body
    assert "\n\n".join(make_reference.as_markdown(make_reference.paragraphs(function))) == markdown
