# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`bench`: will the core keep up with a stream?"""

import argparse
import shutil
from typing import Any

from litex_conflation.cli.stream import add_stream_options, open_job
from litex_conflation.common import BASELINES, QUEUE_KINDS


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("bench", help="Measure the tracker and its memory controller alone, under Verilator.",
        description="Count a stream in the simulated tracker, check the histogram, and report the rate.")
    add_stream_options(parser, queues=QUEUE_KINDS + BASELINES)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> None:
    from litex_conflation.common.progress import step
    from litex_conflation.sim.bench import Bench
    from litex_conflation.sim.bench.tuning import WORTH_TUNING, build_tuned_bench
    from litex_conflation.sim.job import run_job
    from litex_conflation.sim.report import summary

    with open_job(args) as job:
        built = build_tuned_bench(job.system) if job.spool.events >= WORTH_TUNING else None
        with Bench(job.system, job.spool, built=built) as bench:
            if job.output_dir:
                for name in ("csr.csv", "bench.v"):
                    shutil.copyfile(bench.folder/name, job.output_dir/name)
            with step("Zeroing the counters"), bench.without_events():
                bench.driver.init(seed=1 if job.system.config._record else None) # So that a run can be repeated.
            print(summary(job.system, run_job(job, bench.driver, idle=bench.without_events)))
