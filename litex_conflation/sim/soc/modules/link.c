// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* A module of LiteX's simulator that joins two byte streams of the SoC to an inherited file descriptor.
 *
 * It loses no byte in either direction, and opens no port, where serial2tcp would listen on every
 * interface. When the other end has gone it raises `finish`, so the simulator cannot outlive its parent.
 *
 * Arguments: fd, and gap, the idle clocks after each byte to the SoC.
 * Interfaces: pads like those of `serial`, sys_clk, and finish. */

#include <errno.h>
#include <fcntl.h>
#include <json-c/json.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "error.h"
#include "modules.h"

#define BUFFER_SIZE 4096
#define POLL_CLOCKS 64 /* A system call costs about as much as a clock of a small SoC. */

struct link {
	char *clk, *finish;
	char *sink_valid, *sink_ready, *sink_data;
	char *source_valid, *source_ready, *source_data;

	int fd;
	unsigned gap, wait, clocks;
	char clk_before;
	bool taken;

	char in[BUFFER_SIZE], out[BUFFER_SIZE];
	size_t in_next, in_end, out_end;
};

static int link_new(void **session, char *arguments)
{
	struct link *link = *session = calloc(1, sizeof(*link));
	json_object *json;

	if (!link)
		return RC_NOENMEM;
	json      = json_tokener_parse(arguments);
	link->fd  = json_object_get_int(json_object_object_get(json, "fd"));
	link->gap = json_object_get_int(json_object_object_get(json, "gap"));
	json_object_put(json);
	signal(SIGPIPE, SIG_IGN);
	return fcntl(link->fd, F_SETFL, fcntl(link->fd, F_GETFL) | O_NONBLOCK) ? RC_INVARG : RC_OK;
}

static int link_add_pads(void *session, struct pad_list_s *list)
{
	struct link *link = session;
	const struct { const char *name; char **signal; } wanted[] = {
		{"sys_clk",      &link->clk},
		{"finish",       &link->finish},
		{"sink_valid",   &link->sink_valid},
		{"sink_ready",   &link->sink_ready},
		{"sink_data",    &link->sink_data},
		{"source_valid", &link->source_valid},
		{"source_ready", &link->source_ready},
		{"source_data",  &link->source_data},
	};

	for (struct pad_s *pad = list->pads; pad->name; pad++)
		for (size_t i = 0; i < sizeof(wanted)/sizeof(*wanted); i++)
			if (!strcmp(pad->name, wanted[i].name))
				*wanted[i].signal = pad->signal;
	return RC_OK;
}

/* The number of bytes that a read or a write has moved. */
static size_t moved(struct link *link, ssize_t result)
{
	if (result == 0 || (result < 0 && errno != EAGAIN && errno != EINTR))
		*link->finish = 1;
	return result > 0 ? result : 0;
}

static void exchange(struct link *link)
{
	if (link->out_end) {
		size_t sent = moved(link, write(link->fd, link->out, link->out_end));

		memmove(link->out, link->out + sent, link->out_end -= sent);
	}
	if (link->in_next == link->in_end) {
		link->in_next = 0;
		link->in_end  = moved(link, read(link->fd, link->in, BUFFER_SIZE));
	}
}

/* Ticks after the model has settled. The pads' values at a falling edge are those that the SoC will
 * see at the next rising one, and they may change only after that. */
static int link_tick(void *session, uint64_t now_ps)
{
	struct link *link = session;

	(void)now_ps;
	if (*link->clk == link->clk_before)
		return RC_OK;
	link->clk_before = *link->clk;

	if (!*link->clk) {
		link->taken = *link->sink_valid && *link->sink_ready;
		if (*link->source_valid && *link->source_ready)
			link->out[link->out_end++] = *link->source_data;
		return RC_OK;
	}

	if (link->taken) {
		link->in_next++;
		link->wait = link->gap;
	} else if (link->wait) {
		link->wait--;
	}
	if (++link->clocks % POLL_CLOCKS == 0)
		exchange(link);
	*link->source_ready = link->out_end < BUFFER_SIZE;
	*link->sink_valid   = link->in_next < link->in_end && !link->wait;
	if (*link->sink_valid)
		*link->sink_data = link->in[link->in_next];
	return RC_OK;
}

int litex_sim_ext_module_init(int (*register_module)(struct ext_module_s *))
{
	static struct ext_module_s module = {"link", NULL, link_new, link_add_pads, NULL, link_tick};

	return register_module(&module);
}
