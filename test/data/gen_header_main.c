// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Runs the manual's read_snapshot on an image of the AXI4-Lite window, read from standard input. */

#include <inttypes.h>
#include <stdio.h>

#include "example.c"

static uint32_t window[0x2000], check;

static void print(uint32_t key, uint64_t count)
{
	printf("%" PRIu32 " %" PRIu64 "\n", key, count);
	check = flow_counter_page_check(check, key, count);
}

int main(void)
{
	if (fread(window, sizeof window, 1, stdin) != 1 || read_snapshot(window, 300, print))
		return 1;
	printf("%" PRIu32 " %" PRIu64 "\n", window[FLOW_COUNTER_REG_COMMAND/4],
		flow_counter_read64(window, FLOW_COUNTER_REG_SNAPSHOT_EVENTS));
	return check != window[FLOW_COUNTER_REG_PAGE_CHECK/4];
}
