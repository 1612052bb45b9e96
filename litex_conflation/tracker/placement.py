# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where the page (the read-out buffer) goes on a SoC's bus, so that every master that reaches the CSRs reaches it."""

import logging

from litex.gen import LiteXModule
from litex.soc.integration.soc import LiteXSoC

from litex_conflation.common import UsageError
from litex_conflation.protocol import PAGE_BYTES

_logger = logging.getLogger("litex_conflation")


def page_origin(soc: LiteXSoC, page: str) -> int:
    """The bus address for the region named `page`: the first free, uncached place above the CSRs.

    PCIe, and a Zynq's ARM, see only a window that starts at the CSRs, so the page must lie close above them.
    LiteX's own allocator cannot be used. It would offer the place of the CSRs, whose region it adds last of all.
    """
    if page in soc.mem_map:
        return soc.mem_map[page]
    csrs  = soc.mem_map["csr"]
    taken = [(region.origin, region.size_pow2) for region in soc.bus.regions.values()]
    taken.append((csrs, 4*2**soc.csr.address_width))
    taken += [(origin, 1) for origin in soc.mem_map.values() if origin is not None] # Their regions may come later.

    def first_free(origin: int, end: int) -> int | None:
        for start, size in sorted(taken):
            if start < origin + PAGE_BYTES and origin < start + size:
                origin = -(-(start + size)//PAGE_BYTES)*PAGE_BYTES
        return origin if origin + PAGE_BYTES <= end else None

    windows = [(window.origin, window.origin + window.size) for window in soc.bus.io_regions.values()]
    for start, end in windows:
        if start <= csrs < end and (origin := first_free(csrs, end)) is not None:
            return origin
    for start, end in windows:
        if (origin := first_free(start, end)) is not None:
            _logger.warning(f"There is no room for {page} just above the CSRs. At {origin:#x}, neither PCIe nor "
                "a Zynq's ARM can read it.")
            return origin
    raise UsageError(f"the SoC's uncached regions have no room for {page}; place it with soc.mem_map[{page!r}]")


class PCIeCheck(LiteXModule):
    """Warns if `page` lies outside BAR0. It looks only when the SoC is finalised, since PCIe may be added later.

    It also exports BAR0's size as the constant `<page>_bar0_size`. A read beyond BAR0 would hang litex_server.
    """
    def __init__(self, soc: LiteXSoC, page: str) -> None:
        # Keep `soc` in a closure. If it were an attribute, `LiteXModule` would make it a submodule of this module.
        self._check = lambda: _check_bar0(soc, page)

    def do_finalize(self) -> None:
        self._check()


def _check_bar0(soc: LiteXSoC, page: str) -> None:
    sizes = [size for part in vars(soc).values() if isinstance(size := getattr(part, "bar0_size", None), int)]
    if not sizes:
        return
    soc.add_constant(f"{page}_bar0_size", min(sizes))
    csrs, origin = soc.mem_map["csr"], soc.bus.regions[page].origin
    if not csrs <= origin <= csrs + min(sizes) - PAGE_BYTES:
        _logger.warning(f"{page} at {origin:#x} lies outside PCIe's BAR0, which has {min(sizes):#x} bytes from "
            f"{csrs:#x}, so no snapshot can be read over PCIe. Enlarge bar0_size, or set soc.mem_map[{page!r}].")
