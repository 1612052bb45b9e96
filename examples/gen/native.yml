# The core's own memory port, for a controller that does not speak AXI.
name:         event_counter
key_width:    20
schedule:     0-6-64
clk_freq:     50e6
memory:       native
native_cells: 2
memory_depth: 32
