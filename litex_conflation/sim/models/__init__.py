# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Gateware that exists only in simulation: memories, the rig that feeds and times a tracker, and baselines."""

__all__: list[str] = []
