# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Keeps programs running that were written against an earlier release. Only the top `__init__` imports it."""

__all__: list[str] = []
