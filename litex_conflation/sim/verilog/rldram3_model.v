// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

// The user interface of Xilinx's RLDRAM 3 controller at burst length 2, with the memory behind it.
//
// Each user clock runs four memory clocks, and each of those can execute one slot, in order. A slot
// waits for its bank's tRC, for a bus turnaround and for refresh. A reply comes in the slot of the
// memory clock that executed it, so a wait shifts it. Words never written read as all ones.
//
// TURNAROUND and REFRESH_PAUSE are fitted to the paper's measurements, which level off at two thirds
// of the slots. The cause of that loss is not published; here refresh carries all of it. FIFO_DEPTH
// and LATENCY are guesses. A breach of the protocol prints its cause and ends the simulation.
module rldram3_model #(
    parameter ADDRESS_BITS     = 20,  // Per bank. A smaller memory takes less RAM to simulate.
    parameter TRC              = 5,   // Memory clocks, as are the next three.
    parameter TURNAROUND       = 4,
    parameter REFRESH_INTERVAL = 260,
    parameter REFRESH_PAUSE    = 85,
    parameter LATENCY          = 24,  // User clocks, as is the next.
    parameter CALIBRATION      = 100,
    parameter FIFO_DEPTH       = 16
) (
    input  wire         clk,
    input  wire         rst,
    input  wire         cmd_en,
    input  wire [7:0]   cmd,
    input  wire [79:0]  addr,
    input  wire [15:0]  ba,
    input  wire         wr_en,
    input  wire [575:0] wr_data,
    input  wire [31:0]  wr_dm,
    output reg  [3:0]   rd_valid            = 0,
    output reg  [575:0] rd_data             = 0,
    output reg          afifo_full          = 0,
    output reg          wdfifo_full         = 0,
    output reg          init_calib_complete = 0,
    output wire         calib_error
);
    localparam WRITE = 2'b00, READ = 2'b01, SLOTS = 4*FIFO_DEPTH;

    reg [143:0] inverted [0:(16 << ADDRESS_BITS) - 1];

    reg [1:0]   queued_cmd  [0:SLOTS - 1];
    reg [3:0]   queued_bank [0:SLOTS - 1];
    reg [19:0]  queued_addr [0:SLOTS - 1];
    reg [143:0] queued_data [0:SLOTS - 1];
    reg [7:0]   queued_mask [0:SLOTS - 1];

    reg [3:0]   reply_valid [0:LATENCY - 1];
    reg [575:0] reply_data  [0:LATENCY - 1];

    reg [63:0]  now, bus_free, bank_free [0:15];
    reg [1:0]   direction, op;
    reg [3:0]   bank;
    reg [143:0] word;
    reg         reads, writes, done;
    integer     head, level, data_level, reply, index, i, j;

    assign calib_error = 1'b0;

    task breach(input [8*48 - 1:0] cause);
        begin
            $display("RLDRAM 3 protocol error: %0s", cause);
            $finish;
        end
    endtask

    task clear;
        begin
            now = 0; bus_free = 0; direction = READ; head = 0; level = 0; data_level = 0; reply = 0;
            for (i = 0; i < 16; i = i + 1) bank_free[i] = 0;
            for (i = 0; i < LATENCY; i = i + 1) reply_valid[i] = 0;
        end
    endtask

    initial clear;

    always @(posedge clk) begin
        if (rst) clear;

        rd_valid <= reply_valid[reply];
        rd_data  <= reply_data[reply];
        reply_valid[reply] = 0;

        for (i = 0; i < 4; i = i + 1) begin
            if (now % REFRESH_INTERVAL == 0) bank_free[now/REFRESH_INTERVAL % 16] = now + REFRESH_PAUSE + TRC;
            if (level != 0 && now % REFRESH_INTERVAL >= REFRESH_PAUSE) begin
                op    = queued_cmd[head];
                bank  = queued_bank[head];
                index = queued_addr[head] << 4 | bank;
                done  = op[1] || (now >= bank_free[bank] && (op == direction || now >= bus_free));
                if (done && !op[1]) begin
                    direction       = op;
                    bus_free        = now + 1 + TURNAROUND;
                    bank_free[bank] = now + TRC;
                    word            = ~inverted[index];
                    if (op == READ) begin
                        reply_valid[reply][i]            = 1'b1;
                        reply_data[reply][144*i +: 144] = word;
                    end else begin
                        for (j = 0; j < 8; j = j + 1)
                            if (!queued_mask[head][j]) word[18*j +: 18] = queued_data[head][18*j +: 18];
                        inverted[index] = ~word;
                        data_level      = data_level - 1;
                    end
                end
                if (done) begin
                    head  = (head + 1) % SLOTS;
                    level = level - 1;
                end
            end
            now = now + 1;
        end
        reply = (reply + 1) % LATENCY;

        if ((cmd_en || wr_en) && !rst) begin
            reads  = 0;
            writes = 0;
            for (i = 0; i < 4 && cmd_en; i = i + 1) begin
                j              = (head + level) % SLOTS;
                queued_cmd[j]  = cmd[2*i +: 2];
                queued_bank[j] = ba[4*i +: 4];
                queued_addr[j] = addr[20*i +: 20];
                queued_data[j] = wr_data[144*i +: 144];
                queued_mask[j] = wr_dm[8*i +: 8];
                reads          = reads  | (queued_cmd[j] == READ);
                writes         = writes | (queued_cmd[j] == WRITE);
                level          = level + 1;
                data_level     = data_level + (queued_cmd[j] == WRITE);
                if (!queued_cmd[j][1] && queued_addr[j] >> ADDRESS_BITS != 0) breach("an address past the memory's end");
            end
            if (!init_calib_complete)           breach("a command before calibration");
            else if (afifo_full || wdfifo_full) breach("an enable while a FIFO is full");
            else if (reads && writes)           breach("reads and writes in one clock");
            else if (writes != wr_en)           breach("write data and its command apart");
        end

        afifo_full          <= level > SLOTS - 4;
        wdfifo_full         <= data_level > SLOTS - 8;
        init_calib_complete <= now >= 4*CALIBRATION;
    end
endmodule
