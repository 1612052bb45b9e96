// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Replaces the veril.cpp of LiteX's simulator when no waveform is wanted. In LiteX 2024.12 that file needs
// a model with tracing, which takes twice as long to compile, and it flushes a file at every step.

#include <cstdint>

#include "Vsim.h"
#include "verilated.h"

static uint64_t now_ps;

double sc_time_stamp() { return now_ps; }

extern "C" {

void litex_sim_init_cmdargs(int argc, char *argv[]) { Verilated::commandArgs(argc, argv); }

void litex_sim_eval(void *model, uint64_t time_ps)
{
	now_ps = time_ps;
	static_cast<Vsim *>(model)->eval();
}

int litex_sim_got_finish() { return Verilated::gotFinish(); }

void litex_sim_finalize(void *model) { static_cast<Vsim *>(model)->final(); }

// Each is called by only some versions of LiteX.
void litex_sim_init_tracer(void *, long, long) {}
void litex_sim_init_runtime(long, long) {}

}
