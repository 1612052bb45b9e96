// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

#include "conflation_unpack.h"

void conflation_get_table(const struct conflation_records *records, struct conflation_table *table)
{
	const struct record_format format = record_format(records);

	table->key_width  = format.key;
	table->flag_width = format.flags;
	table->times      = format.time;
	table->capacity   = csr_read_simple(records->capacity);
	table->fill       = csr_read_simple(records->fill);
	table->full       = csr_read_simple(records->status) & 1;
}

void conflation_set_seed(const struct conflation_records *records, uint64_t seed)
{
	write64(seed, records->seed);
}

struct record_reading {
	struct reading reading;
	const struct conflation_records *records;
	struct conflation_query query;
	const uint64_t *min_count;
	conflation_record_visitor visit;
	void *context;
};

static bool read_records(const struct conflation *tracker, uint32_t page, struct reading *reading)
{
	struct record_reading *whole = (struct record_reading *)reading;
	const volatile uint32_t *next = (const volatile uint32_t *)tracker->page;
	const struct record_format format = record_format(whole->records);
	uint32_t check = 0;

	for (unsigned entry = 0; entry < FIELD(page, PAGE_ENTRIES); entry++) {
		struct conflation_record record;
		uint32_t words[RECORD_WORDS];

		for (unsigned i = 0; i < format.words; i++)
			check = crc32_word(check, words[i] = *next++);
		if (reading->visiting) {
			unpack_record(&format, words, &record);
			reading->visiting = whole->visit(&record, whole->context);
		}
	}
	reading->last          = csr_read_simple(whole->records->page_last);
	whole->query.min_count = *whole->min_count;
	return check == READ(tracker, PAGE_CHECK);
}

enum conflation_result conflation_scan_records(const struct conflation_records *records, const uint64_t *min_count,
	conflation_record_visitor visit, void *context)
{
	struct record_reading whole = {{.read = read_records}, records, {0, UINT32_MAX, *min_count}, min_count, visit,
		context};

	return conflation_read_pages_(&records->tracker, &whole.query, UINT32_MAX, &whole.reading);
}

struct ranking {
	uint64_t min_count;
	struct conflation_record *top;
	size_t room;
	size_t found;
};

static bool comes_before(const struct conflation_record *one, const struct conflation_record *other)
{
	unsigned i = CONFLATION_KEY_WORDS - 1;

	if (one->count != other->count)
		return one->count > other->count;
	while (i && one->key[i] == other->key[i])
		i--;
	return one->key[i] < other->key[i];
}

static bool rank(const struct conflation_record *record, void *context)
{
	struct ranking *ranking = context;
	struct conflation_record *top = ranking->top;
	size_t i;

	if (ranking->found < ranking->room)
		ranking->found++;
	else if (!comes_before(record, &top[ranking->room - 1]))
		return true;
	for (i = ranking->found - 1; i && comes_before(record, &top[i - 1]); i--)
		top[i] = top[i - 1];
	top[i] = *record;

	/* A later record with the list's lowest count may have a lower key, so that count must still be sent. */
	if (ranking->found == ranking->room)
		ranking->min_count = top[ranking->room - 1].count;
	return true;
}

enum conflation_result conflation_top_records(const struct conflation_records *records, struct conflation_record *top,
	size_t room, size_t *found)
{
	struct ranking ranking = {0, top, room, 0};
	enum conflation_result result = room ? conflation_scan_records(records, &ranking.min_count, rank, &ranking)
		: CONFLATION_OK;

	*found = result ? 0 : ranking.found;
	return result;
}
