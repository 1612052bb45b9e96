// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

int fibonacci(int n);
int unused(void);

__attribute__((always_inline)) static inline int clipped(int value)
{
	if (value < 0)                                  // 325: 0/250 0/75
		value = 0;                              // 75
	return value;                                   // 325
}
