// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* A module of LiteX's simulator that drives a clock, and makes time jump to the next edge of any clock.
 *
 * LiteX's own clocker steps at the greatest common divisor of the half periods, which is a picosecond
 * for 375 and 125 MHz.
 *
 * Arguments: freq_hz. Interface: the clock's pad. It must tick first. */

#include <json-c/json.h>
#include <stdlib.h>

#include "error.h"
#include "modules.h"

extern uint64_t timebase_ps; /* What the simulator adds to the time after each step. */

struct clock {
	char *pad;
	double half_period_ps;
	uint64_t edges;
	uint64_t next_ps;
};

static int clock_new(void **session, char *arguments)
{
	json_object *json = json_tokener_parse(arguments);
	double freq_hz = json_object_get_double(json_object_object_get(json, "freq_hz"));
	struct clock *clock;

	json_object_put(json);
	if (freq_hz <= 0)
		return RC_INVARG;
	if (!(*session = clock = calloc(1, sizeof(*clock))))
		return RC_NOENMEM;
	clock->half_period_ps = 0.5e12/freq_hz;
	return RC_OK;
}

static int clock_add_pads(void *session, struct pad_list_s *list)
{
	((struct clock *)session)->pad = list->pads[0].signal;
	return RC_OK;
}

static int clock_tick(void *session, uint64_t now_ps)
{
	static uint64_t planned_at_ps = UINT64_MAX;
	struct clock *clock = session;

	if (now_ps >= clock->next_ps) {
		*clock->pad    = clock->edges++ & 1;
		clock->next_ps = clock->edges*clock->half_period_ps + 0.5; /* From 0, so that rounding does not add up. */
	}
	if (planned_at_ps != now_ps || clock->next_ps - now_ps < timebase_ps)
		timebase_ps = clock->next_ps - now_ps;
	planned_at_ps = now_ps;
	return RC_OK;
}

int litex_sim_ext_module_init(int (*register_module)(struct ext_module_s *))
{
	static struct ext_module_s module = {"clock", NULL, clock_new, clock_add_pads, NULL, clock_tick};

	return register_module(&module);
}
