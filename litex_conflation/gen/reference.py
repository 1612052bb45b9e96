# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The register reference, from the gateware's own CSRs.

`python -m litex_conflation.gen.reference > docs/registers.md` renews the manual's page.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from litex.soc.interconnect.csr import CSRStorage

from litex_conflation import protocol
from litex_conflation.engines.hash import HashConfig
from litex_conflation.gen.verilog import fill_template
from litex_conflation.protocol import Field
from litex_conflation.tracker.registers import Registers

# LiteX's own descriptions of these registers speak only of the interrupt that was added last.
_INTERRUPT_REGISTERS = {
    "ev_status":  "Reads 0: all the interrupts are pulses.",
    "ev_pending": "Interrupts that have occurred. Write 1 to a bit to clear it.",
    "ev_enable":  "The pending interrupts that raise the interrupt line, with the bits of `ev_pending`.",
}


class Register(NamedTuple):
    name:        str
    offset:      int
    words:       int
    writable:    bool
    description: str
    fields:      list[Field]


def list_registers(registers: Registers) -> Iterator[Register]:
    """The CSRs as a bank of 32-bit words lays them out."""
    offset = 0
    for csr in registers.get_csrs(sort=True):
        words  = (csr.size + 31)//32
        fields = csr.fields.fields if hasattr(csr, "fields") and csr.name not in ("ev_status", "ev_enable") else []
        yield Register(csr.name, offset, words,
            writable    = isinstance(csr, CSRStorage) or csr.name == "ev_pending",
            description = _INTERRUPT_REGISTERS.get(csr.name, csr.description),
            fields      = [Field(field.name, field.offset, field.size, field.description) for field in fields])
        offset += 4*words


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |"
        for row in (header, ["---"]*len(header), *rows))


def register_reference(registers: Registers) -> str:
    """Markdown, from the second heading level down: the registers, the commands and the page."""
    listed    = list(list_registers(registers))
    reference = fill_template("registers.md",
        registers = table(["offset", "register", "words", "access", "meaning"], (
            (f"{each.offset:#04x}", f"`{each.name}`", each.words, "rw" if each.writable else "ro", each.description)
            for each in listed)),
        fields = "\n\n".join(f"### `{each.name}`\n\n" + table(["bits", "field", "meaning"], (
            (f"{offset + size - 1}:{offset}" if size > 1 else offset, f"`{name}`", description)
            for name, offset, size, description in each.fields)) for each in listed if each.fields),
        plane_bytes = f"{4*protocol.PAGE_STRIDE:#x}",
        **{command.name: command.value for command in protocol.Command},
        **{name: value for name, value in vars(protocol).items() if name.startswith(("PAGE_", "TOKEN_"))}
            | {"PAGE_ENTRIES": registers.page_entries.value.value})
    ring    = [_ring_reference()] if hasattr(registers, "ring_head") else []
    records = [fill_template("records.md")] if hasattr(registers, "record") else []
    packets = [fill_template("packets.md")] if hasattr(registers, "stream_send") else []
    return "\n".join([reference, *ring, *records, *packets])


def _ring_reference() -> str:
    return fill_template("ring.md", TOKEN_FRAMES=protocol.TOKEN_FRAMES, window_words=protocol.PAGE_STRIDE,
        window  = f"{4*protocol.RING_WINDOW:#x}",
        flags   = ", ".join(f"{bit} `{name}`" for bit, name in enumerate(protocol.FRAME_FLAGS)),
        trailer = ", ".join(f"`{name}` ({words})" for name, words in protocol.FRAME_TRAILER.items()))


def manual_page() -> str:
    """The text of docs/registers.md. The map is that of a tracker with every option, and the hash engine."""
    config    = HashConfig(key_width=8, counter_width=8) # Its page holds as many entries as any.
    registers = Registers(config, with_backpressure=True, event_clk_freq=100e6, with_gate=True, ring_words=2**18,
        with_stream=True)
    return fill_template("manual.md", reference=register_reference(registers).rstrip())


if __name__ == "__main__":
    print(manual_page(), end="")
