# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Finding room for a table in a SoC's DRAM, where no software will touch it."""

from litex.soc.integration.soc import LiteXSoC, SoCRegion
from migen import Module

from litex_conflation.common import UsageError
from litex_conflation.memory.litedram import Geometry

MIN_MAIN_RAM = 2**21 # The BIOS's memory test overwrites this much, so no table may lie there.


class _Reservations(Module):
    """A SoC's tables, as offsets in its DRAM. It has no logic, but is a module so that it can check the final SoC."""
    def __init__(self, soc: LiteXSoC) -> None:
        self.soc = soc
        self.tables: dict[str, range] = {}
        self.dram_size = Geometry(soc.sdram).size
        self.window    = soc.bus.regions.get("main_ram") # `main_ram` as it was before any table shrank it.

    @property
    def floor(self) -> int:
        """Where the lowest table starts. The next one goes below."""
        return min([self.dram_size, *(table.start for table in self.tables.values())])

    def guests(self) -> dict[str, range]:
        """The other users of the DRAM that have a place inside `main_ram`, such as a frame buffer."""
        if self.window is None:
            return {}
        soc, constants = self.soc, self.soc.constants
        places = {name: (region.origin, region.size) for name, region in soc.bus.regions.items()
            if name != "main_ram" and name not in soc.bus.slaves}
        if "VIDEO_FRAMEBUFFER_BASE" in constants: # If `mem_map` placed it, LiteX gave it no region.
            base, width, height, depth = (constants[f"VIDEO_FRAMEBUFFER_{name}"]
                for name in ("BASE", "HRES", "VRES", "DEPTH"))
            places.setdefault("video_framebuffer", (base, width*height*depth//8))
        return {name: range(start, start + size) for name, (origin, size) in places.items()
            if 0 <= (start := origin - self.window.origin) < self.window.size_pow2}

    def check(self, name: str, table: range, main_ram: int) -> None:
        """Refuse `table` if it overlaps anything, or if a `main_ram` of this many bytes would cut off a guest."""
        guests = self.guests()
        for other, taken in {"main_ram": range(main_ram), **self.tables, **guests}.items():
            if other != name and taken.start < table.stop and table.start < taken.stop:
                raise UsageError(f"the region for {name}, DRAM offsets {table.start:#x} to {table.stop:#x}, overlaps "
                    f"{other}, {taken.start:#x} to {taken.stop:#x}")
        for other, taken in guests.items():
            if main_ram < min(taken.stop, self.window.size_pow2):
                raise UsageError(f"the region for {name} shrinks main_ram to {main_ram:#x} bytes, which cuts off "
                    f"{other}, {taken.start:#x} to {taken.stop:#x}; move that down, or use fewer key bits")

    def do_finalize(self) -> None:
        for name, table in self.tables.items(): # A guest may have been added after the tables.
            self.check(name, table, _mapped(self.soc))


def _reservations(soc: LiteXSoC) -> _Reservations:
    if not hasattr(soc, "conflation_tables"):
        soc.add_module(name="conflation_tables", module=_Reservations(soc))
    return soc.conflation_tables


def _mapped(soc: LiteXSoC) -> int:
    return soc.bus.regions["main_ram"].size_pow2 if "main_ram" in soc.bus.regions else 0


def free_size(soc: LiteXSoC) -> int:
    """The most bytes that `reserve` can still find."""
    return _reservations(soc).floor - min(_mapped(soc), MIN_MAIN_RAM)


def comfortable_size(soc: LiteXSoC) -> int:
    """Bytes that a table can take and still leave half of what is free to the CPU."""
    return _reservations(soc).floor//2


def reserve(soc: LiteXSoC, name: str, needed: int, *, origin: int | None, size: int | None,
    with_log: bool = False, part: str = "table") -> int:
    """Set DRAM aside for the table `name`, and return its offset in bytes from the DRAM's start.

    `with_log` says that `needed` includes a log. It only changes the words of an error. `part` is "table", or
    "ring" for the same tracker's ring of frames.

    Without an `origin`, it goes below any earlier table at the top of the DRAM, and `main_ram` is
    halved until it ends below the table. It is halved, and not just trimmed, because the bus decodes
    only powers of two: any other size would leave the table within reach of a stray access.
    """
    geometry, reservations = Geometry(soc.sdram), _reservations(soc)
    needed = max(needed, geometry.granule)
    takes  = "its table and log take" if with_log else f"its {part} takes"
    label  = name if part == "table" else f"{name}'s {part}"
    if size is not None and size < needed:
        raise UsageError(f"the region for {name} is too small: {takes} {needed:#x} bytes, not {size:#x}")
    size = -(-(size or needed)//geometry.granule)*geometry.granule
    kept = mapped = _mapped(soc)
    if origin is None:
        origin = reservations.floor - size
        if origin < min(mapped, MIN_MAIN_RAM):
            raise UsageError(f"the DRAM is too small for {name}: {takes} {size:#x} bytes, and "
                f"{max(origin + size - min(mapped, MIN_MAIN_RAM), 0):#x} are free; use fewer key bits"
                + (" or a smaller log" if with_log else "") + ", or for the hash engine a lower capacity")
        while kept > origin:
            kept //= 2
    elif origin % geometry.granule or not 0 <= origin <= geometry.size - size:
        raise UsageError(f"the region for {name} at DRAM offset {origin:#x} must start at a multiple of "
            f"{geometry.granule:#x} and end within the DRAM's {geometry.size:#x} bytes")
    reservations.check(label, range(origin, origin + size), kept)

    if kept < mapped:
        main_ram = soc.bus.regions["main_ram"]
        soc.bus.regions["main_ram"] = SoCRegion(origin=main_ram.origin, size=kept, mode=main_ram.mode)
    reservations.tables[label] = range(origin, origin + size)
    soc.add_constant(f"{name}_{part}_offset", origin)
    soc.add_constant(f"{name}_{part}_size",   size)
    return origin
