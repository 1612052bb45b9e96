// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

#include "conflation_source.h"

#include "conflation_csr.h"

#define SLOWEST_PACE 1023

void conflation_source_start(const struct conflation_source *source, const struct conflation_sequence *sequence)
{
	csr_write_simple(sequence->seed,  source->seed);
	csr_write_simple(sequence->count, source->count);
	csr_write_simple(sequence->mask,  source->mask);
	csr_write_simple(sequence->pace,  source->pace);
	csr_write_simple(1, source->control);
}

void conflation_source_stop(const struct conflation_source *source)
{
	csr_write_simple(0, source->control);
}

bool conflation_source_running(const struct conflation_source *source)
{
	return csr_read_simple(source->running);
}

uint64_t conflation_source_sent(const struct conflation_source *source)
{
	return read64(source->sent);
}

/* Self-test ----------------------------------------------------------------------------------- */

/* The sum of the counts, and the sum of each count times a hash of its key. Adding the events one by one gives the
 * same sums as adding the finished counts, so the expected values can be worked out without a table. */
struct fingerprint {
	uint64_t total;
	uint64_t hashed;
};

static bool add(uint32_t key, uint64_t count, void *context)
{
	struct fingerprint *sums = context;
	uint32_t hash = (key + 1)*0x9e3779b1u;

	hash = (hash ^ hash >> 15)*0x85ebca6bu;
	sums->total  += count;
	sums->hashed += count*(hash ^ hash >> 13);
	return true;
}

/* The source sets only a key's lowest word. Any other bit makes the sums wrong. */
static bool add_record(const struct conflation_record *record, void *context)
{
	uint32_t others = 0;

	for (unsigned i = 1; i < CONFLATION_KEY_WORDS; i++)
		others |= record->key[i];
	return add(record->key[0], record->count + (others != 0), context);
}

/* The tracker under test. `sum` reads its held snapshot. */
struct subject {
	const struct conflation *tracker;
	const struct conflation_records *records;
	enum conflation_result (*sum)(const struct subject *subject, struct fingerprint *sums);
	struct conflation_config config;
};

static enum conflation_result sum_counts(const struct subject *subject, struct fingerprint *sums)
{
	static const struct conflation_query everything = {0, UINT32_MAX, 1};

	return conflation_scan(subject->tracker, &everything, add, sums);
}

static enum conflation_result sum_records(const struct subject *subject, struct fingerprint *sums)
{
	static const uint64_t any = 0;

	return conflation_scan_records(subject->records, &any, add_record, sums);
}

static struct fingerprint predict(const struct conflation_config *config, const struct conflation_sequence *sequence)
{
	struct fingerprint sums = {0, 0};
	uint32_t x = sequence->seed;

	for (uint32_t i = 0; i < sequence->count; i++) {
		uint32_t weight = config->weight_width ? x >> (32 - config->weight_width) : 1;

		add(x & sequence->mask & config->max_key, weight < config->max_count ? weight : config->max_count, &sums);
		x ^= x << 13;
		x ^= x >> 17;
		x ^= x << 5;
	}
	return sums;
}

/* Waits, for as long as events keep coming, until the source has ended and the tracker has them all. */
static enum conflation_result await_end(const struct conflation *tracker, const struct conflation_source *source)
{
	uint64_t seen = 0;

	for (uint32_t idle = 0, ended = 0; ended < 16; idle++) {
		uint64_t now = READ64(tracker, EVENTS) + READ64(tracker, DROPPED);

		if (now != seen)
			idle = 0;
		if (idle == PATIENCE)
			return CONFLATION_TIMEOUT;
		ended = conflation_source_running(source) ? 0 : ended + 1;
		seen  = now;
	}
	return CONFLATION_OK;
}

static enum conflation_result discard(const struct conflation *tracker, const struct conflation_source *source)
{
	enum conflation_result result = conflation_take(tracker);

	/* Take the snapshot before touching the source, so that nothing changes if another reader is busy. */
	if (result)
		return result;
	conflation_source_stop(source);
	if ((result = conflation_release(tracker, false)) || (result = await_end(tracker, source))
		|| (result = conflation_take(tracker)))
		return result;
	return conflation_release(tracker, true);
}

static enum conflation_result measure(const struct subject *subject, const struct conflation_source *source,
	const struct conflation_sequence *sequence, struct conflation_snapshot *snapshot, struct fingerprint *sums)
{
	const struct conflation *tracker = subject->tracker;
	enum conflation_result result;

	*sums = (struct fingerprint){0, 0};
	conflation_source_start(source, sequence);
	if ((result = await_end(tracker, source)) || (result = conflation_take(tracker))
		|| (result = subject->sum(subject, sums))
		|| (result = conflation_describe(tracker, snapshot)))
		return result;
	return conflation_release(tracker, true);
}

static enum conflation_result selftest(const struct subject *subject, const struct conflation_source *source,
	struct conflation_sequence *sequence)
{
	const struct conflation_config config = subject->config;
	struct conflation_snapshot snapshot;
	struct fingerprint found, expected;
	enum conflation_result result;
	uint64_t most;

	most = (config.max_count - 1)/(config.weight_width ? UINT32_MAX >> (32 - config.weight_width) : 1);
	if (sequence->count > most)
		sequence->count = most;
	if (!sequence->count)
		sequence->count = 1;

	if ((result = discard(subject->tracker, source)))
		return result;
	for (;;) {
		if ((result = measure(subject, source, sequence, &snapshot, &found)))
			return result;
		if (snapshot.memory_error || snapshot.end - snapshot.start + snapshot.dropped != sequence->count)
			return CONFLATION_MISMATCH;
		if (!snapshot.dropped)
			break;
		if (sequence->pace >= SLOWEST_PACE)
			return CONFLATION_MISMATCH;
		sequence->pace = 4*sequence->pace + 3;
	}

	expected = predict(&config, sequence);
	return found.total == expected.total && found.hashed == expected.hashed ? CONFLATION_OK : CONFLATION_MISMATCH;
}

enum conflation_result conflation_selftest(const struct conflation *tracker, const struct conflation_source *source,
	struct conflation_sequence *sequence)
{
	struct subject subject = {.tracker = tracker, .sum = sum_counts};

	conflation_get_config(tracker, &subject.config);
	return has_wide_keys(tracker) ? CONFLATION_WIDE_KEYS : selftest(&subject, source, sequence);
}

enum conflation_result conflation_selftest_records(const struct conflation_records *records,
	const struct conflation_source *source, struct conflation_sequence *sequence)
{
	struct subject subject = {.tracker = &records->tracker, .records = records, .sum = sum_records};
	struct conflation_table table;

	conflation_get_config(subject.tracker, &subject.config);
	conflation_get_table(records, &table);
	subject.config.max_key = table.key_width < 32 ? (1ul << table.key_width) - 1 : UINT32_MAX;
	if ((sequence->mask & subject.config.max_key) >= table.capacity && sequence->count > table.capacity)
		sequence->count = table.capacity;
	return selftest(&subject, source, sequence);
}
