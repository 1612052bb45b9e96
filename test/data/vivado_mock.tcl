# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

# Runs a project script with Vivado's commands as stubs: tclsh vivado_mock.tcl SCRIPT SETUP HOLD PULSE_WIDTH
# The last three are the worst slacks.

lassign $argv script worst(max) worst(min) worst(pulse)

proc unknown {command args} {
    if {![regexp {^((create|generate|get|read|report|set|synth|write)_\w+|\w+_design)$} $command]} {
        error "no such command: $command"
    }
}
proc read_verilog     {name}              { close [open $name] }
proc read_xdc         {name}              { source $name }
proc get_timing_paths {option kind args}  { return $kind }
proc get_property     {name kind}         { return $::worst($kind) }
proc write_bitstream  {option name}       { close [open $name w] }
proc quit             {}                  { exit }

# The design's summary, in the columns of Vivado 2019 to 2025, and then a like table for one clock.
proc report_timing_summary {args} {
    if {[set place [lsearch $args -file]] < 0} return
    set report [open [lindex $args $place+1] w]
    foreach {first label slacks} [list "" "" "$::worst(max) $::worst(min) $::worst(pulse)" Clock clk "1.0 1.0 1.0"] {
        set headings "\n    $first"
        set row      "    $label"
        foreach kind {N H PW} slack $slacks {
            append headings "  W${kind}S(ns)  T${kind}S(ns)  T${kind}S Failing Endpoints  T${kind}S Total Endpoints"
            append row      "    $slack    0.000    0    95387"
        }
        puts $report "$headings  \n[regsub -all {\S} [string trimleft $headings \n] -]  \n$row  \n"
    }
    close $report
}

source $script
