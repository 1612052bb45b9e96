# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The command line that the scripts in `targets/` share."""

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from litex.build.parser import LiteXArgumentParser
from litex.soc.integration.soc import LiteXSoC, SoCError

from litex_conflation.cli.core_options import add_core_options, add_tracker_options, core_arguments, tracker_arguments
from litex_conflation.cli.options import frequency
from litex_conflation.common import UsageError, check_range
from litex_conflation.firmware import FirmwareBuilder
from litex_conflation.links._pcie import write_pcie_driver
from litex_conflation.toolchain.bitstream import Flow

_SLOWEST_UARTBONE = 2400 # In baud. The bridge gives a command only 100 ms.


class TargetParser(LiteXArgumentParser):
    """LiteX's usual flags and the core options. By default the serial port is UARTBone, which carries the console."""
    def __init__(self, *, platform: type, description: str, queues: Sequence[str], sys_clk_freq: float,
        baudrate: int) -> None:
        super().__init__(platform=platform)
        self.prog, self.description = argparse.ArgumentParser().prog, description # LiteX 2024.12 drops both.
        self.add_target_argument("--sys-clk-freq", type=frequency, metavar="HZ", default=sys_clk_freq,
            help="System clock frequency.")
        self.add_target_argument("--allow-missed-timing", action="store_true",
            help="Make a bitstream even if timing is not met.")
        add_core_options(self, queues=queues)
        add_tracker_options(self)
        self.set_defaults(uart_name="crossover", uart_baudrate=baudrate, log_level="warning")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")

    def run(self, make_soc: Callable[..., LiteXSoC], *, flow: Flow, options: Sequence[str]) -> None:
        """Make the SoC, and build and load it as asked. `options` are the target's own, for `make_soc`."""
        args     = self.parse_args()
        building = self.builder_argdict
        if args.toolchain != flow.toolchain or args.build_backend != "litex":
            raise UsageError(f"this target builds only with --toolchain {flow.toolchain} and --build-backend litex")
        arguments = self._soc_arguments(args) | {name: getattr(args, name) for name in options}
        compiling = args.build and building["compile_gateware"]
        flow.allow_missed_timing |= args.allow_missed_timing
        if compiling:
            flow.require_tools()

        with _one_line_errors():
            soc     = make_soc(sys_clk_freq=args.sys_clk_freq, core=core_arguments(args) | tracker_arguments(args),
                **arguments)
            builder = FirmwareBuilder(soc, **building)
            if args.load:
                flow.require_programmer(builder)
            if args.build:
                flow.write_project(builder, **self.toolchain_argdict)
                if hasattr(soc, "pcie_dma0"):
                    write_pcie_driver(soc, Path(builder.output_dir)/"driver")
        if compiling:
            flow.compile(builder)
        if args.load:
            flow.load(builder)

    def _soc_arguments(self, args: argparse.Namespace) -> dict[str, Any]:
        if args.cpu_type == "None" or args.no_uart:
            raise UsageError("the firmware needs a CPU and a UART")
        if args.uart_name not in ("crossover", "serial"):
            raise UsageError(f"--uart-name must be crossover or serial, not {args.uart_name!r}")
        if args.uart_name == "serial" and args.with_uartbone:
            raise UsageError("the console and UARTBone cannot both have the serial port; use --with-jtagbone")
        check_range("--uart-baudrate", args.uart_baudrate, 300, int(args.sys_clk_freq//8))
        if args.uart_name == "crossover" and args.uart_baudrate < _SLOWEST_UARTBONE:
            print(f"warning: below {_SLOWEST_UARTBONE} baud, UARTBone times out in mid-command, so no host can use the "
                "serial port", file=sys.stderr)
        return self.soc_argdict | {"with_uartbone": args.uart_name == "crossover"}


@contextlib.contextmanager
def _one_line_errors() -> Iterator[None]:
    stderr = sys.stderr
    try:
        yield
    except SoCError as error:
        sys.stderr = stderr # LiteX 2024.12 sets it to None.
        raise UsageError(str(error) or "LiteX refused this SoC, for the reason that it logged") from None
