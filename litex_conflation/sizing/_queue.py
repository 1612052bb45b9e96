# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What `litex_conflation resources` synthesises."""

from migen import Signal

from litex_conflation.common import Config
from litex_conflation.queue import ConflationQueue
from litex_conflation.toolchain.netlist import Netlist
from litex_conflation.toolchain.verilog import to_verilog
from litex_conflation.toolchain.yosys import synthesise


def queue_ports(queue: ConflationQueue) -> dict[str, Signal]:
    """`merged`, and the handshakes and fields of both streams, as in `sink_valid` and `source_key`."""
    return {"merged": queue.merged} | {
        f"{side}_{name}": getattr(endpoint, name)
        for side, endpoint in (("sink", queue.sink), ("source", queue.source))
        for name in ("valid", "ready", *(field[0] for field in endpoint.payload.layout))}


def synthesise_queue(config: Config) -> Netlist:
    """A queue as a tracker uses it: with its input registers, segment links, stall logic and bubbles."""
    queue  = ConflationQueue(config, with_bubbles=True)
    # The `mac` queue is measured for 7-series too, because only for that family does Yosys infer a DSP's adder.
    family = "xc7" if config.queue in ("dsp48e1", "mac") else "xcup"
    return synthesise(to_verilog(queue, queue_ports(queue)), family=family)
