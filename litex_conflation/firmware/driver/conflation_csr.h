// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Register access and word formats, private to the driver. */

#ifndef CONFLATION_CSR_H
#define CONFLATION_CSR_H

#include "conflation.h"

#if CONFIG_CSR_DATA_WIDTH != 32
#error "The driver needs 32-bit CSRs."
#endif

#define CONSTANT(name) CONFLATION_CONSTANT(name)
#define MAP(suffix)    CONFLATION_PASTE(CSR_, CONFLATION_MAP, suffix)

#define ADDRESS(tracker, name) ((tracker)->base + (MAP(_##name##_ADDR) - MAP(_BASE)))
#define READ(tracker, name)    ((uint32_t)csr_read_simple(ADDRESS(tracker, name)))
#define READ64(tracker, name)  read64(ADDRESS(tracker, name))
#define FIELD(value, name)     ((value) >> MAP(_##name##_OFFSET) & ((1ul << MAP(_##name##_SIZE)) - 1))

/* Polls allowed for anything that does not depend on the size of the table. */
#ifndef CONFLATION_PATIENCE
#define CONFLATION_PATIENCE (1ul << 20)
#endif
#define PATIENCE CONFLATION_PATIENCE

/* The two halves are separate reads, so a running count is read again if it carried between them. */
static inline uint64_t read64(unsigned long address)
{
	uint32_t upper, lower;

	do {
		upper = csr_read_simple(address);
		lower = csr_read_simple(address + 4);
	} while (upper != (uint32_t)csr_read_simple(address));
	return (uint64_t)upper << 32 | lower;
}

static inline void write64(uint64_t value, unsigned long address)
{
	csr_write_simple(value >> 32,     address);
	csr_write_simple((uint32_t)value, address + 4);
}

/* One more word into zlib's CRC-32, four bits at a time. */
static inline uint32_t crc32_word(uint32_t crc, uint32_t word)
{
	static const uint32_t steps[16] = {
		0x00000000, 0x1db71064, 0x3b6e20c8, 0x26d930ac, 0x76dc4190, 0x6b6b51f4, 0x4db26158, 0x5005713c,
		0xedb88320, 0xf00f9344, 0xd6d6a3e8, 0xcb61b38c, 0x9b64c2b0, 0x86d3d2d4, 0xa00ae278, 0xbdbdf21c,
	};

	crc = ~crc ^ word;
	for (unsigned i = 0; i < 8; i++)
		crc = crc >> 4 ^ steps[crc & 15];
	return ~crc;
}

/* A pass over the page. `read` reads each of its words once, and returns whether they match its checksum. While
 * `visiting` is true, it also visits the entries, and sets `last` to the key or position of the latest. */
struct reading {
	bool (*read)(const struct conflation *tracker, uint32_t page, struct reading *reading);
	bool visiting;
	uint32_t last;
};

/* Reads the pages from query->first to `last`, until `visiting` is false. */
enum conflation_result conflation_read_pages_(const struct conflation *tracker, const struct conflation_query *query,
	uint32_t last, struct reading *reading);

static inline bool has_wide_keys(const struct conflation *tracker)
{
	return !FIELD(READ(tracker, CONFIG), CONFIG_KEY_WIDTH);
}

/* An entry, of a page or of a frame, is count << key_width | key in three words. */
static inline uint32_t entry_key(uint32_t low, unsigned key_width)
{
	return low & UINT32_MAX >> (32 - key_width);
}

static inline uint64_t entry_count(uint32_t low, uint32_t middle, uint32_t high, unsigned key_width)
{
	return ((uint64_t)middle << 32 | low) >> key_width | (uint64_t)high << (64 - key_width);
}

#endif
