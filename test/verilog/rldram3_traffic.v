// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// Drives the RLDRAM 3 model with groups of reads and then writes that rotate through BANKS banks,
// and prints what it measured. A non-zero FAULT breaks one rule of the protocol.
module rldram3_traffic;
    parameter GROUP = 16, BANKS = 16, FAULT = 0, CLOCKS = 2600;

    reg clk = 0;
    always #1 clk = !clk;

    wire [3:0] rd_valid;
    wire       afifo_full, wdfifo_full, calibrated;
    integer    sent = 0, clocks = 0, replies = 0, reads = 0, shifted = 0;

    wire       writing = sent/GROUP % 2;
    wire       enable  = (calibrated || FAULT == 1) && (!(afifo_full || wdfifo_full) || FAULT == 2) && clocks < CLOCKS;
    wire [1:0] command = writing ? 2'b00 : 2'b01;
    wire [3:0] bank0 = sent % BANKS, bank1 = (sent + 1) % BANKS, bank2 = (sent + 2) % BANKS, bank3 = (sent + 3) % BANKS;

    rldram3_model #(.ADDRESS_BITS(1)) model (
        .clk(clk), .rst(1'b0),
        .cmd_en(enable), .cmd({FAULT == 3 ? command ^ 2'b01 : command, {3{command}}}),
        .addr(FAULT == 5 ? 80'd2 : 80'd0), .ba({bank3, bank2, bank1, bank0}),
        .wr_en(enable && writing && FAULT != 4), .wr_data(576'd0), .wr_dm(32'd0),
        .rd_valid(rd_valid), .rd_data(), .afifo_full(afifo_full), .wdfifo_full(wdfifo_full),
        .init_calib_complete(calibrated), .calib_error());

    always @(posedge clk) begin
        clocks  <= clocks + calibrated;
        sent    <= sent + 4*enable;
        reads   <= reads + 4*(enable && !writing);
        replies <= replies + rd_valid[0] + rd_valid[1] + rd_valid[2] + rd_valid[3];
        shifted <= shifted + (rd_valid != 4'b0000 && rd_valid != 4'b1111);
        if (clocks == CLOCKS + 400) begin
            $display("%f %0d %0d %0d", 100.0*sent/(4*CLOCKS), reads, replies, shifted);
            $finish;
        end
    end
endmodule
