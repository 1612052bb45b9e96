# Packets and bytes for each of 2^18 IPv4 flows, behind a vendor's DDR4 controller.
name:           flows
engine:         hash
key_width:      104
key_fields:     src:ipv4,dst:ipv4,src_port:16,dst_port:16,protocol:8
weight_width:   16
capacity:       262144

clk_freq:       50e6 # Give the controller's user clock.

memory:         axi
memory_depth:   256
axi_data_width: 512
