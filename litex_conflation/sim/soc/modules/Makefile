# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

# Links LiteX's simulator with a Verilated model and the two modules here. It runs in Verilator's
# output folder, with CORE set to LiteX's build/sim/core and MODULES to this folder.

.DEFAULT_GOAL := simulator

CORE_OBJECTS = $(patsubst $(CORE)/%.c,core_%.o,$(wildcard $(CORE)/*.c))

include Vsim.mk

CPPFLAGS += -I$(CORE)
# The clock module sets a variable of the simulator's, so the program exports its symbols.
LDFLAGS  += -rdynamic
LIBS     += -levent -ljson-c -ldl

simulator: Vsim clock.so link.so

Vsim: $(CORE_OBJECTS)

core_%.o: $(CORE)/%.c
	$(CC) -O2 -c -o $@ $<

%.so: $(MODULES)/%.c
	$(CC) -O2 -Wall -Wextra -fPIC -shared -I$(CORE) -o $@ $< -ljson-c
