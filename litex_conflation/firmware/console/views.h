// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* What the console prints. All views but the status need a held snapshot, and end with its summary. */

#ifndef VIEWS_H
#define VIEWS_H

#include <conflation_records.h>

#define MOST_ROWS    32
#define MOST_RECORDS 16

/* `records` is NULL unless the tracker has the hash engine. */
void view_status(const struct conflation *tracker, const struct conflation_records *records);
enum conflation_result view_summary(const struct conflation *tracker);
enum conflation_result view_bars(const struct conflation *tracker, uint32_t first, uint32_t last, unsigned rows);
enum conflation_result view_top(const struct conflation *tracker, unsigned rows);
enum conflation_result view_records(const struct conflation_records *records, unsigned rows);

#endif
