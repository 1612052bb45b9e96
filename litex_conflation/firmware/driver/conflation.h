// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Driver for a tracker, for firmware on the SoC's own CPU. It polls, allocates nothing and prints
 * nothing. Every wait is bounded.
 *
 *	static const struct conflation tracker = CONFLATION_TRACKER(TRACKER);
 *	struct conflation_entry top[10];
 *	size_t found;
 *
 *	if (conflation_take(&tracker) == CONFLATION_OK) {
 *		conflation_top(&tracker, top, 10, &found);
 *		conflation_release(&tracker, false);
 *	}
 */

#ifndef CONFLATION_H
#define CONFLATION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <generated/csr.h>
#include <generated/mem.h>
#include <generated/soc.h>

#ifdef __cplusplus
extern "C" {
#endif

/* All trackers have the same register map, and the driver takes it from the one with this name. */
#ifndef CONFLATION_MAP
#define CONFLATION_MAP TRACKER
#endif

#define CONFLATION_PASTE_(a, b, c) a##b##c
#define CONFLATION_PASTE(a, b, c)  CONFLATION_PASTE_(a, b, c)

/* A constant of generated/soc.h, as in CONFLATION_CONSTANT(STATE_HELD). */
#define CONFLATION_CONSTANT(name) CONFLATION_PASTE(CONFLATION_MAP, _, name)

struct conflation {
	unsigned long base;
	unsigned long page;
	uint32_t build_id;
};

/* NAME is the name given to add_tracker, in capitals. */
#define CONFLATION_TRACKER(NAME) {CSR_##NAME##_BASE, NAME##_PAGE_BASE, NAME##_BUILD_ID}

enum conflation_result {
	CONFLATION_OK,
	CONFLATION_BUSY,          /* Another reader holds the snapshot. */
	CONFLATION_LOST,          /* Another reader took it over. Discard what was read. */
	CONFLATION_NO_SNAPSHOT,
	CONFLATION_UNINITIALISED,
	CONFLATION_NOT_READY,     /* The memory is not calibrated. */
	CONFLATION_EXHAUSTED,     /* The snapshot numbers have run out, until the next init. */
	CONFLATION_TIMEOUT,
	CONFLATION_WRONG_BUILD,   /* The generated headers belong to another bitstream. */
	CONFLATION_MISMATCH,      /* A self-test found wrong counts. */
	CONFLATION_STARVED,       /* A scan timed out, because a source that cannot wait needs the memory. */
	CONFLATION_CORRUPT,       /* The page or frame does not match its checksum. Discard what was read. */
	CONFLATION_UNCERTAIN,     /* Other readers were so quick that it is not known who released the snapshot. */
	CONFLATION_NO_FRAME,      /* The ring is empty. */
	CONFLATION_INVALID,       /* An argument is out of range. */
	CONFLATION_WIDE_KEYS,     /* The tracker has the hash engine, so it needs conflation_records.h. */
};

struct conflation_config {
	unsigned key_width;       /* With the hash engine, this and max_key are 0. */
	unsigned weight_width;
	unsigned counter_width;
	bool backpressure;
	uint32_t max_key;
	uint64_t max_count;       /* A count of this value has saturated. */
};

struct conflation_status {
	unsigned state;           /* CONFLATION_CONSTANT(STATE_...) */
	uint32_t owner;           /* CONFLATION_CONSTANT(TOKEN_...), a host's token, or 0. */
	bool memory_ready;
	bool memory_error;
	bool saturated;
	uint64_t events;
	uint64_t dropped;
	uint64_t merged;
	uint64_t clocks;
	uint64_t stalls;
	bool clock_lost;          /* The event clock lost its lock. That sets memory_error too, until an init. */
};

struct conflation_engine {
	const char *kind;         /* The conflation engine's queue, such as "fabric"; or "log" or "hash". */
	unsigned depth;           /* Event clocks over which the queue merges equal keys; 0 without one. */
};

/* In events. The peak is the highest fill since init. */
struct conflation_log {
	uint32_t capacity;
	uint32_t fill;
	uint32_t peak;
};

/* A snapshot is the histogram of the accepted events number start to end - 1. */
struct conflation_snapshot {
	uint32_t interval;
	uint32_t serial;
	uint64_t start;
	uint64_t end;
	uint64_t dropped;
	bool saturated;
	bool memory_error;
};

/* In event clocks. The start and the end count from the init. */
struct conflation_times {
	uint64_t start;
	uint64_t end;
	uint64_t real;            /* Those between them in which the gate, if there is one, was switched on. */
	uint64_t live;            /* Those in which an event could have been taken. */
	uint32_t frequency;       /* Of the event clock, in Hz. */
	bool late;                /* It was to end earlier, at the trigger or a frame's end, and has grown instead. */
};

struct conflation_entry {
	uint32_t key;
	uint64_t count;
};

/* The keys first to last whose count is at least min_count, and not 0. */
struct conflation_query {
	uint32_t first;
	uint32_t last;
	uint64_t min_count;
};

/* Returns false to end the scan. */
typedef bool (*conflation_visitor)(uint32_t key, uint64_t count, void *context);

const char *conflation_message(enum conflation_result result);

/* Checks that the hardware is the one that this firmware was compiled for. */
enum conflation_result conflation_probe(const struct conflation *tracker);

void conflation_get_config(const struct conflation *tracker, struct conflation_config *config);
void conflation_get_engine(const struct conflation *tracker, struct conflation_engine *engine);
void conflation_get_status(const struct conflation *tracker, struct conflation_status *status);

/* Returns false, and zeros, unless the tracker has the log engine or the hash engine. */
bool conflation_get_log(const struct conflation *tracker, struct conflation_log *log);

/* Zeroes all counters, and returns once the tracker counts. */
enum conflation_result conflation_init(const struct conflation *tracker);

/* As conflation_init, but keeps the counts if the tracker is already initialised, or is being initialised.
 * Call this at a program's start. */
enum conflation_result conflation_start(const struct conflation *tracker);

/* Takes a snapshot and holds it, while counting goes on. If the firmware holds one already, that is kept.
 * After a time-out, as when the event clock has stopped, the snapshot is given up. */
enum conflation_result conflation_take(const struct conflation *tracker);

/* Takes over the snapshot of a reader that has died, or one that the trigger input took.
 * After a time-out the snapshot is given up, as by conflation_take. */
enum conflation_result conflation_adopt(const struct conflation *tracker);

/* Describes the held snapshot. Call it after the scans: they may find a saturated count. */
enum conflation_result conflation_describe(const struct conflation *tracker, struct conflation_snapshot *snapshot);

/* The held snapshot's times. */
enum conflation_result conflation_get_times(const struct conflation *tracker, struct conflation_times *times);

/* Visits the held snapshot's counts by rising key. What was visited is right only if the result is
 * CONFLATION_OK. The visitor may raise query->min_count, which takes effect from the next time that
 * the driver refills the page, the tracker's read-out buffer. */
enum conflation_result conflation_scan(const struct conflation *tracker, const struct conflation_query *query,
	conflation_visitor visit, void *context);

/* The held snapshot's largest counts, in falling order; among equals, the lower keys. */
enum conflation_result conflation_top(const struct conflation *tracker, struct conflation_entry *entries,
	size_t room, size_t *found);

/* Gives the snapshot up. With clear, exactly what it showed is removed from the counts.
 * CONFLATION_LOST means that another reader took it over first, and this call did nothing. */
enum conflation_result conflation_release(const struct conflation *tracker, bool clear);

#ifdef __cplusplus
}
#endif

#endif
