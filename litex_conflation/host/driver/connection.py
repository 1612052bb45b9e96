# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Opening the link that a build's csr.csv describes, and a driver on it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator

from litex_conflation import protocol
from litex_conflation.common import UsageError, check_range
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host.driver._server import server_options
from litex_conflation.host.driver.csrmap import CSRMap
from litex_conflation.host.driver.registers import choose_tracker
from litex_conflation.host.driver.tracker import CORE_TIMEOUT, TrackerDriver
from litex_conflation.host.links._litepcie import LitePCIeBus, Stream
from litex_conflation.host.links._mapped import MappedBus
from litex_conflation.host.links.bus import LINK_TIMEOUT, MAX_BURST, RemoteBus
from litex_conflation.host.links.udp import UDPBus

_LITEETH_BUFFER_DEPTH = 16 # The default of LiteX's `add_etherbone`, which csr.csv does not record.

_WIRE_BYTES = protocol._PACKET_BYTES + 66 # With the headers of UDP, IP and Ethernet, the CRC, the preamble and the gap.

_Link = RemoteBus | UDPBus | MappedBus | LitePCIeBus


def open_bus(csr_map: CSRMap, *, host: str, port: int, timeout: float | None, burst: int | None = None,
    udp: bool = False, pace: float | None = None, mmap: FilePath | None = None,
    litepcie: FilePath | None = None) -> _Link:
    """The bus of `connect`, which explains the arguments."""
    if udp + (mmap is not None) + (litepcie is not None) > 1:
        raise UsageError("choose one link: --udp, --mmap or --litepcie")
    if pace is not None and not udp:
        raise UsageError("--pace sets the speed of datagrams, and needs --udp")
    if udp:
        return _open_udp(csr_map, host=host, port=port, timeout=timeout, burst=MAX_BURST if burst is None else burst,
            pace=pace)
    if mmap is not None:
        return MappedBus(mmap, base=_csr_base(csr_map))
    if litepcie is not None:
        return _open_litepcie(csr_map, litepcie)
    return RemoteBus(host=host, port=port, timeout=timeout,
        address_width=64 if csr_map.constants.get("config_bus_address_width") == 64 else 32,
        **server_options(csr_map, burst))


def _open_udp(csr_map: CSRMap, *, host: str, port: int, timeout: float | None, burst: int,
    pace: float | None) -> UDPBus:
    depth  = csr_map.constants.get("etherbone_buffer_depth", _LITEETH_BUFFER_DEPTH)
    writer = csr_map.registers.get("etherbone_writer_address")
    check_range("the words of a burst", burst, 1, MAX_BURST)
    check_range(f"etherbone_buffer_depth in {csr_map.origin}", depth, 2, MAX_BURST + 1)
    return UDPBus(host=host, port=port, timeout=timeout,
        burst   = min(burst, int(depth) - 1), # The buffer also holds the request's return address.
        writer  = writer.address if writer else None,
        streams = _streams(csr_map, "udp"),
        period  = 0 if pace is None else _period(csr_map, pace))


def _period(csr_map: CSRMap, pace: float) -> int:
    """The system clocks between two packets."""
    if "config_clock_frequency" not in csr_map.constants:
        raise UsageError(f"a pace needs the system clock's rate, and {csr_map.origin} has no config_clock_frequency")
    clock_bits = 8*_WIRE_BYTES*int(csr_map.constants["config_clock_frequency"])
    slowest    = math.ceil(clock_bits/protocol._LONGEST_PERIOD/1e4)/100
    if not slowest <= pace < math.inf or not pace:
        raise UsageError(f"the pace must be a number of Mbit/s from {slowest:g} up, not {pace:g}")
    return math.floor(clock_bits/pace/1e6)


def _open_litepcie(csr_map: CSRMap, device: FilePath) -> LitePCIeBus:
    base, size = _csr_base(csr_map), server_options(csr_map, None)["bar0_size"]
    if size is None:
        raise UsageError(f"the SoC of {csr_map.origin} has no PCIe")
    streams = (Stream(name, csr_map.register(f"{name}_stream_status").address) for name in _streams(csr_map, "pcie"))
    return LitePCIeBus(device, reach=range(base, base + size), stream=next(streams, None))


def _csr_base(csr_map: CSRMap) -> int:
    return csr_map.regions.get("csr", min(register.address for register in csr_map.registers.values()))


def _streams(csr_map: CSRMap, link: str) -> list[str]:
    return [name for name in csr_map.trackers if f"{name}_{link}_stream" in csr_map.constants]


@contextlib.contextmanager
def connect(*, host: str = "localhost", port: int = 1234, csr_csv: FilePath = "csr.csv", name: str | None = None,
    link_timeout: float | None = LINK_TIMEOUT, timeout: float | None = CORE_TIMEOUT, burst: int | None = None,
    notify: Callable[[str], None] | None = None, udp: bool = False, pace: float | None = None,
    mmap: FilePath | None = None, litepcie: FilePath | None = None) -> Iterator[TrackerDriver]:
    """A driver through the litex_server at `host`, or through one of these links.

    udp       Straight to the Etherbone of the board at `host`. Its stream port sends at most `pace` Mbit/s.
    mmap      A file that maps the SoC's bus from its CSRs on: PCIe's resource file, or a UIO device.
    litepcie  A device of LitePCIe's kernel driver, such as /dev/litepcie0.

    `link_timeout` and `burst` are for the bus, and `name`, `timeout` and `notify` for the driver.
    """
    csr_map = CSRMap.load(csr_csv)
    name    = choose_tracker(csr_map, name)
    with open_bus(csr_map, host=host, port=port, timeout=link_timeout, burst=burst, udp=udp, pace=pace, mmap=mmap,
        litepcie=litepcie) as bus:
        yield TrackerDriver(bus, csr_map, name=name, timeout=timeout, notify=notify)
