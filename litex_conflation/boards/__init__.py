# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the scripts in `targets/` are made of. Needs litex-boards."""

__all__ = ["target"]
