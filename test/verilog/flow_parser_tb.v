// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Plays a spool of frames into a flow parser for +clocks=N clocks, and prints each event with its clock.
module flow_parser_tb #(
    parameter BYTES     = 8,
    parameter KEY_WIDTH = 300
);
    reg                  clk = 0;
    integer              clock = 0, clocks;
    wire                 valid, last, error, ready, found;
    wire [BYTES-1:0]     last_be;
    wire [8*BYTES-1:0]   data;
    wire [KEY_WIDTH-1:0] key;
    wire [19:0]          weight;
    wire [7:0]           flags;

    frame_replay #(.BYTES(BYTES)) wire_model(.clk(clk), .start(clock == 1), .valid(valid), .last(last), .error(error),
        .last_be(last_be), .data(data));

    // Between beats the inputs have rubbish.
    top parser(.sys_clk(clk), .sys_rst(clock == 0), .valid(valid), .ready(ready), .last(last | ~valid),
        .error(error | ~valid), .last_be(last_be), .data(valid ? data : ~data), .found(found), .key(key),
        .weight(weight), .flags(flags));

    initial begin
        if ($value$plusargs("clocks=%d", clocks)) repeat (2*clocks) #1 clk = ~clk;
        $finish;
    end

    always @(posedge clk) begin
        clock <= clock + 1;
        if (clock > 0 && (found !== 0 || ready !== 1)) $display("%0d %0d %0d %0d %0d", clock, ready, key, weight, flags);
    end
endmodule
