# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What people see: text, the live view and plots."""

__all__: list[str] = []
