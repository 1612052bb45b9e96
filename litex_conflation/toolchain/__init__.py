# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Running outside tools: finding them, their build folders and cache, Verilator, and synthesis with Yosys."""

__all__ = ["bitstream"]
