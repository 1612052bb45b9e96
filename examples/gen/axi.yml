# 2^24 counters behind a vendor's DDR4 controller, with events in a clock of their own.
name:              flow_counter
key_width:         24
weight_width:      16
schedule:          0-6-250

clk_freq:          50e6       # Give the controller's user clock.
event_clk_freq:    40e6
base_address:      0x44a00000 # Where the CPU sees the AXI4-Lite port.

memory:            axi
axi_data_width:    512
axi_address_width: 32
axi_id_width:      4
axi_origin:        0x40000000
