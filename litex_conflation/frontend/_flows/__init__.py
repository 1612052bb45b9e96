# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The flow parser, which turns Ethernet frames into the hash engine's events."""

__all__: list[str] = []
