# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the log engine costs by Yosys: on a stock Arty, and in the VCU118 target. Rewrites the table in the docs."""

import json
import logging
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from litex.soc.integration.builder import Builder
from litex_boards.targets import digilent_arty

from bench.page import ROOT, publish, table
from litex_conflation.soc import add_tracker
from litex_conflation.toolchain.netlist import Netlist
from litex_conflation.toolchain.yosys import run_yosys

_RAM_BITS = {"RAMB18": 18*1024, "RAMB36": 36*1024, "URAM28": 288*1024}


class Size(NamedTuple):
    luts:       int
    flip_flops: int
    ram_bits:   int
    sys_levels: int


def synthesise(gateware: Path, top: str, family: str) -> Size:
    """With the stock `synth_xilinx`."""
    cpu, = Path(sys.prefix).glob("lib/*/site-packages/pythondata_cpu_vexriscv/verilog/VexRiscv.v")
    (gateware/cpu.name).write_bytes(cpu.read_bytes())
    run_yosys([f"read_verilog {cpu.name} {top}.v", f"synth_xilinx -family {family} -top {top} -flatten",
        f"json -o netlist.json {top}"], folder=gateware)
    netlist   = Netlist(json.loads((gateware/"netlist.json").read_text())["modules"][top])
    cells     = Counter(cell["type"][:6] for cell in netlist.cells.values())
    resources = netlist.resources()
    return Size(resources.lut, resources.ff, sum(cells[name]*bits for name, bits in _RAM_BITS.items()),
        netlist.deepest_path("sys_clk").levels)


def arty(folder: Path, **core: Any) -> Size:
    """The SoC of litex-boards. With `core`, a tracker counts the addresses of the CPU's data traffic."""
    logging.disable(logging.INFO)
    soc = digilent_arty.BaseSoC(integrated_rom_size=0x20000)
    if core:
        sink, bus = add_tracker(soc, with_backpressure=False, **core), soc.cpu.dbus
        soc.comb += [sink.valid.eq(bus.ack), sink.key.eq(bus.adr)]
    Builder(soc, output_dir=str(folder), compile_software=False).build(run=False)
    return synthesise(folder/"gateware", "digilent_arty", "xc7")


def vcu118(folder: Path) -> Size:
    subprocess.run([sys.executable, ROOT/"targets"/"xilinx_vcu118.py", "--engine", "log", "--build",
        "--no-compile-gateware", "--output-dir", folder], check=True, capture_output=True)
    return synthesise(folder/"gateware", "xilinx_vcu118", "xcup")


def row(name: str, size: Size) -> list[str]:
    return [name, f"{size.luts:,}", f"{size.flip_flops:,}",
        f"{size.ram_bits/_RAM_BITS['RAMB36']:g} ({size.ram_bits/1e6:.1f} Mbit)", str(size.sys_levels)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        large = pool.submit(vcu118, Path(folder)/"vcu118")
        bare  = pool.submit(arty, Path(folder)/"bare")
        small = pool.submit(arty, Path(folder)/"arty", engine="log", key_width=20)
        added = small.result()._replace(**{name: getattr(small.result(), name) - getattr(bare.result(), name)
            for name in ("luts", "flip_flops", "ram_bits")})
        publish("sizes", table(["design", "LUTs", "flip-flops", "RAMB36", "LUT levels in `sys`"], [
            row("Arty, 2^20 keys: added to the stock SoC", added),
            row("VCU118, 2^24 keys: the whole target", large.result()),
        ]))


if __name__ == "__main__":
    main()
