# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The one call that adds a tracker to a LiteX SoC."""

import logging
import re
from collections.abc import Callable
from typing import Any

from litex.build.sim import SimPlatform
from litex.soc.cores.cpu import CPUNone
from litex.soc.integration.soc import LiteXSoC, SoCRegion
from litex.soc.interconnect import stream

from litex_conflation.common import Config, TrackerOptions, UsageError, check_range
from litex_conflation.common._key_fields import key_fields_constant
from litex_conflation.common._options import options_of
from litex_conflation.engines._registry import describe, find_engine
from litex_conflation.engines.conflation import ConflationEngine
from litex_conflation.engines.interface import EngineClass
from litex_conflation.memory.litedram import has_data_masks
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.memory.port import MemoryPort
from litex_conflation.memory.reserve import reserve
from litex_conflation.memory.ring import LiteDRAMRing, OnChipRing, RingStore
from litex_conflation.protocol import PAGE_BYTES
from litex_conflation.sizing.cost import measure_tracker, measure_trackers
from litex_conflation.sizing.defaults import choose_config, dram_bytes, memory_defaults
from litex_conflation.sizing.fit import check_fit, storage_cost
from litex_conflation.sizing.report import log_tracker, main_ram_size
from litex_conflation.toolchain._crossings import add_crossing_constraints
from litex_conflation.toolchain.dsp_models import DSPModels
from litex_conflation.tracker import Tracker
from litex_conflation.tracker.frames import ring_words
from litex_conflation.tracker.placement import PCIeCheck, page_origin

__all__ = ["add_crossing_constraints", "add_tracker", "memory_defaults"]

_logger = logging.getLogger("litex_conflation")


def add_tracker(soc: LiteXSoC, *, name: str = "tracker", memory: str | Callable[[Config], MemoryPort] | None = None,
    clock_domain: str = "sys", event_clk_freq: float | None = None, with_backpressure: bool = True,
    auto_init: bool = True, origin: int | None = None, size: int | None = None, with_masks: bool | None = None,
    engine: str | EngineClass = ConflationEngine, with_gate: bool = False, with_frames: bool = False,
    ring_size: int | None = None, with_statistics: bool = True, **config: Any) -> stream.Endpoint:
    """Add `soc.<name>`, with its memory, CSRs, page and interrupt, and return its event sink.

    It logs what it chose and what that costs, and refuses a table on chip that the part cannot hold.

    memory             "litedram", "onchip", or a function from a `Config` to a `MemoryPort`. By default
                       LiteDRAM if the SoC has `sdram`, else on-chip RAM.
    clock_domain       The sink's. Any but `sys` needs its `event_clk_freq`, in Hz. If that clock can glitch,
                       drive `soc.<name>.clock_locked`. See also `add_crossing_constraints`.
    with_backpressure  False for a source that cannot wait: events that find no room count as dropped.
    auto_init          Start counting as soon as the memory is ready, without an INIT command.
    origin, size       The place of the table, and of any log, in LiteDRAM, in bytes from the DRAM's start.
                       By default the top, and `main_ram` shrinks to make room.
    with_masks         Whether LiteDRAM can write part of a word. By default its pads and its PHY are asked.
    engine             "conflation", "log", "hash", a registered engine's name, or a subclass of `Engine`.
    with_gate          Add a gate with presets, and its pin `soc.<name>.gate`.
    with_frames        Add frames, with a gate, and the input `soc.<name>.marker`. Their ring is in LiteDRAM,
                       or on chip if the table is, or if the SoC has no `sdram`.
    ring_size          Its bytes, a power of two. By default the least that holds any frame, and in DRAM 1 MiB or more.
    with_statistics    False saves the logic of the registers `merged`, `stalls`, `reads` and `writes`, which read 0.
    with_stream        Add the stream port `soc.<name>.source`. `add_etherbone` sends its packets too.
    config             Fields of the engine's `Config`, such as `LogConfig`, and any other `TrackerOptions`. Those that
                       are left out are chosen to suit the memory, the clocks and the device.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise UsageError(f"a tracker's name must be a lower-case identifier, not {name!r}")
    if hasattr(soc, name):
        raise UsageError(f"the SoC already has a {name!r}; give each tracker its own name")
    if soc.csr.data_width != 32:
        raise UsageError(f"a tracker needs 32-bit CSRs, so that a command is one write, not {soc.csr.data_width}-bit")
    if soc.csr.ordering != "big":
        raise UsageError("a tracker's drivers read the upper word of a CSR first; leave csr_ordering at 'big'")
    if not isinstance(clock_domain, str):
        raise UsageError(f"clock_domain must be a domain's name, such as 'sys', not a {type(clock_domain).__name__}")
    if event_clk_freq is None and clock_domain != "sys":
        raise UsageError(f"give event_clk_freq, the frequency of the clock domain {clock_domain!r}")
    if event_clk_freq is None:
        event_clk_freq = soc.sys_clk_freq
    elif not isinstance(event_clk_freq, int | float) or not 1e3 <= event_clk_freq <= 4e9:
        raise UsageError(f"event_clk_freq must be in Hz, from 1e3 to 4e9, not {event_clk_freq!r}")
    if memory is None:
        memory = "litedram" if hasattr(soc, "sdram") else "onchip"
    if not callable(memory) and memory not in ("litedram", "onchip"):
        raise UsageError(f"memory must be 'litedram', 'onchip' or a function that makes a MemoryPort, not {memory!r}")
    if memory == "litedram" and not hasattr(soc, "sdram"):
        raise UsageError("the SoC has no LiteDRAM core; call add_sdram first, or use memory='onchip'")
    if memory != "litedram" and (origin, size) != (None, None):
        raise UsageError("origin and size place a table in LiteDRAM, and mean nothing for this memory")
    if with_masks is not None and (memory != "litedram" or not isinstance(with_masks, bool)):
        raise UsageError(f"with_masks is True or False for LiteDRAM, and nothing else; not {with_masks!r} here")
    for parameter, value in (("origin", origin), ("size", size)):
        if value is not None:
            check_range(parameter, value, 0, 2**64)
    more    = {key: config.pop(key) for key in options_of(TrackerOptions) if key in config}
    options = TrackerOptions(with_backpressure, with_gate, with_frames, ring_size, auto_init=auto_init,
        with_statistics=with_statistics, **more)
    if not callable(engine):
        engine = find_engine(engine, otherwise=", or a class")

    masks   = memory == "litedram" and (has_data_masks(soc.platform, soc=soc) if with_masks is None else with_masks)
    in_dram = memory != "onchip" and hasattr(soc, "sdram")

    def ring_bytes(config: Config) -> int:
        return 4*ring_words(config, ring_size, in_dram=in_dram) if with_frames else 0

    main_ram = main_ram_size(soc)
    chosen   = choose_config(soc, memory, event_clk_freq, size, config, engine=engine, with_masks=masks,
        ring_bytes=ring_bytes, origin=origin)
    if callable(memory):
        port = memory(chosen)
        if not isinstance(port, MemoryPort):
            raise UsageError(f"the memory function must return a MemoryPort, not a {type(port).__name__}")
    elif memory == "onchip":
        port = OnChipMemory(chosen)
    else:
        offset = reserve(soc, name, dram_bytes(soc, chosen, masks), origin=origin, size=size,
            with_log=chosen.region.bulk_bytes > 0)
        port   = describe(engine).litedram_port(chosen, soc.sdram, offset=offset, with_masks=masks)
        _warn_if_nothing_calibrates(soc, name)
    if memory != "litedram":
        cost = storage_cost(chosen, port, ring_bytes=0 if in_dram else ring_bytes(chosen))
        check_fit(name, chosen, cost, device=soc.platform.device, taken=measure_trackers(soc))

    ring    = _add_ring(soc, name, ring_bytes(chosen), in_dram=in_dram) if with_frames else None
    tracker = Tracker(chosen, port, event_clk_freq=event_clk_freq, clock_domain=clock_domain, name=name, engine=engine,
        ring=ring, **options.tracker_arguments)
    soc.add_module(name=f"{name}_memory", module=port)
    soc.add_module(name=name, module=tracker)
    page = f"{name}_page"
    soc.bus.add_slave(page, tracker.bus, SoCRegion(origin=page_origin(soc, page), size=PAGE_BYTES, cached=False))
    soc.submodules += PCIeCheck(soc, page)
    soc.comb += tracker.page_address.eq(soc.bus.regions[page].origin)
    for constant in key_fields_constant(name, chosen).items():
        soc.add_constant(*constant)
    if options.with_stream and hasattr(soc, "_serve_stream"): # `add_etherbone` has come first.
        soc._serve_stream(name)
    if soc.irq.enabled:
        soc.irq.add(name, use_loc_if_exists=True)
    if isinstance(soc.platform, SimPlatform):
        soc.submodules += DSPModels(soc.platform, measure_tracker(soc, name).dsps)
    log_tracker(soc, name, main_ram_before=main_ram)
    return tracker.sink


def _add_ring(soc: LiteXSoC, name: str, size: int, *, in_dram: bool) -> RingStore:
    ring: RingStore
    if in_dram:
        ring = LiteDRAMRing(size//4, soc.sdram, offset=reserve(soc, name, size, origin=None, size=None, part="ring"))
    else:
        ring = OnChipRing(size//4)
    soc.add_module(name=f"{name}_ring", module=ring)
    return ring


def _warn_if_nothing_calibrates(soc: LiteXSoC, name: str) -> None:
    if isinstance(getattr(soc, "cpu", None), CPUNone | None) and not getattr(soc, "calibrates_dram", False):
        _logger.warning(f"The SoC has no CPU, so no BIOS will calibrate the DRAM, and {name} will wait for that. "
            "Add a CPU, calibrate it from the host, or use memory='onchip': see docs/without_cpu.md.")
