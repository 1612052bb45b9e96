// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Streams the file named by +events=PATH, from its beginning at each pulse of `start`. `done` is high once
// the last event has been taken.
//
// A clock has PLACES places for events, and bit n of `valid` says whether place n has one. With a `pace`, only
// pace/2^32 places a clock are used, on average and evenly spread. A record of the file is three big-endian
// 32-bit words: key, weight, and the places to leave empty before the event.
//
// If events are taken while `dropped` is high, their numbers in the file are appended to PATH.dropped, each as
// a little-endian 64-bit word.
module event_replay #(
    parameter PLACES = 1
) (
    input  wire                 clk,
    input  wire                 start,
    input  wire [34:0]          pace,
    output reg  [PLACES-1:0]    valid  = 0,
    input  wire                 ready,
    input  wire                 dropped,
    output reg  [32*PLACES-1:0] key    = 0,
    output reg  [32*PLACES-1:0] weight = 0,
    output reg                  done   = 0
);
    string     path;
    integer    file = 0, drops = 0, place;
    reg [95:0] record;
    reg        has_record = 0, ended = 0, offers;
    reg [31:0] idle   = 0;
    reg [63:0] number = 0;
    reg [35:0] credit = 0; // Places that the pace allows, in units of 2^-32.

    always @(posedge clk) begin
        if (start) begin
            if (file != 0) $fclose(file);
            if (drops != 0) $fclose(drops);
            file = 0;
            if ($value$plusargs("events=%s", path)) file = $fopen(path, "rb");
            drops = $fopen({path, ".dropped"}, "wb");
            if (file == 0) begin
                $display("event_replay: cannot open the file given by +events=");
                $finish;
            end
            {has_record, ended, number, credit} = 0;
            valid <= 0;
            done  <= 0;
        end else if (file != 0 && !done && (ready || valid == 0)) begin
            for (place = 0; place < PLACES; place = place + 1) begin
                if (valid[place] && dropped) $fwrite(drops, "%u", number);
                number = number + valid[place];
            end
            if (valid != 0 && dropped) $fflush(drops);

            credit = credit[31:0] + (pace == 0 ? 36'h100000000*PLACES : pace);
            offers = 0;
            for (place = 0; place < PLACES; place = place + 1) begin
                if (!has_record && !ended) begin
                    has_record = $fread(record, file) == 12;
                    ended      = !has_record;
                    idle       = record[31:0];
                end
                valid[place] <= 0;
                if (has_record && place < credit[35:32]) begin
                    if (idle != 0) begin
                        idle = idle - 1;
                    end else begin
                        valid[place]           <= 1;
                        key[32*place +: 32]    <= record[95:64];
                        weight[32*place +: 32] <= record[63:32];
                        has_record = 0;
                        offers     = 1;
                    end
                end
            end
            done <= ended && !offers;
        end
    end

    final begin // The process may go on, and would keep the files and their disk space.
        if (file != 0) $fclose(file);
        if (drops != 0) $fclose(drops);
    end
endmodule
