# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The manual's examples."""

import re
import shlex

from test.helpers.paths import ROOT

HOST_COMMANDS = ("status", "init", "snapshot", "top", "watch", "release")


def text(page):
    return (ROOT/page).read_text(encoding="utf-8")


def commands(page):
    """The arguments of each `litex_conflation` command on a page."""
    return [shlex.split(line, comments=True) for line in re.findall(r"(?m)^ *litex_conflation (\w.*)", text(page))]


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def run_example(code, **names):
    """Returns the names that it defined."""
    names["__name__"] = "example" # Migen looks for it.
    exec(code, names)
    return names
