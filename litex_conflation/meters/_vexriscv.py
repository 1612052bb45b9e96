# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Giving LiteX's VexRiscv the outputs of a `Trace`. It has none, so they are added to a copy of its Verilog."""

import re
import string
from pathlib import Path
from typing import Any

from litex import get_data_mod
from litex.soc.cores.cpu.vexriscv.core import CPU_VARIANTS, VexRiscv

from litex_conflation.common import UsageError
from litex_conflation.frontend import Trace
from litex_conflation.toolchain import cache

_LOGIC = Path(__file__).with_name("_vexriscv_trace.vh")


def tap(cpu: Any) -> Trace:
    if not isinstance(cpu, VexRiscv) or cpu.external_variant:
        raise UsageError("only LiteX's own variants of VexRiscv can be tapped, and only once; for any other CPU, "
            "drive a `Trace`, and give that as `trace`")
    trace = Trace(32)
    path  = Path(get_data_mod("cpu", "vexriscv").data_location)/f"{CPU_VARIANTS[cpu.variant]}.v"
    text  = _with_trace(path, trace)

    def write(folder: Path) -> None:
        (folder/path.name).write_text(text)

    cpu.use_external_variant(str(cache.cached("vexriscv", cache.digest(path.name, text), write)/path.name))
    cpu.cpu_params.update({f"o_trace_{name}": signal for name, signal in vars(trace).items()})
    return trace


def _with_trace(path: Path, trace: Trace) -> str:
    found = re.search(r"(?ms)^module VexRiscv \(\n(.*?)^endmodule", text := path.read_text())
    logic = string.Template(_LOGIC.read_text()).substitute(
        is_short="execute_IS_RVC" if "execute_IS_RVC" in text else "1'b0")
    used  = re.findall(r"\b(?:lastStage|CsrPlugin_|\w+_arbitration_)\w+", logic)
    if not found or not all(re.search(rf"\b{name}\b", found[1]) for name in used):
        raise UsageError(f"{path} lacks the signals that show which instructions retire; choose another variant")
    ports = "".join(f"  output [{len(signal) - 1}:0] trace_{name},\n" for name, signal in vars(trace).items())
    return text[:found.start(1)] + ports + found[1] + logic + text[found.end(1):]
