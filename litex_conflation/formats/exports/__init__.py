# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Saved snapshots in the formats of other programs: NeXus, ROOT and SPE. docs/axes.md describes the files."""

__all__: list[str] = []
