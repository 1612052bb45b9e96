// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

#include "views.h"

#include <stdio.h>

#define BAR_LENGTH 32
#define STATE(name) CONFLATION_CONSTANT(STATE_##name)

typedef unsigned long long wide; /* What %llu takes, on 32-bit and 64-bit CPUs alike. */

/* Status -------------------------------------------------------------------------------------- */

static void warn(bool saturated, uint64_t dropped, bool memory_error)
{
	if (saturated)
		puts("warning: counts have saturated, and are lower bounds");
	if (dropped)
		printf("warning: %llu events were dropped\n", (wide)dropped);
	if (memory_error)
		puts("warning: the memory has failed, and counts may be wrong");
}

static unsigned percent(uint64_t part, uint64_t whole)
{
	for (; part > UINT64_MAX/100; part >>= 1)
		whole >>= 1;
	return whole ? 100*part/whole : 0;
}

void view_status(const struct conflation *tracker, const struct conflation_records *records)
{
	static const char *const states[] = {
		[STATE(UNINITIALISED)] = "uninitialised",
		[STATE(INITIALISING)]  = "initialising",
		[STATE(COUNTING)]      = "counting",
		[STATE(FREEZING)]      = "counting, snapshot taken",
		[STATE(HELD)]          = "counting, snapshot held",
		[STATE(RELEASING)]     = "counting, snapshot released",
	};
	struct conflation_config config;
	struct conflation_engine engine;
	struct conflation_status status;
	struct conflation_table table = {0};
	struct conflation_log log;

	conflation_get_config(tracker, &config);
	conflation_get_engine(tracker, &engine);
	conflation_get_status(tracker, &status);
	if (records)
		conflation_get_table(records, &table);

	printf("core     %u-bit keys, ", records ? table.key_width : config.key_width);
	if (config.weight_width)
		printf("%u-bit weights, ", config.weight_width);
	printf("%u-bit counts\n", config.counter_width);

	printf("engine   %s", engine.kind);
	if (engine.depth)
		printf(" queue of %u", engine.depth);
	puts("");

	printf("state    %s", status.state < sizeof(states)/sizeof(*states) ? states[status.state] : "unknown");
	if (status.owner == CONFLATION_CONSTANT(TOKEN_FIRMWARE))
		printf(" by this console");
	else if (status.owner == CONFLATION_CONSTANT(TOKEN_GATEWARE))
		printf(" by the trigger input");
	else if (status.owner == CONFLATION_CONSTANT(TOKEN_FRAMES))
		printf(" for a frame");
	else if (status.owner)
		printf(" by a host (token 0x%lx)", (unsigned long)status.owner);
	puts(status.memory_ready ? "" : ", memory not ready");

	printf("events   %llu, %u%% merged\n", (wide)status.events, percent(status.merged, status.events));
	printf("dropped  %llu\n", (wide)status.dropped);
	printf("stalled  %u%% of the clocks\n", percent(status.stalls, status.clocks));
	if (records)
		printf("table    %lu records, with room for %lu keys\n", (unsigned long)table.fill,
			(unsigned long)table.capacity);
	if (conflation_get_log(tracker, &log))
		printf("log      %u%% full, at most %u%%\n", percent(log.fill, log.capacity), percent(log.peak, log.capacity));
	warn(status.saturated, status.dropped, status.memory_error && !status.clock_lost);
	if (table.full)
		puts("warning: the table is full, and takes no event until a snapshot is cleared");
	if (status.clock_lost)
		puts("warning: the event clock has lost its lock; counts may be wrong, and none are added until init");
}

/* value*factor/divisor, without an overflow on the way. */
static uint64_t scale(uint64_t value, uint32_t factor, uint64_t divisor)
{
	for (; divisor > UINT32_MAX; divisor >>= 1)
		value >>= 1;
	return value/divisor*factor + value%divisor*factor/divisor;
}

static void print_seconds(const char *name, uint64_t clocks, uint32_t frequency)
{
	uint64_t microseconds = scale(clocks, 1000000, frequency);

	printf("%s %llu.%06lu s, ", name, (wide)(microseconds/1000000), (unsigned long)(microseconds%1000000));
}

static void print_times(const struct conflation_times *times, uint64_t events)
{
	if (!times->real)
		return;
	print_seconds("Real time", times->real, times->frequency);
	print_seconds("live", times->live, times->frequency);
	printf("%u%% dead; %llu events/s%s\n", percent(times->real - times->live, times->real),
		(wide)scale(events, times->frequency, times->real), times->late ? "; late" : "");
}

enum conflation_result view_summary(const struct conflation *tracker)
{
	struct conflation_snapshot snapshot;
	struct conflation_times times;
	enum conflation_result result;

	if ((result = conflation_describe(tracker, &snapshot)) || (result = conflation_get_times(tracker, &times)))
		return result;
	printf("Snapshot %lu: %llu events", (unsigned long)snapshot.serial, (wide)(snapshot.end - snapshot.start));
	if (snapshot.interval)
		printf(" in interval %lu, after %llu cleared", (unsigned long)snapshot.interval, (wide)snapshot.start);
	puts("");
	print_times(&times, snapshot.end - snapshot.start);
	warn(snapshot.saturated, snapshot.dropped, snapshot.memory_error);
	return CONFLATION_OK;
}

/* Charts -------------------------------------------------------------------------------------- */

static int digits(uint64_t value, int at_least)
{
	int count = 1;

	for (; value >= 10; value /= 10)
		count++;
	return count > at_least ? count : at_least;
}

/* Prints a row's count and bar. Every count above 0 gets a bar, and a saturated one also a plus. */
static void print_count(uint64_t count, uint64_t largest, int width, bool saturated)
{
	static const char bar[BAR_LENGTH + 1] = "################################";
	bool shown = count;
	unsigned length;

	printf("  %*llu%c", width, (wide)count, saturated ? '+' : ' ');
	for (; largest > UINT32_MAX/BAR_LENGTH; largest >>= 1)
		count >>= 1;
	length = shown ? (uint32_t)count*BAR_LENGTH/(uint32_t)largest : 0;
	puts(bar + BAR_LENGTH - (shown && !length ? 1 : length));
}

struct chart {
	uint32_t first;
	unsigned shift;
	uint64_t max_count;
	uint64_t sums[MOST_ROWS];
	uint32_t saturated; /* A bit for each row. */
};

static bool add_to_chart(uint32_t key, uint64_t count, void *context)
{
	struct chart *chart = context;
	uint32_t row = (key - chart->first) >> chart->shift;

	if (row >= MOST_ROWS) /* Garbage, from a page that a new owner is refilling. The scan then fails. */
		return false;
	if (__builtin_add_overflow(chart->sums[row], count, &chart->sums[row]))
		count = chart->max_count, chart->sums[row] = UINT64_MAX;
	if (count == chart->max_count)
		chart->saturated |= 1ul << row;
	return true;
}

enum conflation_result view_bars(const struct conflation *tracker, uint32_t first, uint32_t last, unsigned rows)
{
	const struct conflation_query query = {first, last, 1};
	struct chart chart = {.first = first};
	struct conflation_config config;
	enum conflation_result result;
	int key_width = digits(last, 4), count_width;
	uint64_t largest = 0;

	conflation_get_config(tracker, &config);
	chart.max_count = config.max_count;
	while ((last - first) >> chart.shift >= rows)
		chart.shift++;
	rows = ((last - first) >> chart.shift) + 1;
	if ((result = conflation_scan(tracker, &query, add_to_chart, &chart)))
		return result;

	for (unsigned row = 0; row < rows; row++)
		if (chart.sums[row] > largest)
			largest = chart.sums[row];
	count_width = digits(largest, 5);

	if (chart.shift)
		printf("%*s %*s  %*s\n", key_width, "from", key_width, "to", count_width, "count");
	else
		printf("%*s  %*s\n", key_width, "key", count_width, "count");
	for (unsigned row = 0; row < rows; row++) {
		unsigned long key = first + ((uint32_t)row << chart.shift);

		printf("%*lu", key_width, key);
		if (chart.shift)
			printf(" %*lu", key_width, row == rows - 1 ? last : key + (1ul << chart.shift) - 1);
		print_count(chart.sums[row], largest, count_width, chart.saturated >> row & 1);
	}
	return view_summary(tracker);
}

enum conflation_result view_top(const struct conflation *tracker, unsigned rows)
{
	struct conflation_entry top[MOST_ROWS];
	struct conflation_config config;
	size_t found;
	enum conflation_result result = conflation_top(tracker, top, rows, &found);

	if (result)
		return result;
	conflation_get_config(tracker, &config);
	if (found) {
		int key_width = digits(config.max_key, 4), count_width = digits(top[0].count, 5);

		printf("%*s  %*s\n", key_width, "key", count_width, "count");
		for (size_t row = 0; row < found; row++) {
			printf("%*lu", key_width, (unsigned long)top[row].key);
			print_count(top[row].count, top[0].count, count_width, top[row].count == config.max_count);
		}
	} else {
		puts("All counts are 0.");
	}
	return view_summary(tracker);
}

enum conflation_result view_records(const struct conflation_records *records, unsigned rows)
{
	struct conflation_record top[MOST_RECORDS];
	struct conflation_config config;
	struct conflation_table table;
	size_t found;
	enum conflation_result result = conflation_top_records(records, top, rows, &found);

	if (result)
		return result;
	conflation_get_config(&records->tracker, &config);
	conflation_get_table(records, &table);
	if (found) {
		int nibbles = (table.key_width + 3)/4, count_width = digits(top[0].count, 5);

		printf("%*s  %*s\n", nibbles + 2, "key", count_width, "count");
		for (size_t row = 0; row < found; row++) {
			printf("0x");
			for (int i = nibbles - 1; i >= 0; i--)
				printf("%x", (unsigned)(top[row].key[i/8] >> i%8*4 & 15));
			print_count(top[row].count, top[0].count, count_width, top[row].count == config.max_count);
		}
	} else {
		puts("No key has been counted.");
	}
	return view_summary(&records->tracker);
}
