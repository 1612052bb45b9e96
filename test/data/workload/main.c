// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* A line's comment says how often it runs, and then how often each of its branches goes its two ways. */

#include <irq.h>
#include <generated/csr.h>

#include "crc.h"
#include "parts/parts.h"

void workload(void);

volatile int sum, ticks;

static void tick(void)
{
	timer0_ev_pending_write(1);
	ticks++;                                        // Interrupts.
}

static void never(void)
{
	for (int i = 0; i < 3; i++)                     // 0: -/-
		sum--;                                  // 0
}

void workload(void)
{
	irq_attach(TIMER0_INTERRUPT, tick);             // 1
	timer0_reload_write(701);
	timer0_ev_enable_write(1);
	timer0_en_write(1);
	irq_setmask(irq_getmask() | 1 << TIMER0_INTERRUPT);

	for (int i = 0; i < LIMIT; i++) {               // 1001: 1/1000
		if (i % 4 == 0)                         // 1000: 250/750
			sum += clipped(i);              // 250
		else if (i > 100 && i < 200)            // 750: 75/675 75/600
			sum += clipped(-i);             // 75
		if (sum == -1234567)                    // 1000: 0/1000
			never();                        // 0
	}
	sum += fibonacci(10);                           // 1
	timer0_en_write(0);
}
