// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Shows the wide key of the event that event_replay offers. The file PATH.keys, for +events=PATH, has a byte that
// says how many bytes each key has, and then the keys, the most significant byte first.
//
// With TIMES, the clock of each event that is accepted is appended to PATH.clocks, as a little-endian 64-bit word.
module wide_replay #(
    parameter WIDTH = 64,
    parameter TIMES = 0
) (
    input  wire             clk,
    input  wire             start,
    input  wire             taken,
    input  wire             dropped,
    output reg  [WIDTH-1:0] key = 0
);
    string          path;
    integer         file = 0, clocks = 0, size = 0, place;
    reg [WIDTH+7:0] next;
    reg [7:0]       part;
    reg [63:0]      now = 0;

    always @(posedge clk) begin
        now <= now + 1;
        if (start && $value$plusargs("events=%s", path)) begin
            if (file != 0) $fclose(file);
            if (clocks != 0) $fclose(clocks);
            file = $fopen({path, ".keys"}, "rb");
            size = file != 0 ? $fgetc(file) : 0;
            if (TIMES) clocks = $fopen({path, ".clocks"}, "wb");
        end else if (TIMES && taken && !dropped) begin
            $fwrite(clocks, "%u", now);
            $fflush(clocks);
        end
        if (start || taken) begin
            next = 0;
            for (place = 0; place < size; place = place + 1) begin
                part = $fgetc(file);
                next = {next[WIDTH-1:0], part};
            end
            key <= next[WIDTH-1:0];
        end
    end

    final begin
        if (file != 0) $fclose(file);
        if (clocks != 0) $fclose(clocks);
    end
endmodule
