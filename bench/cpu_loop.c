// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Counts keys that are already in memory, as fast as one CPU core can. cpu.py loads this as a library.

#define _DEFAULT_SOURCE

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define HUGE_PAGE ((size_t)2 << 20)

// A zeroed table in huge pages, if the system gives them. They spare most of the TLB's misses.
uint32_t *new_table(size_t keys)
{
	size_t bytes = (keys*sizeof(uint32_t) + HUGE_PAGE - 1)/HUGE_PAGE*HUGE_PAGE;
	uint32_t *table = aligned_alloc(HUGE_PAGE, bytes);

	if (!table)
		return NULL;
#ifdef MADV_HUGEPAGE
	madvise(table, bytes, MADV_HUGEPAGE);
#endif
	return memset(table, 0, bytes);
}

void free_table(uint32_t *table)
{
	free(table);
}

// Prefetches the counter of the key that comes `ahead` keys later, unless that is 0.
void count(uint32_t *restrict table, const uint32_t *restrict keys, size_t events, size_t ahead)
{
	size_t i = 0;

	for (; ahead && i + ahead < events; i++) {
		__builtin_prefetch(&table[keys[i + ahead]], 1);
		table[keys[i]]++;
	}
	for (; i < events; i++)
		table[keys[i]]++;
}
