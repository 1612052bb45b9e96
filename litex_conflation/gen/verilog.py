# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""One Verilog file that needs no vendor's library and behaves the same in every simulator."""

import re
import string
from pathlib import Path
from typing import Any

from litex.gen.fhdl import verilog
from migen import Module, Signal
from migen.fhdl.tools import lower_basics, lower_complex_slices
from migen.genlib.cdc import MultiReg, MultiRegImpl
from migen.genlib.resetsync import AsyncResetSynchronizer

from litex_conflation.gen.wires import as_wires
from litex_conflation.toolchain.verilog import strip_comments

# LiteX pads some of its keywords with spaces.
RESERVED_NAMES = {word.strip() for word in verilog._ieee_1800_2017_verilog_reserved_keywords} | {"DSP48E1", "DSP48E2"}

_ATTRIBUTES = {"keep": ("keep", "true"), "async_reg": ("async_reg", "true")}

# Newer Verilators warn of a register that gets its first value in its declaration, and older ones refuse the waiver.
_REGISTER = re.compile(r"(?m)^((?:\(\*.*?\*\) *)*reg\b[^=;\n]*?(\w+)) = ([^;\n]+);")


def fill_template(file: str, /, **values: object) -> str:
    """A file of `templates`, with its `$placeholders` filled in."""
    text = (Path(__file__).with_name("templates")/file).read_text(encoding="utf-8")
    return string.Template(text).substitute(values)


class _Synchronizer:
    """Gives a `MultiReg`'s flip-flops names and attributes that constraints can find."""
    @staticmethod
    def lower(special: MultiReg) -> Module:
        module = MultiRegImpl(special.i, special.o, special.odomain, special.n, special.reset)
        for number, register in enumerate(module.regs):
            register.name_override = "cdc_stable" if number else "cdc_first"
            register.attr          = {"async_reg"}
        return module


class _ResetSynchronizer:
    """Writes a reset synchroniser in plain Verilog. Migen can only build one from a vendor's flip-flops."""
    @staticmethod
    def emit_verilog(special: AsyncResetSynchronizer, namespace: Any, _add_data_file: object) -> str:
        return fill_template("reset_synchronizer.vh",
            stages = namespace.get_name(Signal(name_override="cdc_reset")),
            clk    = namespace.get_name(special.cd.clk),
            rst    = namespace.get_name(special.cd.rst),
            cause  = namespace.get_name(special.async_reset))


def to_verilog(module: Module, ports: list[Signal], *, name: str) -> str:
    """The text has no date in it, so equal settings give equal files."""
    fragment      = lower_basics(lower_complex_slices(module.get_fragment()))
    fragment.comb = as_wires(fragment.comb)
    output = verilog.convert(fragment, ios=set(ports), name=name, attr_translate=_ATTRIBUTES,
        special_overrides={MultiReg: _Synchronizer, AsyncResetSynchronizer: _ResetSynchronizer})
    if output.data_files:
        raise NotImplementedError("a memory with initial contents would need a file of its own")
    body = re.sub(r"(?ms)^/\*.*?\*/\n", "", strip_comments(output.main_source)) # LiteX's drawing of the hierarchy.
    body = _REGISTER.sub(r"\1;\ninitial \2 = \3;", body)
    return fill_template("module.vh", name=name, body=re.sub(r"\n{3,}", "\n\n", body).strip())
