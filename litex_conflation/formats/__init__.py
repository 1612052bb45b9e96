# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading and writing users' files. Imports neither the gateware nor the driver."""

__all__ = ["events"]
