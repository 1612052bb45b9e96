// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

#include "conflation_frames.h"

#include "conflation_unpack.h"

/* These are written out, because the generated headers have them only for a tracker with a gate or frames. */
enum { GATE_SWITCHED_ON = 1, GATE_EXPIRED = 2 };
enum { FRAMES_RUNNING = 1 };
enum { FRAME_LATE = 1, FRAME_PARTIAL = 2, FRAME_SATURATED = 4, FRAME_MEMORY_ERROR = 8 };
#define FRAME_END 0x80000000ul

#define PLANES       3
#define WINDOW_WORDS CONSTANT(PAGE_STRIDE)

/* Gate ---------------------------------------------------------------------------------------- */

static enum conflation_result set_switch(const struct conflation_gate *gate, bool on)
{
	csr_write_simple(on, gate->gate_switch);
	for (uint32_t polls = PATIENCE; polls; polls--)
		if ((csr_read_simple(gate->status) & GATE_SWITCHED_ON) == on)
			return CONFLATION_OK;
	return CONFLATION_TIMEOUT;
}

enum conflation_result conflation_gate_open(const struct conflation_gate *gate,
	const struct conflation_presets *presets)
{
	enum conflation_result result = set_switch(gate, false);

	if (result)
		return result;
	write64(presets->real_clocks, gate->real);
	write64(presets->live_clocks, gate->live);
	write64(presets->events,      gate->events);
	return set_switch(gate, true);
}

enum conflation_result conflation_gate_close(const struct conflation_gate *gate)
{
	return set_switch(gate, false);
}

bool conflation_gate_expired(const struct conflation_gate *gate)
{
	return csr_read_simple(gate->status) & GATE_EXPIRED;
}

/* Starting and stopping frames ---------------------------------------------------------------- */

enum conflation_result conflation_frames_start(const struct conflation_frames *frames,
	enum conflation_frame_mode mode, uint64_t length)
{
	const struct conflation *tracker = &frames->tracker;
	uint32_t least = mode == CONFLATION_FRAME_EVENTS ? csr_read_simple(frames->least) : mode == CONFLATION_FRAME_CLOCKS;

	if ((unsigned)mode > CONFLATION_FRAME_MARKER || length < least)
		return CONFLATION_INVALID;
	if (conflation_frames_running(frames) || READ(tracker, OWNER))
		return CONFLATION_BUSY;
	if (FIELD(READ(tracker, STATUS), STATUS_STATE) == CONSTANT(STATE_UNINITIALISED))
		return CONFLATION_UNINITIALISED;

	csr_write_simple(mode, frames->mode);
	write64(mode == CONFLATION_FRAME_MARKER ? 0 : length, frames->length);
	csr_write_simple(1, frames->run);
	return CONFLATION_OK;
}

void conflation_frames_stop(const struct conflation_frames *frames)
{
	csr_write_simple(0, frames->run);
}

bool conflation_frames_running(const struct conflation_frames *frames)
{
	return csr_read_simple(frames->status) & FRAMES_RUNNING;
}

/* Reading frames ------------------------------------------------------------------------------ */

/* A pass over the ring, from a frame's first word. It never goes beyond `head`. */
struct cursor {
	const struct conflation_frames *frames;
	uint32_t position;
	uint32_t head;
	uint32_t index; /* In the window. */
	uint32_t check;
	bool overran;
};

static uint32_t next_word(struct cursor *cursor)
{
	const volatile uint32_t *window = (const volatile uint32_t *)cursor->frames->tracker.page + PLANES*WINDOW_WORDS;
	uint32_t word;

	if (cursor->position == cursor->head) {
		cursor->overran = true;
		return FRAME_END;
	}
	if (cursor->index == WINDOW_WORDS) {
		csr_write_simple(cursor->position, cursor->frames->window);
		(void)csr_read_simple(cursor->frames->window); /* The write must have arrived before the window is read. */
		cursor->index = 0;
	}
	word          = window[cursor->index++];
	cursor->check = crc32_word(cursor->check, word);
	cursor->position++;
	return word;
}

static uint64_t next_words(struct cursor *cursor)
{
	uint32_t lower = next_word(cursor);

	return (uint64_t)next_word(cursor) << 32 | lower;
}

/* What to do with a frame's entries. `records` is NULL unless they are records. */
struct visitors {
	const struct conflation_records *records;
	conflation_visitor count;
	conflation_record_visitor record;
	void *context;
};

/* Returns the trailer's first word. */
static uint32_t read_blocks(struct cursor *cursor, struct visitors visit)
{
	const unsigned width = FIELD(READ(&cursor->frames->tracker, CONFIG), CONFIG_KEY_WIDTH);
	const struct record_format format = visit.records ? record_format(visit.records) : (struct record_format){0};
	uint32_t header;

	while (!((header = next_word(cursor)) & FRAME_END)) {
		for (unsigned entry = 0; entry < FIELD(header, PAGE_ENTRIES); entry++) {
			uint32_t words[RECORD_WORDS];
			struct conflation_record record;

			words[0] = words[1] = words[2] = 0;
			for (unsigned i = 0; i < (visit.records ? format.words : FIELD(header, PAGE_PLANES)); i++)
				words[i] = next_word(cursor);
			if (visit.record) {
				unpack_record(&format, words, &record);
				if (!visit.record(&record, visit.context))
					visit.record = NULL;
			} else if (visit.count && !visit.count(entry_key(words[0], width),
				entry_count(words[0], words[1], words[2], width), visit.context)) {
				visit.count = NULL;
			}
		}
	}
	return header;
}

/* Returns whether the words from `tail` on are a whole frame. */
static bool read_frame(const struct conflation_frames *frames, uint32_t tail, struct conflation_frame *frame,
	struct visitors visit)
{
	struct cursor cursor = {frames, tail, csr_read_simple(frames->head), WINDOW_WORDS, 0, false};
	uint32_t flags = read_blocks(&cursor, visit);
	uint32_t start = next_word(&cursor), check;

	frame->times.late            = flags & FRAME_LATE;
	frame->partial               = flags & FRAME_PARTIAL;
	frame->snapshot.saturated    = flags & FRAME_SATURATED;
	frame->snapshot.memory_error = flags & FRAME_MEMORY_ERROR;
	frame->run                   = next_word(&cursor);
	frame->snapshot.interval     = next_word(&cursor);
	frame->snapshot.serial       = next_word(&cursor);
	frame->snapshot.start        = next_words(&cursor);
	frame->snapshot.end          = next_words(&cursor);
	frame->snapshot.dropped      = next_words(&cursor);
	frame->times.start           = next_words(&cursor);
	frame->times.end             = next_words(&cursor);
	frame->times.live            = next_words(&cursor);
	frame->times.real            = next_words(&cursor);
	frame->times.frequency       = READ(&frames->tracker, EVENT_CLK_FREQ);

	check = cursor.check;
	if (next_word(&cursor) != check || cursor.overran || start != tail)
		return false;
	frame->position = cursor.position;
	return true;
}

static enum conflation_result read_oldest(const struct conflation_frames *frames, struct conflation_frame *frame,
	struct visitors visit)
{
	const struct visitors check_only = {.records = visit.records};
	uint32_t tail = csr_read_simple(frames->tail);

	/* Until the frame has passed its check, its position is the tail. So if the caller passes a frame that failed
	 * to conflation_frame_free, nothing is freed. */
	frame->position = tail;
	if (!visit.records && has_wide_keys(&frames->tracker))
		return CONFLATION_WIDE_KEYS;
	if (tail == (uint32_t)csr_read_simple(frames->head))
		return CONFLATION_NO_FRAME;

	/* A visit cannot be taken back, so the frame is read twice: to check it, and then for the visitor. */
	if (read_frame(frames, tail, frame, check_only)
		&& (!(visit.count || visit.record) || read_frame(frames, tail, frame, visit)))
		return CONFLATION_OK;
	frame->position = tail;
	return tail == (uint32_t)csr_read_simple(frames->tail) ? CONFLATION_CORRUPT : CONFLATION_LOST;
}

enum conflation_result conflation_frame_read(const struct conflation_frames *frames, struct conflation_frame *frame,
	conflation_visitor visit, void *context)
{
	return read_oldest(frames, frame, (struct visitors){.count = visit, .context = context});
}

enum conflation_result conflation_frame_read_records(const struct conflation_frames *frames,
	const struct conflation_records *records, struct conflation_frame *frame, conflation_record_visitor visit,
	void *context)
{
	return read_oldest(frames, frame, (struct visitors){.records = records, .record = visit, .context = context});
}

void conflation_frame_free(const struct conflation_frames *frames, const struct conflation_frame *frame)
{
	csr_write_simple(frame->position, frames->free);
}
