# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The manual's examples."""

import re

from test.helpers.paths import ROOT


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT/page).read_text(encoding="utf-8"), re.DOTALL)


def run_example(code, **names):
    """Returns the names that it defined."""
    names["__name__"] = "example" # Migen looks for it.
    exec(code, names)
    return names
