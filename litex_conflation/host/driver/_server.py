# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What a build's csr.csv says about a link through litex_server."""

from typing import Any

from litex_conflation.host.driver.csrmap import CSRMap
from litex_conflation.host.links.bus import MAX_BURST, Bus, RemoteBus


def server_options(csr_map: CSRMap, burst: int | None) -> dict[str, Any]:
    """Keyword arguments of `RemoteBus`."""
    constants = csr_map.constants
    if burst is None and constants.get("config_platform_name") == "sim":
        burst = MAX_BURST # A simulated bridge times out in simulated time, which the host's clock cannot measure.
    sizes = (size for name, size in constants.items() if name.endswith("_page_bar0_size") and isinstance(size, int))
    return {"burst": burst, "csr_base": csr_map.regions.get("csr", 0), "bar0_size": next(sizes, None)}


def as_bus(bus: Any, csr_map: CSRMap) -> Bus:
    """LiteX's `RemoteClient` looks like a `Bus`, but it cannot pause, and reads zeros after a time-out."""
    if hasattr(bus, "pause") or not any(base.__name__ == "RemoteClient" for base in type(bus).__mro__):
        return bus
    return RemoteBus._through(bus, **server_options(csr_map, None))
