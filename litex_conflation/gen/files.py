# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What `gen` writes: the Verilog, its reference, and for a tracker a C header and csr.csv."""

import contextlib
import dataclasses
import re
from pathlib import Path

from litex.soc.integration import export
from litex.soc.integration.soc import SoCCSRRegion, SoCRegion

from litex_conflation.common import QUEUE_FIELDS, UsageError
from litex_conflation.common._key_fields import key_fields_constant
from litex_conflation.engines._registry import default_engine, describe, engine_for
from litex_conflation.formats.output import replacing
from litex_conflation.gen._keys import declared_options, keys_for
from litex_conflation.gen.cores import PAGE_OFFSET, StandaloneQueue, StandaloneTracker, _StandaloneFlowMeter
from litex_conflation.gen.reference import list_registers, register_reference, table
from litex_conflation.gen.settings import Settings
from litex_conflation.gen.verilog import fill_template, to_verilog
from litex_conflation.protocol import PAGE_BYTES, PAGE_PLANES, TOKEN_HOST
from litex_conflation.tracker import Tracker


def generate(settings: Settings) -> dict[str, str]:
    """The text of each file, by its name."""
    name = settings.name
    core = {"queue": StandaloneQueue, "flows": _StandaloneFlowMeter}.get(settings.core, StandaloneTracker)(settings)
    if name in core.ports:
        raise UsageError(f"name cannot be {name!r}, which is one of the module's ports")
    files = {
        f"{name}.v":  to_verilog(core, [port.signal for port in core.ports.values()], name=name),
        f"{name}.md": _reference(settings, core),
    }
    if settings.core != "queue":
        files |= {f"{name}.h": _header(settings, core.tracker), "csr.csv": _csr_csv(settings, core.tracker)}
    return files


def write_files(settings: Settings, folder: Path) -> list[Path]:
    """Generate into `folder`. No file is replaced before all are written."""
    if not next(place for place in (folder, *folder.absolute().parents) if place.exists()).is_dir():
        raise UsageError(f"{folder} cannot be a folder: a file is in the way")
    files = generate(settings)
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        for name, text in files.items():
            file = stack.enter_context(replacing(folder/name))
            file.write(text.encode())
            file.flush()
    return [folder/name for name in files]


def _as_yaml(settings: Settings) -> str:
    """Every setting that has a meaning for this core, so that the text generates it again."""
    engine = engine_for(settings.config)
    values = vars(settings) | vars(settings.config) | vars(settings.flow_key) | {"channels": None} # There is only one.
    if engine is not default_engine():
        values["engine"] = describe(engine).name
    if not describe(engine).has_queue:
        values |= dict.fromkeys(QUEUE_FIELDS)
    in_hex  = {"base_address", "axi_origin", *(name for name, each in declared_options(engine).items() if each.is_size)}
    lines   = []
    for key, (_, variants) in keys_for(engine).items():
        if settings._variants & set(variants) and key not in settings._fixed and (value := values.get(key)) is not None:
            text = f"{value:#x}" if key in in_hex else str(value)
            lines.append(f"{key + ':':18} {text.lower() if isinstance(value, bool) else text}")
    return "\n".join(lines)


def _reference(settings: Settings, core: StandaloneQueue | StandaloneTracker) -> str:
    if settings.core == "queue":
        details = fill_template("queue.md", gap=settings.config.schedule.gap, latency=core.queue.latency)
    else:
        details = register_reference(core.tracker.registers)
    return fill_template("core.md", name=settings.name, settings=_as_yaml(settings), details=details.rstrip(),
        ports=table(["port", "direction", "bits", "meaning"], (
            (f"`{name}`", "out" if output else "in", len(signal), note)
            for name, (signal, output, note) in core.ports.items())))


def _constants(tracker: Tracker) -> dict[str, int]:
    return {constant.name: constant.value.value for constant in tracker.get_constants(sort=True)}


def _header(settings: Settings, tracker: Tracker) -> str:
    prefix = settings.name.upper()

    def defines(values: dict[str, int]) -> str:
        return "\n".join(f"#define {f'{prefix}_{name.upper()}':{len(prefix) + 34}} "
            + (f"{value:#x}u" if value > 1024 or name.startswith("reg_") or name.endswith("_mask") else f"{value}u")
            for name, value in values.items())

    registers = list(list_registers(tracker.registers))
    config    = dataclasses.asdict(settings.config)
    return fill_template("core.h", name=settings.name.lower(), NAME=prefix, reference=f"{settings.name}.md",
        core      = defines({"base": settings.base_address, "page_offset": PAGE_OFFSET, "page_planes": PAGE_PLANES}
            | {key: config[key] for key in ("key_width", "weight_width", "counter_width")}),
        constants = defines(_constants(tracker) | {"token_host": TOKEN_HOST}),
        registers = defines({f"reg_{register.name}": register.offset for register in registers}),
        fields    = defines({f"{register.name}_{field.name}_{kind}": value
            for register in registers for field in register.fields
            for kind, value in (("shift", field.offset), ("mask", 2**field.size - 1 << field.offset))}))


def _csr_csv(settings: Settings, tracker: Tracker) -> str:
    name, base = settings.name.lower(), settings.base_address
    text = export.get_csr_csv(
        csr_regions = {name: SoCCSRRegion(base, 32, tracker.get_csrs(sort=True))},
        constants   = {"config_csr_data_width": 32, "config_bus_address_width": 32}
            | {f"{name}_{constant}": value for constant, value in _constants(tracker).items()}
            | key_fields_constant(name, settings.config),
        mem_regions = {
            "csr":          SoCRegion(origin=base,               size=PAGE_OFFSET, cached=False),
            f"{name}_page": SoCRegion(origin=base + PAGE_OFFSET, size=PAGE_BYTES,  cached=False),
        })
    return re.sub(r"(?m)^#.*\n", "", text) # The banner has the date.
