# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Packages that are installed only on request."""

import importlib
from typing import Any

from litex_conflation.common import ToolError


def require(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ToolError(f"a table needs the package {package}; install it with `pip install {package}`") from None
