// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Driver for the pseudo-random event source, and a self-test against its known sequence. */

#ifndef CONFLATION_SOURCE_H
#define CONFLATION_SOURCE_H

#include "conflation_records.h"

#ifdef __cplusplus
extern "C" {
#endif

struct conflation_source {
	unsigned long seed, count, mask, pace, control, running, sent;
};

/* NAME is the name given to add_random_source, in capitals. */
#define CONFLATION_SOURCE(NAME) { \
	CSR_##NAME##_SOURCE_SEED_ADDR, CSR_##NAME##_SOURCE_COUNT_ADDR, CSR_##NAME##_SOURCE_MASK_ADDR, \
	CSR_##NAME##_SOURCE_PACE_ADDR, CSR_##NAME##_SOURCE_CONTROL_ADDR, CSR_##NAME##_SOURCE_RUNNING_ADDR, \
	CSR_##NAME##_SOURCE_SENT_ADDR}

#define CONFLATION_DEFAULT_SEED 2463534242u

struct conflation_sequence {
	uint32_t count; /* 0 for no end. */
	uint32_t mask;  /* Key bits that may be set. */
	uint16_t pace;  /* Idle event clocks between two events. */
	uint32_t seed;
};

void conflation_source_start(const struct conflation_source *source, const struct conflation_sequence *sequence);
bool conflation_source_running(const struct conflation_source *source);
uint64_t conflation_source_sent(const struct conflation_source *source);

/* The source runs on until the event that it has on offer is taken. */
void conflation_source_stop(const struct conflation_source *source);

/* Discards the counts so far, sends the sequence, and compares a snapshot with it: the number of
 * events, the sum of the counts, and a 64-bit sum of each count times a hash of its key. Leaves the
 * counts cleared. No other source may send meanwhile.
 *
 * Lowers sequence->count to where no counter can saturate, but not below 1. If the tracker drops
 * events, raises sequence->pace and tries again. */
enum conflation_result conflation_selftest(const struct conflation *tracker, const struct conflation_source *source,
	struct conflation_sequence *sequence);

/* The same for the hash engine. It also lowers sequence->count to where the table cannot fill up. */
enum conflation_result conflation_selftest_records(const struct conflation_records *records,
	const struct conflation_source *source, struct conflation_sequence *sequence);

#ifdef __cplusplus
}
#endif

#endif
