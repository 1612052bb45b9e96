// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Driver for a tracker's gate and frames. Like the rest of the driver, it allocates nothing and never waits long.
 *
 *	static const struct conflation_frames frames = CONFLATION_FRAMES(TRACKER);
 *	struct conflation_frame frame;
 *
 *	conflation_frames_start(&frames, CONFLATION_FRAME_CLOCKS, 125000);
 *	for (;;)
 *		if (conflation_frame_read(&frames, &frame, visit, NULL) == CONFLATION_OK)
 *			conflation_frame_free(&frames, &frame);
 */

#ifndef CONFLATION_FRAMES_H
#define CONFLATION_FRAMES_H

#include "conflation_records.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Gate ---------------------------------------------------------------------------------------- */

struct conflation_gate {
	unsigned long gate_switch, status, real, live, events;
};

/* NAME is the name given to add_tracker, in capitals. That tracker must have a gate. */
#define CONFLATION_GATE(NAME) { \
	CSR_##NAME##_GATE_SWITCH_ADDR, CSR_##NAME##_GATE_STATUS_ADDR, CSR_##NAME##_PRESET_REAL_ADDR, \
	CSR_##NAME##_PRESET_LIVE_ADDR, CSR_##NAME##_PRESET_EVENTS_ADDR}

/* The first to be reached closes the gate. 0 sets no limit. */
struct conflation_presets {
	uint64_t real_clocks;
	uint64_t live_clocks;
	uint64_t events;
};

/* Opens the gate, with presets that count from now. One that was open is closed for a moment first.
 * While the design holds gate_enable low, the result is CONFLATION_TIMEOUT, and the gate opens when that rises. */
enum conflation_result conflation_gate_open(const struct conflation_gate *gate,
	const struct conflation_presets *presets);

enum conflation_result conflation_gate_close(const struct conflation_gate *gate);

/* Whether a preset has closed the gate. */
bool conflation_gate_expired(const struct conflation_gate *gate);

/* Frames -------------------------------------------------------------------------------------- */

struct conflation_frames {
	struct conflation tracker;
	unsigned long run, mode, length, least, status, head, tail, free, window;
};

/* The tracker NAME must have frames. */
#define CONFLATION_FRAMES(NAME) {{CSR_##NAME##_BASE, NAME##_PAGE_BASE, NAME##_BUILD_ID}, \
	CSR_##NAME##_FRAME_RUN_ADDR, CSR_##NAME##_FRAME_MODE_ADDR, CSR_##NAME##_FRAME_LENGTH_ADDR, \
	CSR_##NAME##_FRAME_LEAST_ADDR, CSR_##NAME##_FRAME_STATUS_ADDR, CSR_##NAME##_RING_HEAD_ADDR, \
	CSR_##NAME##_RING_TAIL_ADDR, CSR_##NAME##_RING_FREE_ADDR, CSR_##NAME##_RING_WINDOW_ADDR}

/* What ends a frame. */
enum conflation_frame_mode {
	CONFLATION_FRAME_CLOCKS,
	CONFLATION_FRAME_EVENTS,
	CONFLATION_FRAME_MARKER,
};

struct conflation_frame {
	struct conflation_snapshot snapshot;
	struct conflation_times times;
	uint32_t run;
	bool partial;      /* Not of the length asked for: what came before the first frame, or the last one. */
	uint32_t position; /* In the ring, of the word after it. */
};

/* Starts frames of `length` clocks or events. With markers, `length` is ignored. */
enum conflation_result conflation_frames_start(const struct conflation_frames *frames,
	enum conflation_frame_mode mode, uint64_t length);

/* Ends the present frame now, and cuts no more. */
void conflation_frames_stop(const struct conflation_frames *frames);

/* False once the frames have stopped, and the last of them is in the ring. */
bool conflation_frames_running(const struct conflation_frames *frames);

/* Describes the ring's oldest frame, and then visits its counts by rising key, unless `visit` is NULL.
 * The frame stays in the ring. What was visited is right only if the result is CONFLATION_OK. */
enum conflation_result conflation_frame_read(const struct conflation_frames *frames, struct conflation_frame *frame,
	conflation_visitor visit, void *context);

/* As conflation_frame_read, for the hash engine. `records` is of the same tracker. */
enum conflation_result conflation_frame_read_records(const struct conflation_frames *frames,
	const struct conflation_records *records, struct conflation_frame *frame, conflation_record_visitor visit,
	void *context);

/* Takes a frame out of the ring, once it is saved. */
void conflation_frame_free(const struct conflation_frames *frames, const struct conflation_frame *frame);

#ifdef __cplusplus
}
#endif

#endif
