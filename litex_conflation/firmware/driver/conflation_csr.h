// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Register access, private to the driver. */

#ifndef CONFLATION_CSR_H
#define CONFLATION_CSR_H

#include "conflation.h"

#if CONFIG_CSR_DATA_WIDTH != 32
#error "The driver needs 32-bit CSRs."
#endif

#define CONSTANT(name) CONFLATION_CONSTANT(name)
#define MAP(suffix)    CONFLATION_PASTE(CSR_, CONFLATION_MAP, suffix)

#define ADDRESS(tracker, name) ((tracker)->base + (MAP(_##name##_ADDR) - MAP(_BASE)))
#define READ(tracker, name)    ((uint32_t)csr_read_simple(ADDRESS(tracker, name)))
#define READ64(tracker, name)  read64(ADDRESS(tracker, name))
#define FIELD(value, name)     ((value) >> MAP(_##name##_OFFSET) & ((1ul << MAP(_##name##_SIZE)) - 1))

/* Polls allowed for anything that does not depend on the size of the table. */
#ifndef CONFLATION_PATIENCE
#define CONFLATION_PATIENCE (1ul << 20)
#endif
#define PATIENCE CONFLATION_PATIENCE

/* The two halves are separate reads, so a running count is read again if it carried between them. */
static inline uint64_t read64(unsigned long address)
{
	uint32_t upper, lower;

	do {
		upper = csr_read_simple(address);
		lower = csr_read_simple(address + 4);
	} while (upper != (uint32_t)csr_read_simple(address));
	return (uint64_t)upper << 32 | lower;
}

#endif
