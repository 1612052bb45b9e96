// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Runs the bench's clocks and drives its Wishbone port. harness.py loads this as a library.
// The functions that simulate return 0, or why they stopped.

#include <algorithm>
#include <cstdint>

#include "Vbench.h"
#include "verilated.h"

#define API extern "C" __attribute__((visibility("default")))

extern "C" void __gcov_dump() __attribute__((weak)); // Only a build that collects a profile has it.

namespace {

enum Outcome { DONE, FINISHED, NO_ACK };

constexpr int      SYS         = 0;
constexpr uint64_t ACK_TIMEOUT = 100000;

struct Clock {
    uint8_t *pin;
    int64_t  period; // Femtoseconds; 0 stops the clock.
    int64_t  due;    // Until its next rising edge.
};

struct Bench {
    VerilatedContext context;
    Vbench           top{&context};
    Clock            clocks[3] = {{&top.sys_clk, 0, 0}, {&top.event_clk, 0, 0}, {&top.rldram3_clk, 0, 0}};
    uint64_t         cycles    = 0;

    // Simulates the rising edges of all the clocks in order, up to and including the next one of `sys`.
    // The design does nothing on a falling edge, so a clock is lowered together with the next rising
    // edge of another. Only when the same clock rises twice in a row does that need its own evaluation.
    bool tick() {
        for (bool sys_rose = false; !sys_rose;) {
            int64_t step = clocks[SYS].due;
            for (Clock &clock : clocks)
                if (clock.period) step = std::min(step, clock.due);
            bool rising[3], still_high = false;
            for (int i = 0; i < 3; i++) {
                rising[i]   = clocks[i].period && (clocks[i].due -= step) == 0;
                still_high |= rising[i] && *clocks[i].pin;
                *clocks[i].pin = 0;
            }
            if (still_high) top.eval();
            for (int i = 0; i < 3; i++)
                if ((*clocks[i].pin = rising[i])) clocks[i].due = clocks[i].period;
            top.eval();
            sys_rose = rising[SYS];
        }
        cycles++;
        return !context.gotFinish();
    }

    Outcome access(uint32_t address, bool write, uint32_t *word) {
        top.bus_adr   = address/4;
        top.bus_we    = write;
        top.bus_dat_w = *word;
        top.bus_stb   = 1;
        for (uint64_t waited = 0; !top.bus_ack; waited++) {
            if (!tick()) return FINISHED;
            if (waited == ACK_TIMEOUT) return NO_ACK;
        }
        if (!write) *word = top.bus_dat_r;
        bool running = tick();
        top.bus_stb  = 0;
        return running ? DONE : FINISHED;
    }
};

} // namespace

API Bench *bench_new(const char *plusarg) {
    Bench      *bench       = new Bench;
    const char *arguments[] = {"bench", plusarg};
    bench->context.commandArgs(2, arguments);
    bench->top.eval();
    return bench;
}

API void bench_delete(Bench *bench) {
    Verilated::threadContextp(&bench->context);
    bench->top.final();
    delete bench;
    if (__gcov_dump) __gcov_dump();
}

API void bench_set_period(Bench *bench, int clock, int64_t period) {
    bench->clocks[clock].period = bench->clocks[clock].due = period;
}

API void bench_set_reset(Bench *bench, int level) { bench->top.sys_rst = level; }

API uint64_t bench_cycles(Bench *bench) { return bench->cycles; }

API int bench_run(Bench *bench, uint64_t cycles) {
    Verilated::threadContextp(&bench->context);
    while (cycles--)
        if (!bench->tick()) return FINISHED;
    return DONE;
}

API int bench_access(Bench *bench, uint32_t address, int write, uint32_t *words, uint32_t length) {
    Verilated::threadContextp(&bench->context);
    for (uint32_t i = 0; i < length; i++)
        if (Outcome outcome = bench->access(address + 4*i, write, &words[i])) return outcome;
    return DONE;
}
