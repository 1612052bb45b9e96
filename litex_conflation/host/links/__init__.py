# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The ways to reach a SoC's bus."""

__all__: list[str] = []
