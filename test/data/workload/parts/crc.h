// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* LiteX has a header of this name, and so has the other folder. */

#define LIMIT 2
