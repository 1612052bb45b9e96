# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The time to read 2^24 counters on each link. What the software takes is measured, and the rest is computed."""

import contextlib
import io
import math
import mmap
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from litex.tools.litex_server import RemoteServer
from litex.tools.remote import comm_pcie

from bench import fingerprints, loopback
from bench.page import table
from bench.rows import Benchmark, Results, Row
from bench.stream_port import keys_a_clock
from litex_conflation.host import Bus, RemoteBus
from litex_conflation.host.driver.snapshot import _DENSE_WORDS
from litex_conflation.host.links._mapped import MappedBus
from litex_conflation.host.links.udp import UDPBus
from litex_conflation.protocol import PAGE_ENTRIES
from litex_conflation.toolchain.cache import PACKAGE

KEYS = 2**24
POLL = 54 # Words.

# Assumed, in seconds: what a round trip takes beyond the time on the wire and in Python.
USB_DELAY      = 1e-3
ETHERNET_DELAY = 100e-6
PCIE_DELAY     = 1e-6

SYS_CLK_FREQ = 125e6
PORT_BYTES   = 928/64  # Of counts, in a clock of the stream port.
TRAIN_BYTES  = 158*928 # Of counts, in a train that fits the largest socket buffer that Linux allows by default.

FRAME_BYTES = 82 # Around a burst's words: the gap, preamble and CRC, and the headers of Ethernet, IP, UDP, Etherbone.


class Link(NamedTuple):
    """`seconds` is the time of one read of so many words."""
    name:    str
    burst:   int
    seconds: Callable[[int], float]
    is_udp:  bool = False

    def read(self, words: int) -> float:
        bursts, rest = divmod(words, self.burst)
        return bursts*self.seconds(self.burst) + (self.seconds(rest) if rest else 0)

    def read_out(self, planes: int) -> float:
        if self.is_udp: # A page, the word that confirms its writes, and one poll, all in the same bursts.
            return math.ceil(KEYS/_DENSE_WORDS)*self.read(planes*_DENSE_WORDS + 1 + POLL)
        return math.ceil(KEYS/PAGE_ENTRIES)*(planes*self.read(PAGE_ENTRIES) + 2*self.read(POLL))


class CommPCIe(comm_pcie.CommPCIe):
    """LiteX's own, on plain memory."""
    def __init__(self) -> None:
        self.debug, self.mmap = False, mmap.mmap(-1, 2**20)

    def open(self) -> None:
        pass


def software(bus: Bus, clock: Callable[[], float]) -> list[float]:
    """The processor time of a read of 1 word, and of 255."""
    def measure(words: int) -> float:
        start = clock()
        for _ in range(200):
            bus.read(0, words)
        return (clock() - start)/200

    return [min(measure(words) for _ in range(5)) for words in (1, 255)]


def line_through(short: float, long: float) -> Callable[[int], float]:
    """The time of a read of any length, from the times for 1 word and for 255."""
    return lambda words: short + (long - short)*(words - 1)/254


def through_litex_server() -> list[float]:
    """The client and the server together."""
    with contextlib.redirect_stdout(io.StringIO()):
        server = RemoteServer(CommPCIe(), "127.0.0.1", 0)
        server.open()
        server.start(1)
        return software(RemoteBus(host="127.0.0.1", port=server.socket.getsockname()[1]), time.process_time)


def over_udp() -> list[float]:
    """The host alone. A thread stands for the board, and returns each read as a write of its addresses."""
    board = socket.socket(type=socket.SOCK_DGRAM)
    board.bind(("127.0.0.1", 0))

    def answer() -> None:
        while True:
            request, host = board.recvfrom(2048)
            board.sendto(request[:10] + request[11:12] + b"\0" + request[12:], host)

    threading.Thread(target=answer, daemon=True).start()
    with UDPBus(host="127.0.0.1", port=board.getsockname()[1], timeout=10, burst=255, writer=None) as bus:
        return software(bus, time.thread_time)


def through_a_mapping() -> list[float]:
    with tempfile.NamedTemporaryFile() as file:
        file.truncate(2**20)
        with MappedBus(file.name, base=0) as bus:
            return software(bus, time.process_time)


def streamed(results: Results, count_bytes: int, *, bits: float | None = None) -> float:
    """Through the stream port. The core, the wire and the host work side by side, so the slowest sets the time."""
    host = results["stream/1-byte" if count_bytes == 1 else "stream/5-bytes"]["seconds"]*KEYS/loopback.KEYS
    port = KEYS/SYS_CLK_FREQ/min(keys_a_clock(results, "log"), PORT_BYTES/count_bytes)
    if bits is None:
        return max(host, port)
    wire = 8*KEYS*count_bytes/keys_a_clock(results, "wire")/bits
    return max(host, port, wire + KEYS*count_bytes/TRAIN_BYTES*ETHERNET_DELAY)


def shown(seconds: float) -> str:
    decimals = 2 if seconds < 1 else 1 if seconds < 10 else 0
    return f"{seconds:.{decimals}f} s" if seconds < 100 else f"{seconds/60:.0f} min"


def measure_all() -> dict[str, list[float]]:
    return {"litex_server": through_litex_server(), "udp": over_udp(), "mmap": through_a_mapping()}


def _tables(results: Results) -> dict[str, str]:
    server, udp, mapped = (line_through(*results["links"][name]) for name in ("litex_server", "udp", "mmap"))

    def serial(baud: int) -> Callable[[int], float]:
        return lambda words: server(words) + USB_DELAY + 10*(6 + 4*words)/baud

    def datagrams(words: int) -> float:
        return udp(words) + ETHERNET_DELAY + 2*8*(FRAME_BYTES + 4*words)/100e6

    links = [
        Link("`--udp`, 100 Mbit/s",                            255, datagrams, is_udp=True),
        Link("`--udp`, 100 Mbit/s, LiteX's default Etherbone", 15,  datagrams, is_udp=True),
        Link("`--mmap`, on PCIe",                              255, lambda words: mapped(words) + words*PCIE_DELAY),
        Link("`litex_server --pcie`",                          255, lambda words: server(words) + words*PCIE_DELAY),
        Link("`litex_server --uart`, 921,600 baud",            255, serial(921_600)),
        Link("`litex_server --udp`, 100 Mbit/s",               255, lambda words: server(words) + words*datagrams(1)),
    ]
    sent = {"`--litepcie`": None, "`--udp`, 1 Gbit/s": 1e9, "`--udp`, 100 Mbit/s": 1e8}
    rows = [[f"{name}, stream port", *(shown(streamed(results, size, bits=bits)) for size in (1, 5))]
        for name, bits in sent.items()]
    rows += [[link.name, shown(link.read_out(1)), shown(link.read_out(2))] for link in links]
    return {"links": table(["link", "counts below 256", "counts below 2^40"], rows) + "\n\nMeasured: a burst of 255 "
        f"words takes {udp(255)*1e6:.0f} µs of processor time with `--udp`, and {server(255)*1e3:.1f} ms through "
        "`litex_server`."}


def benchmark() -> Benchmark:
    inputs = {"harness": fingerprints.of_call(measure_all), "host code": fingerprints.of_files(PACKAGE/"host"/"links")}
    return Benchmark([Row("links", measure_all, inputs, is_timed=True)], _tables)
