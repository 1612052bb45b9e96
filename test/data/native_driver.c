// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* The C driver as a library for the computer that runs the tests. They supply its bus, and its page. */

#include "conflation.h"

unsigned long (*csr_read_simple)(unsigned long address);
void (*csr_write_simple)(unsigned long value, unsigned long address);

uint32_t page[TRACKER_PAGE_SIZE/4];
struct conflation tracker = {CSR_TRACKER_BASE, (unsigned long)page, TRACKER_BUILD_ID};
