# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Text as people save it, in three steps: `source` gives lines, `cells` splits them, `columns` reads a table."""
