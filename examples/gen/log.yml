# 2^24 counters that take up to four events a clock whatever their keys, behind a vendor's DDR4 controller.
name:             histogram
engine:           log
key_width:        24
events_per_clock: 4

clk_freq:         50e6 # Give the controller's user clock.

memory:           axi
memory_depth:     256
axi_data_width:   512
