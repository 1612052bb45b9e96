# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What several test files share."""
