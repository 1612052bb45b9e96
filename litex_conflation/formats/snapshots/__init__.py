# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A histogram in memory, the files that it is saved in, and log folders of such files."""

__all__: list[str] = []
