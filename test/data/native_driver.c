// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* The C driver as a library for the computer that runs the tests. They supply its bus, and its page. */

#include "conflation_frames.h"

unsigned long (*csr_read_simple)(unsigned long address);
void (*csr_write_simple)(unsigned long value, unsigned long address);

uint32_t page[TRACKER_PAGE_SIZE/4];
struct conflation tracker = {CSR_TRACKER_BASE, (unsigned long)page, TRACKER_BUILD_ID};

#undef TRACKER_PAGE_BASE
#define TRACKER_PAGE_BASE ((unsigned long)page)

#ifdef CSR_TRACKER_RECORD_ADDR
struct conflation_records records = CONFLATION_RECORDS(TRACKER);
#endif

#ifdef CSR_TRACKER_RING_HEAD_ADDR
struct conflation_gate gate = CONFLATION_GATE(TRACKER);
struct conflation_frames frames = CONFLATION_FRAMES(TRACKER);
#endif
