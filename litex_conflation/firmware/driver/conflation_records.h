// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Driver for the hash engine, whose snapshots list records. All else is as in conflation.h.
 *
 *	static const struct conflation_records flows = CONFLATION_RECORDS(TRACKER);
 *	struct conflation_record top[10];
 *	size_t found;
 *
 *	if (conflation_take(&flows.tracker) == CONFLATION_OK) {
 *		conflation_top_records(&flows, top, 10, &found);
 *		conflation_release(&flows.tracker, false);
 *	}
 */

#ifndef CONFLATION_RECORDS_H
#define CONFLATION_RECORDS_H

#include "conflation.h"

#ifdef __cplusplus
extern "C" {
#endif

#define CONFLATION_KEY_WORDS 16

struct conflation_records {
	struct conflation tracker;
	unsigned long format, capacity, fill, status, page_last, seed;
};

/* NAME is the name given to add_tracker, in capitals. That tracker must have the hash engine. */
#define CONFLATION_RECORDS(NAME) {{CSR_##NAME##_BASE, NAME##_PAGE_BASE, NAME##_BUILD_ID}, \
	CSR_##NAME##_RECORD_ADDR, CSR_##NAME##_CAPACITY_ADDR, CSR_##NAME##_TABLE_FILL_ADDR, \
	CSR_##NAME##_TABLE_STATUS_ADDR, CSR_##NAME##_PAGE_LAST_ADDR, CSR_##NAME##_HASH_SEED_ADDR}

struct conflation_table {
	unsigned key_width;
	unsigned flag_width;
	bool times;
	uint32_t capacity; /* The distinct keys that an interval surely has room for. */
	uint32_t fill;     /* The records. Events in the log may add more. */
	bool full;         /* No event is taken until a snapshot is cleared. */
};

/* What the core does not keep is 0. */
struct conflation_record {
	uint32_t key[CONFLATION_KEY_WORDS]; /* The least significant word first. */
	uint64_t count;                     /* The sum of the weights. */
	uint64_t events;
	uint64_t first_clock;               /* The lowest 48 bits of the event clocks since the init. */
	uint64_t last_clock;
	uint32_t flags;
};

/* Returns false to end the scan. */
typedef bool (*conflation_record_visitor)(const struct conflation_record *record, void *context);

void conflation_get_table(const struct conflation_records *records, struct conflation_table *table);

/* Sets the hash's secret, for the next conflation_init. Take it from a source of true randomness. */
void conflation_set_seed(const struct conflation_records *records, uint64_t seed);

/* Visits the held snapshot's records whose count is at least *min_count, in no order of key. What was visited is right
 * only if the result is CONFLATION_OK. The visitor may raise *min_count, as with conflation_scan. */
enum conflation_result conflation_scan_records(const struct conflation_records *records, const uint64_t *min_count,
	conflation_record_visitor visit, void *context);

/* The held snapshot's records with the largest counts, in falling order; among equals, the lower keys. */
enum conflation_result conflation_top_records(const struct conflation_records *records, struct conflation_record *top,
	size_t room, size_t *found);

#ifdef __cplusplus
}
#endif

#endif
