// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* The console. It keeps no record of snapshots: the tracker knows who holds one, also across a reboot. */

#include <stdio.h>
#include <string.h>

#include <irq.h>
#include <libbase/uart.h>

#include <conflation.h>
#include <conflation_source.h>

#include "line.h"
#include "views.h"

#define LENGTH(array) (sizeof(array)/sizeof(*(array)))

static const struct unit {
	const char *name;
	struct conflation_records records; /* Only its tracker, unless that has the hash engine. */
	struct conflation_source source;   /* All zero if there is none. */
} units[] = {
#define TRACKER_WITH_SOURCE(name, NAME)         {name, {.tracker = CONFLATION_TRACKER(NAME)}, CONFLATION_SOURCE(NAME)},
#define TRACKER_WITHOUT_SOURCE(name, NAME)      {name, {.tracker = CONFLATION_TRACKER(NAME)}, {0}},
#define WIDE_TRACKER_WITH_SOURCE(name, NAME)    {name, CONFLATION_RECORDS(NAME), CONFLATION_SOURCE(NAME)},
#define WIDE_TRACKER_WITHOUT_SOURCE(name, NAME) {name, CONFLATION_RECORDS(NAME), {0}},
#include <generated/trackers.h>
};

static const struct unit *unit;
static const struct conflation *tracker;
static const struct conflation_records *records; /* NULL unless the tracker has the hash engine. */
static struct conflation_config config;
static struct conflation_table table;

static void select_unit(const struct unit *chosen)
{
	unit    = chosen;
	tracker = &unit->records.tracker;
	records = unit->records.format ? &unit->records : NULL;
	conflation_get_config(tracker, &config);
	if (records) { /* The source sets at most the lowest 32 bits of a wide key. */
		conflation_get_table(records, &table);
		config.max_key = table.key_width < 32 ? (1ul << table.key_width) - 1 : UINT32_MAX;
	}
}

/* The widest mask for the source with which the table cannot fill up. */
static uint32_t roomy_mask(void)
{
	uint32_t mask = config.max_key;

	while (records && mask >= table.capacity)
		mask >>= 1;
	return mask;
}

static bool succeeds(enum conflation_result result)
{
	if (result)
		printf("error: %s%s\n", conflation_message(result),
			result == CONFLATION_BUSY ? "; if it has died, type adopt" : "");
	return !result;
}

static bool has_source(void)
{
	if (!unit->source.control)
		printf("error: %s has no built-in source\n", unit->name);
	return unit->source.control;
}

/* Views --------------------------------------------------------------------------------------- */

static bool was_held;

/* A view shows the snapshot that the console holds. If there is none, it takes one and releases it. */
static bool begin_view(void)
{
	struct conflation_snapshot snapshot;

	was_held = conflation_describe(tracker, &snapshot) == CONFLATION_OK;
	return succeeds(conflation_take(tracker));
}

static void end_view(enum conflation_result result, bool clear)
{
	if (!succeeds(result)) {
		if (!was_held)
			conflation_release(tracker, false);
	} else if (clear || !was_held) {
		if (succeeds(conflation_release(tracker, clear)) && clear)
			puts("Cleared.");
	}
}

static void do_snapshot(void)
{
	bool clear = line_accept("clear");

	if (line_end() && begin_view())
		end_view(records ? view_records(records, MOST_RECORDS) : view_bars(tracker, 0, config.max_key, 16), clear);
}

static void do_top(void)
{
	uint32_t rows = 10;

	if (line_number("N", 1, records ? MOST_RECORDS : MOST_ROWS, &rows) && line_end() && begin_view())
		end_view(records ? view_records(records, rows) : view_top(tracker, rows), false);
}

static void do_bars(void)
{
	uint32_t first = 0, last;

	if (records) {
		puts("error: the hash engine's keys are too far apart for a chart; type top");
		return;
	}
	if (!line_number("FIRST", 0, config.max_key, &first))
		return;
	last = config.max_key - first < MOST_ROWS ? config.max_key : first + MOST_ROWS - 1;
	if (line_number("LAST", first, config.max_key, &last) && line_end() && begin_view())
		end_view(view_bars(tracker, first, last, MOST_ROWS), false);
}

/* Control ------------------------------------------------------------------------------------- */

static void print_source(void)
{
	bool running = conflation_source_running(&unit->source);

	printf("source   %s, %llu sent\n", running ? "running" : "stopped",
		(unsigned long long)conflation_source_sent(&unit->source));
}

static void do_status(void)
{
	if (!line_end())
		return;
	view_status(tracker, records);
	if (unit->source.control)
		print_source();
}

static void do_init(void)
{
	if (line_end() && succeeds(conflation_init(tracker)))
		puts("All counts are 0.");
}

static void do_hold(void)
{
	if (line_end() && succeeds(conflation_take(tracker)))
		succeeds(view_summary(tracker));
}

static void do_adopt(void)
{
	if (line_end() && succeeds(conflation_adopt(tracker)))
		succeeds(view_summary(tracker));
}

static void do_release(void)
{
	bool clear = line_accept("clear");

	if (line_end() && succeeds(conflation_release(tracker, clear)))
		puts(clear ? "Cleared." : "Released.");
}

static void do_start(void)
{
	struct conflation_sequence sequence = {.mask = roomy_mask(), .seed = CONFLATION_DEFAULT_SEED};
	uint32_t pace = 0;

	if (has_source()
		&& line_number("COUNT", 0, UINT32_MAX, &sequence.count)
		&& line_number("MASK", 0, config.max_key, &sequence.mask)
		&& line_number("PACE", 0, UINT16_MAX, &pace)
		&& line_number("SEED", 1, UINT32_MAX, &sequence.seed)
		&& line_end()) {
		sequence.pace = pace;
		conflation_source_start(&unit->source, &sequence);
		puts("Started.");
	}
}

static void do_stop(void)
{
	if (has_source() && line_end()) {
		conflation_source_stop(&unit->source);
		for (unsigned polls = 1000; polls && conflation_source_running(&unit->source); polls--)
			;
		print_source();
	}
}

static void do_selftest(void)
{
	/* A round over all the keys tests the memory's address lines. Rounds over few keys test the merging. */
	const uint32_t masks[] = {config.max_key, config.max_key & 0x1ff, config.max_key & 0xf, 0};
	enum conflation_result result = CONFLATION_OK;
	uint32_t count = 1000;

	if (!has_source() || !line_number("COUNT", 1, UINT32_MAX, &count) || !line_end())
		return;
	for (unsigned i = 0; i < LENGTH(masks) && !result; i++) {
		struct conflation_sequence sequence = {count, masks[i], 0, CONFLATION_DEFAULT_SEED + i};

		if (i && masks[i] == masks[i - 1])
			continue;
		result = records ? conflation_selftest_records(records, &unit->source, &sequence)
			: conflation_selftest(tracker, &unit->source, &sequence);
		if (!result || result == CONFLATION_MISMATCH)
			printf("%lu events, mask 0x%lx, pace %u: %s\n", (unsigned long)sequence.count,
				(unsigned long)sequence.mask, sequence.pace, result ? "WRONG" : "exact");
	}
	if (succeeds(result))
		puts("Self-test passed.");
}

static void do_use(void)
{
	const char *name = line_word();

	if (!line_end())
		return;
	for (const struct unit *each = units; each < units + LENGTH(units); each++) {
		if (!*name)
			printf("%c %s\n", each == unit ? '*' : ' ', each->name);
		if (!strcmp(name, each->name)) {
			select_unit(each);
			return;
		}
	}
	if (*name)
		printf("error: there is no tracker '%s'; use lists them\n", name);
}

/* Commands ------------------------------------------------------------------------------------ */

static void do_help(void);

static const struct command {
	const char *name;
	const char *arguments;
	const char *help;
	void (*run)(void);
} commands[] = {
	{"help",     "",                              "Show this list.",                            do_help},
	{"status",   "",                              "Show the state and the running counts.",     do_status},
	{"init",     "",                              "Zero all counters.",                         do_init},
	{"snapshot", "[clear]",                       "Chart all keys; then remove what was shown.", do_snapshot},
	{"top",      "[N]",                           "Chart the N largest counts.",                do_top},
	{"bars",     "[FIRST [LAST]]",                "Chart a range of keys.",                     do_bars},
	{"hold",     "",                              "Keep one snapshot for several charts.",      do_hold},
	{"release",  "[clear]",                       "Give the kept snapshot up.",                 do_release},
	{"adopt",    "",                              "Take over a dead reader's snapshot.",        do_adopt},
	{"start",    "[COUNT [MASK [PACE [SEED]]]]",  "Start the source; COUNT 0 has no end.",      do_start},
	{"stop",     "",                              "Stop the source.",                           do_stop},
	{"selftest", "[COUNT]",                       "Discard the counts, and test the core.",     do_selftest},
	{"use",      "[NAME]",                        "List the trackers, or choose one.",          do_use},
};

static void do_help(void)
{
	for (const struct command *command = commands; command < commands + LENGTH(commands); command++)
		printf("%s %-*s %s\n", command->name, 34 - (int)strlen(command->name), command->arguments, command->help);
}

static void dispatch(const char *name)
{
	for (const struct command *command = commands; command < commands + LENGTH(commands); command++) {
		if (!strcmp(name, command->name)) {
			command->run();
			return;
		}
	}
	if (*name)
		printf("error: there is no command '%s'; see help\n", name);
}

int main(void)
{
#ifdef CONFIG_CPU_HAS_INTERRUPT
	irq_setmask(0);
	irq_setie(1);
#endif
	uart_init();

	puts("\nlitex_conflation console. Type help for the commands.");
	for (const struct unit *each = units; each < units + LENGTH(units); each++) {
		select_unit(each);
		printf("%s: ", unit->name);
		if (!succeeds(conflation_probe(tracker)) || !succeeds(conflation_start(tracker)))
			continue;
		if (records)
			printf("counting up to %lu keys of %u bits\n", (unsigned long)table.capacity, table.key_width);
		else
			printf("counting %llu keys\n", config.max_key + 1ull);
	}
	select_unit(units);

	for (;;) {
		printf("%s> ", unit->name);
		if (line_read())
			dispatch(line_word());
	}
}
