/* Written by `litex_conflation gen`. Do not edit. $reference says how to use the registers.
 * SPDX-License-Identifier: BSD-2-Clause */

#ifndef ${NAME}_H
#define ${NAME}_H

#include <stdint.h>

$core

/* Values that registers hold. */
$constants

/* Registers, in bytes from the base. */
$registers

/* Fields: (value & MASK) >> SHIFT. EV_ENABLE has the bits of EV_PENDING. */
$fields

/* `core` points to the AXI4-Lite window, mapped uncached. */

static inline uint32_t ${name}_read(const volatile void *core, uint32_t offset)
{
	return ((const volatile uint32_t *)core)[offset/4];
}

static inline void ${name}_write(volatile void *core, uint32_t offset, uint32_t value)
{
	((volatile uint32_t *)core)[offset/4] = value;
}

/* Reads again if a running count carried between its two words. */
static inline uint64_t ${name}_read64(const volatile void *core, uint32_t offset)
{
	uint32_t upper, lower;

	do {
		upper = ${name}_read(core, offset);
		lower = ${name}_read(core, offset + 4);
	} while (upper != ${name}_read(core, offset));
	return (uint64_t)upper << 32 | lower;
}

static inline void ${name}_write64(volatile void *core, uint32_t offset, uint64_t value)
{
	${name}_write(core, offset, (uint32_t)(value >> 32));
	${name}_write(core, offset + 4, (uint32_t)value);
}

static inline void ${name}_command(volatile void *core, uint32_t opcode, uint32_t token)
{
	${name}_write(core, ${NAME}_REG_COMMAND,
		opcode << ${NAME}_COMMAND_OPCODE_SHIFT | token << ${NAME}_COMMAND_TOKEN_SHIFT);
}

/* Returns the count of the page's entry number `index`, and stores its key. */
static inline uint64_t ${name}_page_entry(const volatile void *core, uint32_t index, uint32_t *key)
{
	uint64_t planes[${NAME}_PAGE_PLANES], low;

	for (uint32_t plane = 0; plane < ${NAME}_PAGE_PLANES; plane++)
		planes[plane] = ${name}_read(core, ${NAME}_PAGE_OFFSET + 4*(${NAME}_PAGE_STRIDE*plane + index));
	low  = planes[1] << 32 | planes[0];
	*key = (uint32_t)(low & ((UINT64_C(1) << ${NAME}_KEY_WIDTH) - 1));
	return planes[2] << (64 - ${NAME}_KEY_WIDTH) | low >> ${NAME}_KEY_WIDTH;
}

/* Adds an entry to a checksum that starts at 0. After the page's last entry, that must equal PAGE_CHECK. */
static inline uint32_t ${name}_page_check(uint32_t check, uint32_t key, uint64_t count)
{
	const unsigned turn = ${NAME}_PAGE_ROTATION;
	uint64_t low    = count << ${NAME}_KEY_WIDTH | key;
	uint32_t middle = (uint32_t)(low >> 32), high = (uint32_t)(count >> (64 - ${NAME}_KEY_WIDTH));

	check = ~check ^ (uint32_t)low;
	check ^= (middle << turn | middle >> (32 - turn)) ^ (high << 2*turn | high >> (32 - 2*turn));
	for (unsigned bit = 0; bit < 32; bit++)
		check = check >> 1 ^ (check & 1 ? UINT32_C(0xedb88320) : 0);
	return ~check;
}

#endif
