// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Sends the beats in PATH.frames, where +events=PATH, from the beginning at each pulse of `start`. It never waits.
//
// A record of the file is a big-endian 32-bit number of idle clocks before the beat, a byte with the beat's size, a
// byte with `error` in bit 1 and `last` in bit 0, and then the beat's BYTES bytes, the last one first.
module frame_replay #(
    parameter BYTES = 64
) (
    input  wire               clk,
    input  wire               start,
    output reg                valid   = 0,
    output reg                last    = 0,
    output reg                error   = 0,
    output reg  [BYTES-1:0]   last_be = 0,
    output reg  [8*BYTES-1:0] data    = 0
);
    string             path;
    integer            file = 0;
    reg [8*BYTES+47:0] record;
    reg                has_record = 0, ended = 1;
    reg [31:0]         idle = 0;

    always @(posedge clk) begin
        valid <= 0;
        if (start) begin
            if (file != 0) $fclose(file);
            file = 0;
            if ($value$plusargs("events=%s", path)) file = $fopen({path, ".frames"}, "rb");
            has_record = 0;
            ended      = file == 0;
        end else if (!ended) begin
            if (!has_record) begin
                has_record = $fread(record, file) == BYTES + 6;
                ended      = !has_record;
                idle       = record[8*BYTES+16 +: 32];
            end
            if (idle != 0) begin
                idle = idle - 1;
            end else if (has_record) begin
                valid         <= 1;
                {error, last} <= record[8*BYTES +: 2];
                last_be       <= record[8*BYTES] ? 64'd1 << (record[8*BYTES+8 +: 8] - 8'd1) : 0;
                data          <= record[8*BYTES-1:0];
                has_record = 0;
            end
        end
    end

`ifdef VERILATOR
    final if (file != 0) $fclose(file); // The process may go on, and would keep the file and its disk space.
`endif
endmodule
