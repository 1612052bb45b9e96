# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Whole instruments, each a front end with its tracker: a flow meter and a profiler."""

from typing import Any

from litex.soc.integration.soc import LiteXSoC
from litex.soc.interconnect import stream
from migen import ClockDomainsRenamer

from litex_conflation.common import FlowKey, UsageError
from litex_conflation.common._runs import run_config
from litex_conflation.frontend import FlowParser, Trace
from litex_conflation.frontend._runs import RunFinder
from litex_conflation.meters._vexriscv import tap
from litex_conflation.soc import add_tracker

__all__ = ["add_flow_meter", "add_profiler"]


def add_flow_meter(soc: LiteXSoC, *, data_width: int, key: FlowKey | None = None, name: str = "flows",
    **options: Any) -> stream.Endpoint:
    """Add a `FlowParser` and its tracker `soc.<name>`. Returns the sink for the frames, which is always ready.

    data_width  The bits of that LiteEth stream, from 8 to 512.
    key         What tells flows apart. By default the 5-tuple, of IPv4 or of IPv6.
    options     Those of `add_tracker`, such as `capacity`, `clock_domain`, `with_frames` and `with_stream`.
    """
    parser = FlowParser(data_width, key := key or FlowKey())
    _add_counting(soc, parser, name, key.config_arguments, {"with_times": True} | options)
    return parser.sink


def add_profiler(soc: LiteXSoC, *, trace: Trace | None = None, name: str = "profile", **options: Any) -> None:
    """Add the tracker `soc.<name>`, which counts a CPU's retired instructions, and its jumps. It never stalls the CPU.

    trace    What that CPU has run. By default the SoC's own CPU is tapped, which must be a VexRiscv.
    options  Those of `add_tracker`, such as `capacity`, `clock_domain`, `with_gate` and `with_frames`.
    """
    trace = trace or tap(getattr(soc, "cpu", None))
    _add_counting(soc, RunFinder(trace), name, run_config(len(trace.pc)), options)


def _add_counting(soc: LiteXSoC, front_end: Any, name: str, config: dict[str, Any], options: dict[str, Any]) -> None:
    fixed: dict[str, Any] = config | {"engine": "hash", "with_backpressure": False}
    if taken := fixed.keys() & options.keys():
        raise UsageError(f"{min(taken)} follows from the front end, and cannot be given")
    sink = add_tracker(soc, name=name, **fixed, **options)
    soc.add_module(name=f"{name}_front_end", module=ClockDomainsRenamer(options.get("clock_domain", "sys"))(front_end))
    soc.comb += front_end.source.connect(sink)
