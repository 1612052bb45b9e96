# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

# FirmwareBuilder runs this in software/firmware, with the sources copied there.

include ../include/generated/variables.mak
include $(SOC_DIRECTORY)/software/common.mak

OBJECTS = crt0.o $(patsubst %.c,%.o,$(wildcard driver/*.c program/*.c))
CFLAGS += -Idriver -DCONFLATION_MAP=$(CONFLATION_MAP) -ffunction-sections -fdata-sections @debug.flags

program/%.o: CFLAGS += $(addprefix @,$(wildcard $(@:.o=.c.flags)))

firmware.bin: firmware.elf
	$(OBJCOPY) -O binary $< $@

firmware.elf: $(OBJECTS) linker.ld
	$(CC) $(LDFLAGS) -T linker.ld -o $@ $(OBJECTS) $(LIBS:%=-L../%) -Wl,--gc-sections \
		-Wl,--start-group $(LIBS:lib%=-l%) -Wl,--end-group

%.o: %.c
	$(compile)

%.o: $(CPU_DIRECTORY)/%.S
	$(assemble)
