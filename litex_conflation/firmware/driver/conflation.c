// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

#include "conflation_csr.h"

#define STATE(name) CONSTANT(STATE_##name)
#define TOKEN       CONSTANT(TOKEN_FIRMWARE)

/* Polls allowed for each key of the table, and for each event that a log can hold. Even under full
 * load, far fewer are needed. */
#define PATIENCE_PER_KEY 64

/* How often to repeat a scan whose result in the page, the read-out buffer, is out of date or fails its checksum. */
#define ATTEMPTS 8

const char *conflation_message(enum conflation_result result)
{
	switch (result) {
	case CONFLATION_OK:            return "done";
	case CONFLATION_BUSY:          return "busy: another reader holds the snapshot";
	case CONFLATION_LOST:          return "busy: another reader took the snapshot over";
	case CONFLATION_NO_SNAPSHOT:   return "no snapshot is held";
	case CONFLATION_UNINITIALISED: return "the counters are not initialised";
	case CONFLATION_NOT_READY:     return "the memory is not ready";
	case CONFLATION_EXHAUSTED:     return "the snapshot numbers have run out; init starts them again";
	case CONFLATION_TIMEOUT:       return "timed out; check the event clock and the memory";
	case CONFLATION_WRONG_BUILD:   return "the firmware was compiled for another build";
	case CONFLATION_MISMATCH:      return "the counts are wrong";
	case CONFLATION_STARVED:       return "the events leave a scan too little of the memory; slow or stop them";
	case CONFLATION_CORRUPT:       return "the page does not match its checksum; is it mapped uncached?";
	case CONFLATION_UNCERTAIN:     return "another reader may have taken the snapshot over before its release";
	case CONFLATION_NO_FRAME:      return "the ring holds no frame";
	case CONFLATION_INVALID:       return "an argument is out of range";
	case CONFLATION_WIDE_KEYS:     return "the hash engine's keys are wide, and are read as records";
	}
	return "unknown result";
}

/* Commands and waits -------------------------------------------------------------------------- */

static void command(const struct conflation *tracker, uint32_t opcode)
{
	csr_write_simple(opcode << MAP(_COMMAND_OPCODE_OFFSET) | TOKEN << MAP(_COMMAND_TOKEN_OFFSET),
		ADDRESS(tracker, COMMAND));
}

static unsigned state(const struct conflation *tracker)
{
	return FIELD(READ(tracker, STATUS), STATUS_STATE);
}

static uint64_t patience(const struct conflation *tracker)
{
	return PATIENCE + ((uint64_t)PATIENCE_PER_KEY << FIELD(READ(tracker, CONFIG), CONFIG_KEY_WIDTH))
		+ (uint64_t)PATIENCE_PER_KEY*READ(tracker, LOG_CAPACITY);
}

static unsigned page_is_busy(const struct conflation *tracker)
{
	return FIELD(READ(tracker, PAGE), PAGE_BUSY);
}

/* Polls for as long as `poll` returns one of the values that have their bit set in `values`, or until a time-out. */
static enum conflation_result wait_while(const struct conflation *tracker, unsigned (*poll)(const struct conflation *),
	unsigned values)
{
	for (uint64_t polls = patience(tracker); polls; polls--)
		if (!(values >> poll(tracker) & 1))
			return CONFLATION_OK;
	return CONFLATION_TIMEOUT;
}

/* Waits for the end of any state that ends by itself. */
static enum conflation_result settle(const struct conflation *tracker)
{
	return wait_while(tracker, state, 1u << STATE(INITIALISING) | 1u << STATE(FREEZING) | 1u << STATE(RELEASING));
}

static enum conflation_result await_end_of(const struct conflation *tracker, unsigned transient)
{
	return wait_while(tracker, state, 1u << transient);
}

static enum conflation_result await_page(const struct conflation *tracker)
{
	if (wait_while(tracker, page_is_busy, 1u << true) == CONFLATION_OK)
		return CONFLATION_OK;
	for (unsigned polls = 0; polls < 16; polls++)
		if (FIELD(READ(tracker, STATUS), STATUS_SCAN_YIELDS))
			return CONFLATION_STARVED;
	return CONFLATION_TIMEOUT;
}

static bool owned(const struct conflation *tracker)
{
	return READ(tracker, OWNER) == TOKEN;
}

/* While frames run, the state is FREEZING for most of each frame. So there is no point in waiting for it to settle. */
static bool framing(const struct conflation *tracker)
{
	return READ(tracker, OWNER) == CONSTANT(TOKEN_FRAMES);
}

static enum conflation_result check_owner(const struct conflation *tracker)
{
	uint32_t owner = READ(tracker, OWNER);

	return owner == TOKEN ? CONFLATION_OK : owner ? CONFLATION_BUSY : CONFLATION_NO_SNAPSHOT;
}

/* Status -------------------------------------------------------------------------------------- */

enum conflation_result conflation_probe(const struct conflation *tracker)
{
	bool same = READ(tracker, IDENTITY) == CONSTANT(IDENTITY_VALUE)
		&& FIELD(READ(tracker, VERSION), VERSION_MAJOR) == (has_wide_keys(tracker) ? 2 : 1)
		&& READ(tracker, BUILD) == tracker->build_id;

	return same ? CONFLATION_OK : CONFLATION_WRONG_BUILD;
}

void conflation_get_config(const struct conflation *tracker, struct conflation_config *config)
{
	uint32_t word = READ(tracker, CONFIG);

	config->key_width     = FIELD(word, CONFIG_KEY_WIDTH);
	config->weight_width  = FIELD(word, CONFIG_WEIGHT_WIDTH);
	config->counter_width = FIELD(word, CONFIG_COUNTER_WIDTH);
	config->backpressure  = FIELD(word, CONFIG_BACKPRESSURE);
	config->max_key       = (1ull << config->key_width) - 1;
	config->max_count     = UINT64_MAX >> (64 - config->counter_width);
}

void conflation_get_engine(const struct conflation *tracker, struct conflation_engine *engine)
{
	/* In the order of ENGINES in protocol.py. */
	static const char *const kinds[] = {"dsp48e2", "dsp48e1", "fabric", "cam", "stall", "bloom", "log", "mac", "other",
		"hash"};
	uint32_t word = READ(tracker, ENGINE);
	unsigned kind = FIELD(word, ENGINE_KIND);

	engine->kind  = kind < sizeof(kinds)/sizeof(*kinds) ? kinds[kind] : "unknown";
	engine->depth = FIELD(word, ENGINE_DEPTH);
}

void conflation_get_status(const struct conflation *tracker, struct conflation_status *status)
{
	uint32_t word = READ(tracker, STATUS);

	status->state        = FIELD(word, STATUS_STATE);
	status->memory_ready = FIELD(word, STATUS_MEMORY_READY);
	status->memory_error = FIELD(word, STATUS_MEMORY_ERROR);
	status->clock_lost   = FIELD(word, STATUS_CLOCK_LOST);
	status->saturated    = FIELD(word, STATUS_SATURATED);
	status->owner        = READ(tracker, OWNER);
	status->merged       = READ64(tracker, MERGED);
	status->events       = READ64(tracker, EVENTS);
	status->dropped      = READ64(tracker, DROPPED);
	status->stalls       = READ64(tracker, STALLS);
	status->clocks       = READ64(tracker, CLOCKS);
}

bool conflation_get_log(const struct conflation *tracker, struct conflation_log *log)
{
	log->capacity = READ(tracker, LOG_CAPACITY);
	log->fill     = READ(tracker, LOG_FILL);
	log->peak     = READ(tracker, LOG_PEAK);
	return log->capacity != 0;
}

/* Init ---------------------------------------------------------------------------------------- */

static enum conflation_result initialise(const struct conflation *tracker, bool again)
{
	enum conflation_result result;
	uint32_t run;

	for (uint32_t polls = PATIENCE; !FIELD(READ(tracker, STATUS), STATUS_MEMORY_READY); polls--)
		if (!polls)
			return CONFLATION_NOT_READY;
	if (framing(tracker))
		return again ? CONFLATION_BUSY : CONFLATION_OK;
	if ((result = settle(tracker)) || (!again && state(tracker) != STATE(UNINITIALISED)))
		return result;

	run = READ(tracker, RUN);
	command(tracker, CONSTANT(COMMAND_INIT));
	return READ(tracker, RUN) == run ? CONFLATION_BUSY : settle(tracker);
}

enum conflation_result conflation_init(const struct conflation *tracker)
{
	return initialise(tracker, true);
}

enum conflation_result conflation_start(const struct conflation *tracker)
{
	return initialise(tracker, false);
}

/* Snapshots ----------------------------------------------------------------------------------- */

/* Waits until the firmware's snapshot can be read. If that times out, the snapshot is given up: the caller
 * will not release it, and every other reader would find the tracker busy. */
static enum conflation_result await_held(const struct conflation *tracker)
{
	if (await_end_of(tracker, STATE(FREEZING))) {
		command(tracker, CONSTANT(COMMAND_RELEASE));
		return CONFLATION_TIMEOUT;
	}
	return owned(tracker) ? CONFLATION_OK : CONFLATION_LOST;
}

enum conflation_result conflation_take(const struct conflation *tracker)
{
	enum conflation_result result = framing(tracker) ? CONFLATION_BUSY : settle(tracker);

	if (result || owned(tracker))
		return result;
	if (state(tracker) == STATE(UNINITIALISED))
		return CONFLATION_UNINITIALISED;

	command(tracker, CONSTANT(COMMAND_TAKE));
	if (owned(tracker))
		return await_held(tracker);
	if (FIELD(READ(tracker, REFUSED), REFUSED_REASON) == CONSTANT(REFUSAL_EXHAUSTED))
		return CONFLATION_EXHAUSTED;
	return CONFLATION_BUSY;
}

enum conflation_result conflation_adopt(const struct conflation *tracker)
{
	unsigned now = state(tracker);
	enum conflation_result result;

	if (now != STATE(FREEZING) && now != STATE(HELD))
		return CONFLATION_NO_SNAPSHOT;

	command(tracker, CONSTANT(COMMAND_ADOPT));
	if ((result = check_owner(tracker)) || (result = await_held(tracker)) || (result = await_page(tracker)))
		return result;
	return check_owner(tracker);
}

enum conflation_result conflation_describe(const struct conflation *tracker, struct conflation_snapshot *snapshot)
{
	enum conflation_result result = check_owner(tracker);
	uint32_t status = READ(tracker, STATUS);

	if (result)
		return result;
	snapshot->saturated    = FIELD(status, STATUS_SNAPSHOT_SATURATED);
	snapshot->memory_error = FIELD(status, STATUS_MEMORY_ERROR);
	snapshot->interval     = READ(tracker, INTERVAL);
	snapshot->serial       = READ(tracker, SERIAL);
	snapshot->start        = READ64(tracker, SNAPSHOT_START);
	snapshot->end          = READ64(tracker, SNAPSHOT_EVENTS);
	snapshot->dropped      = READ64(tracker, SNAPSHOT_DROPPED);
	return owned(tracker) ? CONFLATION_OK : CONFLATION_LOST;
}

enum conflation_result conflation_get_times(const struct conflation *tracker, struct conflation_times *times)
{
	enum conflation_result result = check_owner(tracker);

	if (result)
		return result;
	times->start     = READ64(tracker, SNAPSHOT_START_CLOCK);
	times->end       = READ64(tracker, SNAPSHOT_END_CLOCK);
	times->real      = times->end - times->start;
	times->live      = READ64(tracker, SNAPSHOT_LIVE);
	times->frequency = READ(tracker, EVENT_CLK_FREQ);
	times->late      = FIELD(READ(tracker, STATUS), STATUS_SNAPSHOT_LATE);
	/* `snapshot_real` follows `snapshot_live`. It has no name here if CONFLATION_MAP is a tracker without a gate. */
	if (FIELD(READ(tracker, CONFIG), CONFIG_GATE))
		times->real = read64(ADDRESS(tracker, SNAPSHOT_LIVE) + 8);
	return owned(tracker) ? CONFLATION_OK : CONFLATION_LOST;
}

enum conflation_result conflation_release(const struct conflation *tracker, bool clear)
{
	uint32_t serial = READ(tracker, SERIAL);
	uint32_t refusals = FIELD(READ(tracker, REFUSED), REFUSED_COUNT);
	enum conflation_result result = check_owner(tracker);
	uint32_t released_by, releases;

	if (result)
		return result;
	command(tracker, clear ? CONSTANT(COMMAND_CLEAR) : CONSTANT(COMMAND_RELEASE));
	if (FIELD(READ(tracker, REFUSED), REFUSED_COUNT) == refusals)
		return await_end_of(tracker, STATE(RELEASING));

	/* A command was refused, but it may have been another reader's. `released_by` tells whether ours was obeyed,
	 * unless a later snapshot has been released since. */
	if ((result = await_end_of(tracker, STATE(RELEASING))))
		return result;
	released_by = READ(tracker, RELEASED_BY);
	releases    = READ(tracker, SERIAL) - serial;
	if (releases && released_by == TOKEN)
		return CONFLATION_OK;
	return releases <= 1 ? CONFLATION_LOST : CONFLATION_UNCERTAIN;
}

/* Read-out ------------------------------------------------------------------------------------ */

static enum conflation_result fill_page(const struct conflation *tracker, const struct conflation_query *query)
{
	csr_write_simple(query->first, ADDRESS(tracker, SCAN_FIRST));
	csr_write_simple(query->last,  ADDRESS(tracker, SCAN_LAST));
	write64(query->min_count, ADDRESS(tracker, SCAN_MIN));
	command(tracker, CONSTANT(COMMAND_SCAN));
	return await_page(tracker);
}

/* Whether the page is the answer to this query. Anyone can write the scan registers, such as a reader
 * that has not yet noticed that its snapshot was taken over. */
static bool page_answers(const struct conflation *tracker, const struct conflation_query *query)
{
	return READ(tracker, SCAN_FIRST) == query->first && READ(tracker, SCAN_LAST) == query->last
		&& READ64(tracker, SCAN_MIN) == query->min_count && FIELD(READ(tracker, PAGE), PAGE_VALID);
}

struct count_reading {
	struct reading reading;
	conflation_visitor visit;
	void *context;
};

static bool read_counts(const struct conflation *tracker, uint32_t page, struct reading *reading)
{
	const struct count_reading *counts = (const struct count_reading *)reading;
	const volatile uint32_t *words = (const volatile uint32_t *)tracker->page;
	const unsigned turn = CONSTANT(PAGE_ROTATION), entries = FIELD(page, PAGE_ENTRIES);
	const unsigned planes = FIELD(page, PAGE_PLANES), width = FIELD(READ(tracker, CONFIG), CONFIG_KEY_WIDTH);
	uint32_t check = 0;

	for (unsigned i = 0; i < entries; i++) {
		uint32_t low    = words[i];
		uint32_t middle = planes > 1 ? words[CONSTANT(PAGE_STRIDE) + i] : 0;
		uint32_t high   = planes > 2 ? words[2*CONSTANT(PAGE_STRIDE) + i] : 0;

		check = crc32_word(check,
			low ^ (middle << turn | middle >> (32 - turn)) ^ (high << 2*turn | high >> (32 - 2*turn)));
		if (reading->visiting) {
			reading->last     = entry_key(low, width);
			reading->visiting = counts->visit
				&& counts->visit(reading->last, entry_count(low, middle, high, width), counts->context);
		}
	}
	return check == READ(tracker, PAGE_CHECK);
}

/* Scans until the page answers the query and reads back right. Stores the `page` register. */
static enum conflation_result fetch_page(const struct conflation *tracker, const struct conflation_query *query,
	struct reading *reading, uint32_t *page)
{
	enum conflation_result result = CONFLATION_OK;

	for (unsigned attempt = 0; attempt < ATTEMPTS; attempt++) {
		if ((result = fill_page(tracker, query)))
			return result;
		*page = READ(tracker, PAGE);
		if (!page_answers(tracker, query))
			result = CONFLATION_LOST;
		else if (!reading->read(tracker, *page, reading))
			result = CONFLATION_CORRUPT;
		if (!owned(tracker))
			return CONFLATION_LOST;
		if (!result)
			break;
	}
	return result;
}

enum conflation_result conflation_read_pages_(const struct conflation *tracker, const struct conflation_query *query,
	uint32_t last, struct reading *reading)
{
	enum conflation_result result = check_owner(tracker);
	struct conflation_query rest = {query->first, last, 0};

	if (result || rest.first > rest.last)
		return result;
	for (;;) {
		uint32_t page;
		bool intact;

		/* A visit cannot be taken back, so the page is read twice: to check it, and then for the visitor. */
		rest.min_count    = query->min_count;
		reading->visiting = false;
		if ((result = fetch_page(tracker, &rest, reading, &page)))
			return result;
		reading->visiting = true;
		intact            = reading->read(tracker, page, reading);

		/* Only the owner can refill the page, so it stood still if the owner is still the firmware. */
		if (!owned(tracker))
			return CONFLATION_LOST;
		if (!intact)
			return CONFLATION_CORRUPT;
		if (!reading->visiting || !FIELD(page, PAGE_MORE) || reading->last == rest.last)
			return CONFLATION_OK;
		rest.first = reading->last + 1;
	}
}

enum conflation_result conflation_scan(const struct conflation *tracker, const struct conflation_query *query,
	conflation_visitor visit, void *context)
{
	struct count_reading counts = {{.read = read_counts}, visit, context};
	struct conflation_config config;

	if (has_wide_keys(tracker))
		return CONFLATION_WIDE_KEYS;
	conflation_get_config(tracker, &config);
	return conflation_read_pages_(tracker, query, query->last < config.max_key ? query->last : config.max_key,
		&counts.reading);
}

struct ranking {
	struct conflation_query query;
	struct conflation_entry *entries;
	size_t room;
	size_t found;
};

static bool rank(uint32_t key, uint64_t count, void *context)
{
	struct ranking *ranking = context;
	struct conflation_entry *entries = ranking->entries;
	size_t i;

	if (count < ranking->query.min_count)
		return true;
	if (ranking->found < ranking->room)
		ranking->found++;
	for (i = ranking->found - 1; i && entries[i - 1].count < count; i--)
		entries[i] = entries[i - 1];
	entries[i] = (struct conflation_entry){key, count};
	if (ranking->found < ranking->room)
		return true;

	/* The list is full, so let the hardware leave out counts that cannot enter it. If the threshold wraps
	 * to 0, the list holds only the largest possible count, and the scan can end. */
	ranking->query.min_count = entries[ranking->room - 1].count + 1;
	return ranking->query.min_count != 0;
}

enum conflation_result conflation_top(const struct conflation *tracker, struct conflation_entry *entries,
	size_t room, size_t *found)
{
	struct ranking ranking = {{0, UINT32_MAX, 1}, entries, room, 0};
	enum conflation_result result = room ? conflation_scan(tracker, &ranking.query, rank, &ranking) : CONFLATION_OK;

	*found = result ? 0 : ranking.found;
	return result;
}
