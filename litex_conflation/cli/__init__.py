# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The litex_conflation command. Each module adds a group of subcommands in `add_commands`."""

__all__ = ["core_options", "main", "target"]
