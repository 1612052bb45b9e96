# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

from litex_conflation._compat.importer import keep_importable

# Scripts that reproduce a fault of release 0.1 import these two helpers by the paths that they had there.
keep_importable(__name__, {"bench_support": "helpers.bench", "systems": "helpers.systems"})
