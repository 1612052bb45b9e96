# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""From a simulated SoC to something that `Simulation` can run.

Four results are cached, each on its own: the C library, the rest of the software, the compiled simulator,
and, for a `System`, the Verilog.
"""

import contextlib
import json
import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from litex.soc.integration.soc import SoCError
from litex.tools.litex_sim import generate_gtkw_savefile

from litex_conflation.common import ToolError, UsageError
from litex_conflation.common.progress import step
from litex_conflation.firmware.builder import FirmwareBuilder, require_compiler
from litex_conflation.sim._digest import system_digest
from litex_conflation.sim.soc.design import SimulatedSoC, TrackerSoC
from litex_conflation.sim.soc.flags import Flags
from litex_conflation.sim.soc.simulator import SimulatorOptions, compile_simulator, require_simulator_tools
from litex_conflation.sim.system import System
from litex_conflation.toolchain import cache
from litex_conflation.toolchain.build_dir import BuildDir, copy_into


@dataclass(frozen=True, kw_only=True)
class SoCBuild:
    """A built SoC. `folder` is laid out as LiteX's output directory; `simulator` has the program."""
    folder:        Path
    simulator:     Path
    waveform:      Path | None
    clocks:        dict[str, float]
    links:         list[str]
    address_width: int

    @property
    def csr_csv(self) -> Path:
        return self.folder/"csr.csv"

    @property
    def firmware_elf(self) -> Path:
        return self.folder/"software"/"firmware"/"firmware.elf"


def build_soc(make_soc: Callable[[], SimulatedSoC], output_dir: str | Path, *,
    options: SimulatorOptions | None = None) -> SoCBuild:
    """Build a SoC of your own. LiteX's messages go to litex.log in `output_dir`."""
    options, output = options or SimulatorOptions(), _prepare(output_dir)
    _generate(make_soc, output, options)
    return _finish(output, output, options)


def build_system(system: System, output_dir: str | Path, *, flags: Flags | Sequence[str] = ()) -> SoCBuild:
    """Build the SoC of `litex_conflation sim`. `flags` are litex_sim's, as on a command line."""
    chosen = flags if isinstance(flags, Flags) else Flags.parse(flags)
    output = _prepare(output_dir)
    key    = cache.digest(system_digest(system, *chosen.files), chosen.identity, cache.PACKAGE)

    def generate(folder: Path) -> None:
        # Try a bare SoC first. That shows within a second whether the CPU and a compiler for it are installed.
        with _captured(folder/"litex.log"):
            require_compiler(SimulatedSoC(**chosen.soc).cpu)
        _generate(lambda: TrackerSoC(system, **chosen.soc), folder, chosen.simulator)

    folder = cache.cached("soc", key, generate)
    copy_into(folder, output)
    return _finish(folder, output, chosen.simulator)


def _prepare(output_dir: str | Path) -> Path:
    require_simulator_tools()
    output = Path(output_dir).absolute()
    if output.exists() and not output.is_dir():
        raise UsageError(f"the output directory {output_dir} is a file")
    output.mkdir(parents=True, exist_ok=True)
    return output


def _generate(make_soc: Callable[[], SimulatedSoC], folder: Path, options: SimulatorOptions) -> None:
    # Build in a temporary folder, because LiteX after 2024.12 refuses an output path that has a space in it.
    with BuildDir() as build_dir, _captured(folder/"litex.log"):
        with step("Elaborating the SoC"):
            soc = make_soc()
            if hasattr(soc, "analyzer"):
                soc.analyzer.csr_csv = str(build_dir.path/"analyzer.csv")
            soc.finalize()
        builder = _Builder(soc, output_dir=str(build_dir.path), compile_gateware=False)
        names   = builder.build(trace=bool(options.waveform), trace_fst=options.trace_fst,
            trace_start=options.trace_start, trace_end=options.trace_end)
        if options.waveform:
            with contextlib.suppress(ImportError): # pyvcd is optional.
                generate_gtkw_savefile(builder, names, options.trace_fst)

        gateware = Path(builder.gateware_dir)
        sources  = [Path(source[0]) for source in soc.platform.sources]
        (gateware/"design.json").write_text(json.dumps({
            "clocks":        soc.clocks,
            "links":         soc.links,
            "address_width": soc.bus.address_width,
            "includes":      list(soc.platform.verilog_include_paths),
            "sources":       [str(path.relative_to(gateware) if path.is_relative_to(gateware) else path)
                for path in sources if path.suffix not in (".hex", ".init") and path.name != "sim.v"],
        }, indent=4))
        (gateware/"build_sim.sh").unlink(missing_ok=True) # It names the temporary folder.
        for name in ("software/include/generated/variables.mak", "gateware/sim.gtkw"):
            if (file := build_dir.path/name).exists():
                file.write_text(file.read_text().replace(str(build_dir.path), str(folder)))
        copy_into(build_dir.path, folder)


class _Builder(FirmwareBuilder):
    """Also shows progress while LiteX writes the Verilog, which it does right after `_initialize_rom_software`."""
    def build(self, **kwargs: object) -> object:
        with contextlib.ExitStack() as self._steps:
            return super().build(**kwargs)

    def _initialize_rom_software(self) -> None:
        super()._initialize_rom_software()
        self._steps.enter_context(step("Writing Verilog"))


def _finish(folder: Path, output: Path, options: SimulatorOptions) -> SoCBuild:
    gateware = folder/"gateware"
    design   = json.loads((gateware/"design.json").read_text())
    sources, includes = ([gateware/path for path in design.pop(name)] for name in ("sources", "includes"))
    return SoCBuild(**design,
        folder    = folder,
        simulator = compile_simulator(gateware, sources, includes, options),
        waveform  = output/"gateware"/options.waveform if options.waveform else None)


@contextlib.contextmanager
def _captured(log: Path) -> Iterator[None]:
    """Send LiteX's messages to `log`, and turn its refusal of a design into one line."""
    root, stderr = logging.getLogger(), sys.stderr
    with log.open("w") as file, contextlib.redirect_stdout(file):
        handler = logging.StreamHandler(file)
        handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
        before, root.handlers = (root.handlers, root.level), [handler]
        root.setLevel(logging.INFO)
        try:
            yield
        except SoCError:
            cause = re.search(r"(?m)^ERROR: (.*(\n *- .*)*)", re.sub(r"\x1b\[[0-9;]*m", "", log.read_text()))
            words = re.sub(r"\s*\n *- ", " ", cause[1]) if cause else f"see {log}"
            raise UsageError(f"LiteX refuses the SoC: {words}") from None
        except ImportError as error: # As for a CPU whose sources are not installed.
            package = re.search(r"pythondata[\w-]+", str(error))
            raise ToolError(f"LiteX needs the package {package[0]}, which is not installed" if package
                else f"LiteX cannot build the SoC: {error}") from None
        finally:
            sys.stderr    = stderr # The SoCError of LiteX 2024.12 sets it to None.
            root.handlers = before[0]
            root.setLevel(before[1])
