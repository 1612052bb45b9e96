# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Standalone Verilog, for designs without LiteX. `litex_conflation gen` is its only public interface."""

__all__: list[str] = []
