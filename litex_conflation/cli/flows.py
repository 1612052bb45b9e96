# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`flows`: the flows of a packet capture, from a simulated flow meter."""

import argparse
from pathlib import Path
from typing import Any

from litex_conflation.cli import _collector as collector
from litex_conflation.cli import link
from litex_conflation.cli.core_options import _add_flag, _given
from litex_conflation.cli.options import positive_number
from litex_conflation.common import FlowKey
from litex_conflation.common._options import options_of


def add_commands(commands: Any) -> None:
    text   = "Meter the flows of a packet capture, in simulated gateware."
    parser = commands.add_parser("flows", help=text, description=text)
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("capture",        metavar="CAPTURE", help="A pcap or pcapng file, perhaps compressed; - for standard input.")
    add("-o", "--output", metavar="FILE",    help="A .csv, .json or .npz; an .ipfix; or a .parquet.")
    add("-n", "--top",    metavar="N",    type=positive_number, default=10, help="How many flows to show (10).")
    add("--link-rate",    metavar="GBIT", type=float, default=10.0, help="The frames come at so many Gbit/s (10).")
    add("--recorded-times", action="store_true", help="They come no faster than they did in the capture.")
    add("--capacity",     metavar="N",    type=positive_number, help="The flows that the meter has room for (enough).")
    group = parser.add_argument_group("the key")
    for option in options_of(FlowKey).values():
        _add_flag(group, option)
    collector.add_arguments(parser)


def _run(args: argparse.Namespace) -> None:
    from litex_conflation.formats.exports.export import Exporter
    from litex_conflation.formats.output import SUFFIXES, check_output
    from litex_conflation.host.views._hottest import describe_flows, hottest_table
    from litex_conflation.sim.flows import meter_capture

    exporter = None
    if args.output:
        check_output(args.output, suffixes=(*SUFFIXES, ".ipfix", ".parquet"))
        exporter = None if Path(args.output).suffix.lower() in SUFFIXES else Exporter(args.output, title="")
    with collector.sending(args) as send:
        flows = meter_capture(args.capture, key=FlowKey(**_given(args, options_of(FlowKey))), capacity=args.capacity,
            link_rate=1e9*args.link_rate, at_recorded_times=args.recorded_times, notify=link.notify)
        if exporter:
            exporter.histogram(flows, ())
        elif args.output:
            flows.save(args.output)
        send(flows)
    print(*describe_flows(flows))
    if flows.total:
        link.console().print(hottest_table(flows._hottest(args.top), names={}, hex_keys=False, bars=False))
    link.warn(flows.info.warnings if flows.info else [])
