# A histogram of a 12-bit ADC in block RAM. The ADC cannot wait, so there is no tready.
name:              adc_histogram
key_width:         12
counter_width:     32
clk_freq:          50e6
with_backpressure: false
memory:            onchip
