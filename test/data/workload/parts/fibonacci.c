// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

#include "crc.h"
#include "parts.h"

int fibonacci(int n)
{
	if (n < LIMIT)                                  // 177: 88/89
		return n;                               // 89
	return fibonacci(n - 1) + fibonacci(n - 2);     // 88
}

int unused(void)
{
	return 7;                                       // 0
}
