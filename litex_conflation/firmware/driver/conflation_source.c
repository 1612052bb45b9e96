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

static enum conflation_result measure(const struct conflation *tracker, const struct conflation_source *source,
	const struct conflation_sequence *sequence, struct conflation_snapshot *snapshot, struct fingerprint *sums)
{
	static const struct conflation_query everything = {0, UINT32_MAX, 1};
	enum conflation_result result;

	*sums = (struct fingerprint){0, 0};
	conflation_source_start(source, sequence);
	if ((result = await_end(tracker, source)) || (result = conflation_take(tracker))
		|| (result = conflation_scan(tracker, &everything, add, sums))
		|| (result = conflation_describe(tracker, snapshot)))
		return result;
	return conflation_release(tracker, true);
}

enum conflation_result conflation_selftest(const struct conflation *tracker, const struct conflation_source *source,
	struct conflation_sequence *sequence)
{
	struct conflation_config config;
	struct conflation_snapshot snapshot;
	struct fingerprint found, expected;
	enum conflation_result result;
	uint64_t most;

	conflation_get_config(tracker, &config);
	most = (config.max_count - 1)/(config.weight_width ? UINT32_MAX >> (32 - config.weight_width) : 1);
	if (sequence->count > most)
		sequence->count = most;
	if (!sequence->count)
		sequence->count = 1;

	if ((result = discard(tracker, source)))
		return result;
	for (;;) {
		if ((result = measure(tracker, source, sequence, &snapshot, &found)))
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
