# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Event streams for a simulation: making them up, storing them, and replaying them into a tracker."""
