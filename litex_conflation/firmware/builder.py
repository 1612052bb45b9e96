# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""LiteX's builder, extended to compile the firmware, to cache all the software, and to log the compiler's output."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from litex.soc.integration import export
from litex.soc.integration.builder import Builder
from litex.soc.integration.common import get_mem_data

from litex_conflation.common import ToolError, UsageError
from litex_conflation.common.progress import step
from litex_conflation.firmware._program import Program, write_flags
from litex_conflation.firmware.rom import DIRECTORY, DRIVER_DIRECTORY
from litex_conflation.toolchain import cache, tools
from litex_conflation.toolchain.build_dir import BuildDir, copy_into

# These libraries take the longest to compile, and depend only on the CPU. So they are cached on their own.
_RUNTIME          = ("libc", "libcompiler_rt")
_RUNTIME_SETTINGS = "TRIPLE|CPU|CLANG|LTO|PICOLIBC_|LIBC_|COMPILER_RT_"

_PRODUCTS   = ("*.a", "*.h", "*.elf", "*.bin")
_ERROR_LINE = r"(?m)^.*(error:|undefined reference|overflowed|KiB of stack).*"


def require_compiler(cpu: Any) -> str:
    """Check for the tools that build software for this CPU. Returns the compiler's version."""
    for tool in ("make", "meson", "ninja"):
        tools.require(tool)
    try:
        triple = dict(export.get_cpu_mak(cpu, True))["TRIPLE"]
    except OSError:
        hint = "; install the Debian package gcc-riscv64-unknown-elf" if cpu.family == "riscv" else ""
        raise ToolError(f"no GCC for the {cpu.name} CPU is on PATH{hint}") from None
    compiler = "gcc" if triple == "--native--" else f"{triple}-gcc"
    return subprocess.run([compiler, "--version"], capture_output=True, text=True).stdout


def _make(arguments: list[str | Path], folder: Path, log: Path) -> None:
    try:
        tools.run(["make", f"-j{os.cpu_count() or 1}", *arguments], cwd=folder, log=log)
    except ToolError:
        cause = re.search(_ERROR_LINE, log.read_text(errors="replace"))
        if not cause:
            raise
        words = re.sub(r"^\S*/ld: |^program/", "", cause[0])
        raise ToolError(f"{folder.name} does not build: {words}; see {log}") from None


def _keep_for_debuggers(software: Path, kept: Path) -> None:
    """Copy the sources out of the temporary folder, and have the firmware's debug information name the copies."""
    for name in ("firmware", "include"):
        copy_into(software/name, kept/name)
    write_flags(software/"firmware"/"debug.flags", [f"-fdebug-prefix-map={software}={kept}"])


class FirmwareBuilder(Builder):
    """A `Builder` that also compiles the program of `add_firmware` into its ROM.

    It leaves the libraries, the BIOS and `firmware/firmware.elf` in the software directory as usual,
    but makes them in the build cache, and sends the compiler's output to a log there.
    """
    def build(self, **kwargs: Any) -> Any:
        """As `Builder.build`."""
        self.soc._has_firmware_builder = True
        if self.compile_software and self.soc.cpu_type is not None:
            self._compiler = require_compiler(self.soc.cpu)
        return super().build(**kwargs)

    def get_firmware_filename(self) -> str:
        """The firmware's ELF file."""
        return os.path.join(self.software_dir, "firmware", "firmware.elf")

    def _generate_rom_software(self, compile_bios: bool = True) -> None:
        soc            = self.soc
        self._sources  = getattr(soc, "firmware_sources", None)
        self._program  = getattr(soc, "_firmware_program", Program())
        self._trackers = [name for name in soc.csr_regions if f"{name}_identity_value".upper() in soc.constants]
        if self._sources is not None:
            self._write_tracker_list()
        if not self.compile_software:
            return

        packages = {name: Path(path) for name, path in self.software_packages if compile_bios or name != "bios"}
        runtime  = {name: packages.pop(name) for name in _RUNTIME if name in packages}
        settings = {name: value for name, value in self._variables().items() if name != "BUILDINC_DIRECTORY"}

        key = cache.digest(self._compiler, "uart" in soc.csr_regions,
            [value for name, value in settings.items() if re.match(_RUNTIME_SETTINGS, name)],
            cache.source_digest([Path(settings["SOC_DIRECTORY"])/"software", DIRECTORY/"runtime.mak"]))
        self._runtime = cache.cached("libc", key, partial(self._compile, "the C library", runtime))

        key = cache.digest(key, settings, self._headers(), [file.name for file in self._sources or []], self._program,
            cache.source_digest([DIRECTORY, *(self._sources or []), *self._program.headers(), *packages.values()]))
        rest = cache.cached("software", key, partial(self._compile, "the BIOS and the firmware", packages))

        for folder in (self._runtime, rest):
            copy_into(folder/"software", Path(self.software_dir))
        if self._sources is not None:
            contents = get_mem_data(str(rest/"software"/"firmware"/"firmware.bin"),
                data_width = soc.bus.data_width,
                endianness = soc.cpu.endianness)
            # Keep the ROM at its full size, so that other firmware changes no Verilog and needs no new simulator.
            soc.init_rom(name="firmware", contents=contents, auto_size=False)

    def _write_tracker_list(self) -> None:
        if not self._trackers:
            raise UsageError("the firmware needs a SoC with a tracker; call add_tracker")
        with Path(self.generated_dir, "trackers.h").open("w") as file:
            for name in self._trackers:
                macro = "TRACKER_WITH_SOURCE" if f"{name}_source" in self.soc.csr_regions else "TRACKER_WITHOUT_SOURCE"
                wide  = "WIDE_"*bool(getattr(self.soc, name).config._record)
                print(f'{wide}{macro}("{name}", {name.upper()})', file=file)

    def _variables(self) -> dict[str, str]:
        lines = Path(self.generated_dir, "variables.mak").read_text().splitlines()
        return {name: value for name, is_set, value in (line.partition("=") for line in lines) if is_set}

    def _headers(self) -> dict[str, str]:
        """The generated files, without the banners that hold the time of day."""
        files = sorted(file for file in Path(self.generated_dir).iterdir() if file.name != "variables.mak")
        return {file.name: re.sub(r"(?m)^.*Auto-generated by.*$", "", file.read_text()) for file in files}

    def _compile(self, title: str, packages: dict[str, Path], folder: Path) -> None:
        """Run the packages' own makefiles, and keep what they make in `folder`."""
        with step(f"Compiling {title}"), BuildDir() as build_dir:
            software = build_dir.path
            copy_into(Path(self.generated_dir), software/"include"/"generated")
            variables = self._variables()
            variables |= {name: str(build_dir.plain_path(Path(value))) for name, value in variables.items()
                if name.endswith("_DIRECTORY")}
            variables |= {"BUILDINC_DIRECTORY": str(software/"include"), "PYTHON": shlex.quote(sys.executable)}
            (software/"include"/"generated"/"variables.mak").write_text(
                "".join(f"{name}={value}\n" for name, value in variables.items()) + "export BUILDINC_DIRECTORY\n")

            jobs: dict[str, list[str | Path]] = {
                name: ["-f", build_dir.plain_path(path)/"Makefile"] for name, path in packages.items()
            }
            if "libc" in packages:
                for arguments in jobs.values():
                    arguments += ["-f", build_dir.plain_path(DIRECTORY)/"runtime.mak"]
            else:
                copy_into(self._runtime/"software", software)
                if self._sources is not None:
                    self._lay_out_firmware(software/"firmware")
                    self._program.write_settings(software/"firmware", build_dir)
                    _keep_for_debuggers(software, folder/"sources")
                    jobs["firmware"] = [f"CONFLATION_MAP={self._trackers[0].upper()}"]

            for name, arguments in jobs.items():
                (software/name).mkdir(exist_ok=True)
                _make(arguments, software/name, folder/"build.log")
                (folder/"software"/name).mkdir(parents=True)
                for file in (file for pattern in _PRODUCTS for file in (software/name).glob(pattern)):
                    if not file.name.startswith("_"):
                        shutil.copy(file, folder/"software"/name)

    def _lay_out_firmware(self, folder: Path) -> None:
        groups = {".": [DIRECTORY/"Makefile", DIRECTORY/"linker.ld"], "driver": DRIVER_DIRECTORY.glob("*.[ch]")}
        for name, files in (groups | {"program": self._sources or []}).items():
            (folder/name).mkdir(parents=True, exist_ok=True)
            for file in files:
                shutil.copyfile(file, folder/name/file.name)
