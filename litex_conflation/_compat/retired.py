# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Released classes whose successors have another shape. The package itself no longer uses them."""

from litex_conflation.toolchain.build_dir import BuildDir


class Workshop(BuildDir):
    reach = BuildDir.plain_path
