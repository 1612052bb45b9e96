#!/usr/bin/env python3
# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Add up the bytes of each IP flow of a packet capture, in a simulated flow meter."""

import sys
from pathlib import Path

from litex_conflation.cli.main import Parser, guarded
from litex_conflation.common import check_range
from litex_conflation.host import check_output
from litex_conflation.sim.flows import meter_capture


def main() -> None:
    parser = Parser(description=__doc__)
    parser.add_argument("pcap", type=Path, help="A pcap or pcapng file, which may be compressed.")
    parser.add_argument("--key-width", type=int, metavar="BITS", help="Room for 2^BITS flows (enough).")
    parser.add_argument("--top", type=int, default=10, help="How many flows to show.")
    parser.add_argument("--output", help="Save all flows, as .csv, .json or .npz.")
    parser.add_argument("--output-dir", default="build/flow_counter", help="Where the Verilog goes.")
    args = parser.parse_args()
    if args.output:
        check_output(args.output)
    if args.key_width is not None:
        check_range("--key-width", args.key_width, 4, 22)

    flows = meter_capture(str(args.pcap), capacity=args.key_width and 2**min(args.key_width, 20),
        output_dir=args.output_dir)
    if args.output:
        flows.save(args.output)

    assert flows.info
    frames, left_out = flows.info.event_count, sum(flows.left_out.values())
    reasons          = ", ".join(f"{count} {kind}" for kind, count in flows.left_out.items())
    print(f"{frames - left_out} IP packets in {frames} frames, {flows.total} bytes")
    print(f"Frames left out: {left_out}" + (f" ({reasons})" if reasons else ""))
    for key, size in flows.top(min(args.top, len(flows) - len(flows.left_out))):
        print(f"{size:>12}  {flows.name_of(key)}")
    for warning in flows.info.warnings:
        print(f"warning: {warning}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(guarded(main))
