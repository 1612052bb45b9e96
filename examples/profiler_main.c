// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* The profiler's firmware: runs the workload between two snapshots, and leaves the second to the host. */

#include <stdio.h>

#include <irq.h>
#include <libbase/uart.h>

#include <conflation.h>

void workload(void);

static const struct conflation tracker = CONFLATION_TRACKER(PROFILE);

int main(void)
{
	enum conflation_result result;

	irq_setmask(0);
	irq_setie(1);
	uart_init();
	puts("Profiling");
	uart_sync();

	/* The clear removes all that came before: the start-up, and the events dropped during init. */
	if (!(result = conflation_start(&tracker)) && !(result = conflation_take(&tracker))
		&& !(result = conflation_release(&tracker, true))) {
		workload();
		result = conflation_take(&tracker);
	}
	printf("Profile ended: %s\n", conflation_message(result));
	return 0;
}
