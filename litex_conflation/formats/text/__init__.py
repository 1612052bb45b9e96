# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Text as people save it.

source, containers  Bytes to lines: compression, encodings and line ends.
cells               One line to cells, and one cell to a number.
columns             Which columns are wanted.
layout              A table's delimiter, headings and first row.
preamble            Finding those for a given delimiter.
delimiter           Finding the delimiter, by trying each.
rows                `Rows`, which binary files give too, and their columns as numbers.
table               Blocks of lines to `Rows`.
pattern             The same with a regular expression in place of a delimiter.
"""

__all__: list[str] = []
