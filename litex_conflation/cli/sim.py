# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`sim`: the whole SoC under LiteX's simulator."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from litex_conflation.cli.stream import DEFAULT_COUNT, add_stream_options, open_job, wants_stream
from litex_conflation.common import Config, UsageError

if TYPE_CHECKING:
    from litex_conflation.sim.soc.simulation import Simulation

DEFAULT_PORT       = 1234
DEFAULT_OUTPUT_DIR = Path("build/sim")

_CHARTED_KEYS = 2**18 # The firmware's chart is one more pass over the keys, which is slow to simulate.


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("sim", help="Simulate the whole SoC: CPU, firmware, memory controller, litex_server.",
        description = "Count a stream in a simulated SoC, and read it with the firmware and through litex_server.",
        epilog      = "Other options are litex_sim's, such as --trace, --trace-fst, --cpu-type and --cpu-variant.",
        allow_abbrev = False)
    add_stream_options(parser)
    add = parser.add_argument_group("serving").add_argument
    add("--serve", action="store_true",   help="Keep running until interrupted, with the console on the terminal.")
    add("--port",  type=int, metavar="P", help=f"litex_server's loopback port ({DEFAULT_PORT}); 0 finds a free one.")
    add("--with-etherbone", action="store_true",
        help="Add LiteEth's Etherbone and read through it. It is served on the same port, for the host's --udp.")
    parser.set_defaults(run=_run, extra=[])


def _run(args: argparse.Namespace) -> None:
    from litex_conflation.sim.job import run_job
    from litex_conflation.sim.report import summary
    from litex_conflation.sim.soc.build import build_system
    from litex_conflation.sim.soc.flags import Flags
    from litex_conflation.sim.soc.simulation import Simulation, free_port
    from litex_conflation.sim.streams.replay import Replay

    udp   = args.with_etherbone
    flags = Flags.parse(args.extra + ["--with-etherbone"]*udp)
    port  = DEFAULT_PORT if args.port is None else args.port
    if args.serve:
        free_port(port, with_udp=udp)
    elif args.port is not None:
        raise UsageError("--port goes with --serve")
    streaming = wants_stream(args) or not args.serve

    with open_job(args, default_count=DEFAULT_COUNT if streaming else 0) as job:
        checking   = not args.serve or args.output or args.report or args.snapshot_at or job.framing
        output_dir = args.output_dir or DEFAULT_OUTPUT_DIR
        build      = build_system(job.system, output_dir, flags=flags)
        # The job runs on a random free port, so that no other reader takes its snapshots.
        with Simulation(build, plusargs=[job.spool.plusarg]) as sim:
            if checking:
                with sim.connect(udp=udp) as tracker:
                    report = run_job(job, tracker)
                if not args.serve and not job.framing: # Frames leave the table empty.
                    _show_firmware_chart(sim, job.system.config)
                print(summary(job.system, report))
            elif streaming:
                with sim.connect() as tracker:
                    Replay(tracker).start(rate=job.rate)
                    tracker.status() # A write has no reply. This read makes sure that it has arrived.
            if build.waveform:
                print(f"Waveform   {build.waveform}")
            if args.serve:
                sim.serve(port)
                print(f"Serving on 127.0.0.1:{sim.port} until Ctrl-C. In another terminal, try")
                print(f"  litex_conflation top{' --udp'*udp} --port {sim.port} --csr-csv",
                    shlex.quote(str(output_dir/"csr.csv")), end="\n\n")
                sim.console.attach(interactive=flags.interactive)


def _show_firmware_chart(sim: Simulation, config: Config) -> None:
    from litex_conflation.common.progress import step

    command = "snapshot" if config._record or 2**config.key_width <= _CHARTED_KEYS else f"bars 0 {_CHARTED_KEYS - 1}"
    with step("Asking the firmware"):
        chart = sim.console.command(command)
    print(f"tracker> {command}\n{chart}")
