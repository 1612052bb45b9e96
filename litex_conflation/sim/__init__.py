# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Simulation. `bench` and `soc` each simulate a `system`, made of `models` and fed with `streams`, and run a `job`.

The models that are written in Verilog, such as those of the DSP slices, are in verilog/.
"""
