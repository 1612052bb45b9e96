// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Reading a command line, and taking it apart. */

#ifndef LINE_H
#define LINE_H

#include <stdbool.h>
#include <stdint.h>

/* Reads a line with echo, backspace, Ctrl-U and Ctrl-C. Returns false, and says so, if it was too long. */
bool line_read(void);

/* The line's next word, which stays the next one, or "" at the end. */
const char *line_peek(void);

const char *line_word(void);

/* If the next word is this one, skips it and returns true. */
bool line_accept(const char *word);

/* Reads a decimal or 0x number, and leaves *value as it is at the end of the line. For anything but
 * a number from low to high, says so and returns false. */
bool line_number(const char *name, uint32_t low, uint32_t high, uint32_t *value);

/* If a word is left over, says so and returns false. */
bool line_end(void);

#endif
