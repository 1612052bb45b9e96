# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Opening the link that a build's csr.csv describes, and a driver on it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from litex_conflation.common import check_range
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host.driver._server import server_options
from litex_conflation.host.driver.csrmap import CSRMap
from litex_conflation.host.driver.registers import choose_tracker
from litex_conflation.host.driver.tracker import CORE_TIMEOUT, TrackerDriver
from litex_conflation.host.links.bus import LINK_TIMEOUT, MAX_BURST, RemoteBus
from litex_conflation.host.links.udp import UDPBus

_LITEETH_BUFFER_DEPTH = 16 # The default of LiteX's `add_etherbone`, which csr.csv does not record.


def open_bus(csr_map: CSRMap, *, host: str, port: int, timeout: float | None, burst: int | None = None,
    udp: bool = False) -> RemoteBus | UDPBus:
    if udp:
        return _open_udp(csr_map, host=host, port=port, timeout=timeout, burst=MAX_BURST if burst is None else burst)
    return RemoteBus(host=host, port=port, timeout=timeout,
        address_width=64 if csr_map.constants.get("config_bus_address_width") == 64 else 32,
        **server_options(csr_map, burst))


def _open_udp(csr_map: CSRMap, *, host: str, port: int, timeout: float | None, burst: int) -> UDPBus:
    depth  = csr_map.constants.get("etherbone_buffer_depth", _LITEETH_BUFFER_DEPTH)
    writer = csr_map.registers.get("etherbone_writer_address")
    check_range("the words of a burst", burst, 1, MAX_BURST)
    check_range(f"etherbone_buffer_depth in {csr_map.origin}", depth, 2, MAX_BURST + 1)
    return UDPBus(host=host, port=port, timeout=timeout,
        burst  = min(burst, int(depth) - 1), # The buffer also holds the request's return address.
        writer = writer.address if writer else None)


@contextlib.contextmanager
def connect(*, host: str = "localhost", port: int = 1234, csr_csv: FilePath = "csr.csv", name: str | None = None,
    link_timeout: float | None = LINK_TIMEOUT, timeout: float | None = CORE_TIMEOUT, burst: int | None = None,
    notify: Callable[[str], None] | None = None, udp: bool = False) -> Iterator[TrackerDriver]:
    """A driver through the litex_server at `host`, or with `udp` straight to the Etherbone of the board there.

    `link_timeout` and `burst` are for the bus, and `name`, `timeout` and `notify` for the driver.
    """
    csr_map = CSRMap.load(csr_csv)
    name    = choose_tracker(csr_map, name)
    with open_bus(csr_map, host=host, port=port, timeout=link_timeout, burst=burst, udp=udp) as bus:
        yield TrackerDriver(bus, csr_map, name=name, timeout=timeout, notify=notify)
