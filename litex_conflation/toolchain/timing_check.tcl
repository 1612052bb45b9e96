# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

# Timing is met if the setup, hold and pulse-width slacks are none of them negative. Only the summary's text has the
# last of these. Its first table has a column for each, in a row of twelve numbers under a line of dashes.
report_timing_summary -max_paths 100 -file timing_check.rpt
set report [open timing_check.rpt]
set summary [read $report]
close $report
if {![regexp {WPWS\(ns\)[^\n]*\n[- ]+\n([^\n]*)} $summary -> row] || [llength $row] != 12} {
    error "timing_check.rpt has no timing summary"
}
set timing_is_met 1
foreach {kind column} {max 0 min 4 pulse 8} {
    set slack [lindex $row $column]
    puts "Worst slack ($kind): $slack ns"
    if {[string match -* $slack]} {set timing_is_met 0}
}
if {!$timing_is_met && !$allow_missed_timing} {error "timing is not met"}
