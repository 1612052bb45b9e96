# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The firmware's place in a SoC."""

import functools
import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from litex_conflation.common import UsageError, check_range
from litex_conflation.firmware._program import Program

DIRECTORY        = Path(__file__).parent
DRIVER_DIRECTORY = DIRECTORY/"driver"

_logger = logging.getLogger("litex_conflation")


def add_firmware(soc: Any, *, sources: Sequence[str | Path] | None = None, size: int = 0x8000,
    origin: int | None = None, in_main_ram: bool = False, cflags: Sequence[str] = ()) -> None:
    """Add a ROM named `firmware`, which the BIOS boots once the memory is calibrated. `FirmwareBuilder` fills it.

    sources      The .c and .h files of a program of your own, to link with the driver. Default: the console.
                 Headers that a source includes by their path from its own folder need not be listed.
    size         Bytes of the ROM.
    origin       Its bus address. Default: the first free one.
    in_main_ram  The program copies itself to `main_ram` and runs there, with its variables. The stack stays in SRAM.
    cflags       More of the compiler's options for `sources`, such as "-O0" or "-I/absolute/path".
    """
    check_range("firmware size", size, 4, 2**24)
    if not getattr(soc, "cpu_type", None) or "rom" not in soc.bus.regions or "sram" not in soc.bus.regions:
        raise UsageError("the firmware needs a SoC with a CPU, an integrated ROM for the BIOS, and SRAM")
    if not hasattr(soc, "uart"):
        raise UsageError("the firmware needs a SoC with a UART")
    if soc.csr.data_width != 32:
        raise UsageError(f"the firmware needs 32-bit CSRs, not {soc.csr.data_width}-bit ones")
    if in_main_ram and "main_ram" not in soc.bus.regions:
        raise UsageError("the SoC has no main_ram for the firmware to run in; call add_sdram first")
    if isinstance(cflags, str):
        raise UsageError(f"cflags must be a list of options, not the text {cflags!r}")
    if "ROM_BOOT_ADDRESS" in soc.constants:
        raise UsageError("the SoC already boots a program from ROM_BOOT_ADDRESS")

    files = sorted((DIRECTORY/"console").glob("*.[ch]")) if sources is None else [Path(s).absolute() for s in sources]
    names = [file.name for file in files]
    for file in files:
        if not file.is_file():
            raise UsageError(f"{file}: no such firmware source")
        if not re.fullmatch(r"[\w.+-]+\.[ch]", file.name) or names.count(file.name) > 1:
            raise UsageError(f"{file}: a firmware source needs a plain name of its own that ends in .c or .h")

    soc.add_rom("firmware", origin=origin, size=size)
    soc.add_constant("ROM_BOOT_ADDRESS", soc.bus.regions["firmware"].origin)
    soc.firmware_sources  = files
    soc._firmware_program = Program(files if sources else [], tuple(cflags), in_main_ram)
    soc.build             = functools.partial(_build_with_a_check, soc, soc.build)


def _build_with_a_check(soc: Any, build: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """A builder calls `soc.build` once it has filled the ROMs, and before it starts the vendor's tools."""
    if not getattr(soc, "_has_firmware_builder", False) and not soc.firmware.mem.init:
        _logger.warning("The firmware's ROM is empty, so the CPU will hang after the BIOS. LiteX's Builder does not "
            "compile it: use litex_conflation.firmware.FirmwareBuilder in its place.")
    return build(*args, **kwargs)
