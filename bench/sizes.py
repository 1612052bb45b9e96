# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""`make bench-sizes`: what a tracker costs by Yosys, with either engine, a gate and frames."""

import logging
import subprocess
import sys
import tempfile
from collections import Counter
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import pythondata_cpu_vexriscv
import yaml
from litex.soc.integration.builder import Builder
from litex_boards.targets import digilent_arty

from bench.page import DOCS, ROOT, publish, table
from litex_conflation.gen.files import write_files
from litex_conflation.gen.settings import load_settings
from litex_conflation.sizing._design import MeasuredSoC
from litex_conflation.sizing._families import FAMILIES
from litex_conflation.sizing._measure import measure_area
from litex_conflation.soc import add_tracker
from litex_conflation.toolchain.netlist import Netlist
from litex_conflation.toolchain.verilog import strip_comments
from litex_conflation.toolchain.yosys import synthesise, synthesise_with

EXAMPLE    = {"key_width": 16}
STANDALONE = {"memory": "onchip", "key_width": 10, "counter_width": 32}

_RAM_BITS = {"RAMB18": 18*1024, "RAMB36": 36*1024, "URAM28": 288*1024}


class Size(NamedTuple):
    luts:       int
    flip_flops: int
    ram_bits:   int
    sys_levels: int


def sources(gateware: Path) -> dict[str, str]:
    """The files of a written project, and the CPU's Verilog."""
    paths = [*gateware.glob("*.v"), *gateware.glob("*.init"), Path(pythondata_cpu_vexriscv.data_location)/"VexRiscv.v"]
    return {path.name: path.read_text() for path in paths}


def size_of(netlist: Netlist, *, clock: str | None = "sys_clk") -> Size:
    cells, resources = Counter(cell["type"][:6] for cell in netlist.cells.values()), netlist.resources()
    return Size(resources.lut, resources.ff, sum(cells[name]*bits for name, bits in _RAM_BITS.items()),
        netlist.deepest_path(clock).levels)


def arty(folder: Path, **core: Any) -> Size:
    """The SoC of the README's example, by the stock flow. With `core`, a tracker counts the CPU's data addresses."""
    logging.disable(logging.INFO)
    soc = digilent_arty.BaseSoC(integrated_rom_size=0x20000, with_jtagbone=True, ident_version=False)
    if core:
        sink, bus = add_tracker(soc, with_backpressure=False, **core), soc.cpu.dbus
        soc.comb += [sink.valid.eq(bus.ack), sink.key.eq(bus.adr[-len(sink.key):])]
    Builder(soc, output_dir=str(folder), compile_software=False).build(run=False)
    files = sources(folder/"gateware")
    files["digilent_arty.v"] = strip_comments(files["digilent_arty.v"])
    return size_of(synthesise_with(FAMILIES["xc7"].flow, files, top="digilent_arty"))


def standalone(folder: Path, **keys: Any) -> Size:
    """What `gen` writes for these keys of its YAML, by the stock flow."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder/"core.yml").write_text(yaml.safe_dump(keys))
    settings = load_settings(folder/"core.yml")
    verilog  = write_files(settings, folder)[0]
    return size_of(synthesise_with(FAMILIES["xc7"].flow, {verilog.name: verilog.read_text()}, top=settings.name),
        clock=None)


def by_part(family: str) -> dict[str, str]:
    """A column of the table of parts: what `resources --tracker --family` finds."""
    logging.disable(logging.INFO)
    soc = MeasuredSoC(FAMILIES[family], FAMILIES[family].memory)
    soc.add(add_tracker)
    parts, total = measure_area(soc)
    config       = soc.tracker.config
    return {
        "memory":              f"`{soc.memory}`",
        "keys, count bits":    f"2^{config.key_width}, {config.counter_width}",
        "queue and schedule":  f"`{config.queue}` {config.schedule}",
        **{name: f"{size.lut:,}" for name, size in parts.items()},
        "**LUTs in all**":     f"**{total.lut:,}** {soc.family.lut_name}",
        "flip-flops":          f"{total.ff:,}",
        "block RAMs":          f"{total.bram:g} {soc.family.ram_block}",
        "DSP slices":          str(total.dsp),
    }


def vcu118(folder: Path) -> Size:
    """By this project's flow, which maps each path for its own least depth."""
    subprocess.run([sys.executable, ROOT/"targets"/"xilinx_vcu118.py", "--engine", "log", "--build",
        "--no-compile-gateware", "--output-dir", folder], check=True, capture_output=True)
    return size_of(synthesise(sources(folder/"gateware"), top="xilinx_vcu118"))


def added(size: Size, *, to: Size) -> Size:
    return Size(size.luts - to.luts, size.flip_flops - to.flip_flops, size.ram_bits - to.ram_bits, size.sys_levels)


def row(name: str, size: Size) -> list[str]:
    return [name, f"{size.luts:,}", f"{size.flip_flops:,}",
        f"{size.ram_bits/_RAM_BITS['RAMB36']:g} ({size.ram_bits/1e6:.1f} Mbit)", str(size.sys_levels)]


def main() -> None:
    header = ["design", "LUTs", "flip-flops", "RAMB36", "LUT levels in `sys`"]
    log    = {"engine": "log", "key_width": 20}
    cores: dict[str, dict[str, Any]] = {"bare": {}, "example": EXAMPLE, "one channel": EXAMPLE | {"channels": 1},
        "log": log, "gate": log | {"with_gate": True}, "frames": log | {"with_frames": True}}
    # A process for each design, so that Migen names its signals alike in every run.
    with tempfile.TemporaryDirectory() as name, get_context("spawn").Pool(maxtasksperchild=1) as pool:
        folder  = Path(name)
        large   = pool.apply_async(vcu118, [folder/"vcu118"])
        columns = {family: pool.apply_async(by_part, [family]) for family in FAMILIES}
        arties  = {name: pool.apply_async(arty, [folder/name], core) for name, core in cores.items()}
        alone   = pool.apply_async(standalone, [folder/"standalone"], STANDALONE)
        sizes   = {name: result.get() for name, result in arties.items()}
        parts   = {family: column.get() for family, column in columns.items()}

        publish("examples", table(header, [
            row("The README's Arty example, 2^16 keys: added to the SoC", added(sizes["example"], to=sizes["bare"])),
            row("The same with `channels=1`", added(sizes["one channel"], to=sizes["bare"])),
            row("Standalone on chip, 2^10 keys, 32-bit counts", alone.get()),
        ]), DOCS/"size.md")
        publish("parts", table(["", *(f"`{family}`" for family in parts)],
            [[name, *(column[name] for column in parts.values())] for name in parts["xc7"]]), DOCS/"size.md")
        publish("sizes", table(header, [
            row("Arty, 2^20 keys: added to the stock SoC", added(sizes["log"], to=sizes["bare"])),
            row("VCU118, 2^24 keys: the whole target", large.get()),
        ]), DOCS/"log_engine.md")
        publish("timing sizes", table(header, [
            row("added by a gate", added(sizes["gate"], to=sizes["log"])),
            row("added by frames, with their gate", added(sizes["frames"], to=sizes["log"])),
        ]), DOCS/"frames.md")


if __name__ == "__main__":
    main()
