# A flow meter on a 64-bit stream of Ethernet frames, as from a 10 Gbit/s MAC. Its records are in a DDR4 behind AXI4.
name:           flow_meter
core:           flows
data_width:     64
capacity:       262144
clk_freq:       250e6
event_clk_freq: 156.25e6
memory:         axi
axi_data_width: 512
