  // Added by litex_conflation, for its profiler. A trap saves lastStagePc as the address to return to.
  assign trace_is_trap = CsrPlugin_hadException || CsrPlugin_interruptJump;
  assign trace_valid   = lastStageIsFiring || trace_is_trap;
  assign trace_pc      = lastStagePc;

  // The pipeline itself forgets whether an instruction was compressed once that has been executed.
  reg trace_short_in_memory, trace_short_in_writeBack;
  always @(posedge clk) begin
    if (!memory_arbitration_isStuck)    trace_short_in_memory    <= $is_short;
    if (!writeBack_arbitration_isStuck) trace_short_in_writeBack <= trace_short_in_memory;
  end
  assign trace_size = trace_short_in_writeBack ? 4'd2 : 4'd4;
