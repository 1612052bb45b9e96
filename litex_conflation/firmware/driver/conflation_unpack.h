// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* The words of a record, in the page and in a frame. Private to the driver. */

#ifndef CONFLATION_UNPACK_H
#define CONFLATION_UNPACK_H

#include "conflation_csr.h"
#include "conflation_records.h"

#define TIME_WIDTH   48
#define RECORD_WORDS (CONFLATION_KEY_WORDS + 2*2 + 3 + 1) /* At most: the key, two sums, two times, the flags. */

/* The bits of each field, from the lowest. One that the core does not keep has none. */
struct record_format {
	unsigned key, count, events, time, flags;
	unsigned words;
};

/* The fields of the register `record` are as in protocol.py. They have no names if CONFLATION_MAP has another engine. */
static inline struct record_format record_format(const struct conflation_records *records)
{
	const uint32_t word = csr_read_simple(records->format), config = READ(&records->tracker, CONFIG);
	const unsigned sum = FIELD(config, CONFIG_COUNTER_WIDTH);
	struct record_format format = {
		.key    = word & 0x3ff,
		.count  = sum,
		.events = FIELD(config, CONFIG_WEIGHT_WIDTH) ? sum : 0,
		.time   = word >> 24 & 1 ? TIME_WIDTH : 0,
		.flags  = word >> 16 & 0x3f,
	};

	format.words = (format.key + format.count + format.events + 2*format.time + format.flags + 31)/32;
	return format;
}

/* The next `width` bits from *place on, of which there are at most 64. */
static inline uint64_t take_bits(const uint32_t *words, unsigned *place, unsigned width)
{
	uint64_t value = 0;

	for (unsigned done = 0; done < width; done += 32 - (*place + done)%32)
		value |= (uint64_t)(words[(*place + done)/32] >> (*place + done)%32) << done;
	*place += width;
	return width < 64 ? value & ((1ull << width) - 1) : value;
}

static inline void unpack_record(const struct record_format *format, const uint32_t *words,
	struct conflation_record *record)
{
	unsigned place = 0;

	for (unsigned i = 0; i < CONFLATION_KEY_WORDS; i++)
		record->key[i] = take_bits(words, &place, format->key - place < 32 ? format->key - place : 32);
	record->count       = take_bits(words, &place, format->count);
	record->events      = format->events ? take_bits(words, &place, format->events) : record->count;
	record->first_clock = take_bits(words, &place, format->time);
	record->last_clock  = take_bits(words, &place, format->time);
	record->flags       = take_bits(words, &place, format->flags);
}

#endif
