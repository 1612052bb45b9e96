// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Appends each beat that is taken to the file PATH.packets, for +events=PATH. It keeps the sender waiting in about
// `stall` of 256 clocks.
module packet_sink (
    input  wire         clk,
    input  wire [8:0]   stall,
    input  wire         valid,
    output reg          ready = 0,
    input  wire         last,
    input  wire [127:0] data
);
    string     path;
    integer    file  = 0;
    reg [31:0] noise = 1;

    always @(posedge clk) begin
        noise <= noise*1664525 + 1013904223;
        ready <= {1'b0, noise[31:24]} >= stall;
        if (valid && ready) begin
            if (file == 0 && $value$plusargs("events=%s", path)) file = $fopen({path, ".packets"}, "ab");
            $fwrite(file, "%u", data);
            if (last) $fflush(file);
        end
    end

    final if (file != 0) $fclose(file);
endmodule
