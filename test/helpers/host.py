# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Simulated trackers for the host's tests: on a bus that tests can tamper with, or behind LiteX's server."""

import contextlib
import socket
import threading
import zlib

import numpy as np
from litex.tools.litex_server import RemoteServer

from litex_conflation.cli.main import main
from litex_conflation.common import Config
from litex_conflation.host import TrackerDriver
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System

PLAIN = System(Config(key_width=14, schedule="0-6"), "ideal")
# It drops events, saturates soon, and fills two planes of the page.
LOSSY = System(Config(key_width=8, weight_width=32, counter_width=36, schedule="0-3"), "ideal", with_backpressure=False)


@contextlib.contextmanager
def started(system, *, init=True):
    with temporary_spool() as spool, Bench(system, spool) as bench:
        bench.driver = TrackerDriver(bench, bench.csr_map, timeout=600)
        bench.csr_map.write(bench, "tracker_memory_latency", 1) # These queues are short, to build fast.
        if init:
            bench.driver.init()
        yield bench


def replay(bench, keys, weights=None, *, idle=0, wait=True):
    bench.spool.fill([(np.asarray(keys), weights, np.full(len(keys), idle))])
    bench.csr_map.write(bench, "rig_start", 1)
    for _ in range(10_000):
        bench.run(200)
        if not wait or bench.csr_map.read(bench, "rig_done"):
            return
    raise TimeoutError("the replay did not end")


def counted(keys):
    """The right histogram, as (key, count)."""
    return list(zip(*(array.tolist() for array in np.unique(keys, return_counts=True)), strict=True))


def page_check(entries, key_width):
    """The checksum of these (key, count), as docs/registers.md defines it."""
    def folded(entry):
        words = [f"{entry >> 32*plane & 0xffffffff:032b}" for plane in range(3)]
        return int(words[0], 2) ^ int(words[1][11:] + words[1][:11], 2) ^ int(words[2][22:] + words[2][:22], 2)

    return zlib.crc32(b"".join(folded(count << key_width | key).to_bytes(4, "little") for key, count in entries))


class Tap:
    """A bus that records its accesses, and lets hooks change a reply or lose a write."""

    def __init__(self, bus, *, on_read=None, on_write=None):
        self.bus, self.on_read, self.on_write = bus, on_read, on_write
        self.reads = []
        self.pause = bus.pause

    def read(self, address, length):
        self.reads.append((address, length))
        words = list(self.bus.read(address, length))
        return self.on_read and self.on_read(address, words) or words

    def write(self, address, words):
        if not (self.on_write and self.on_write(address, words) == "lose"):
            self.bus.write(address, words)


class _LoopbackServer(RemoteServer):
    """LiteX's own RemoteServer, running on a free port, and with a way to end it."""

    def __init__(self, comm, *, clients):
        super().__init__(comm, "127.0.0.1", 0)
        self._stopped = False
        self.open()
        self.port = self.socket.getsockname()[1]
        self.start(clients)

    def _serve_thread(self):
        try:
            super()._serve_thread()
        except OSError:
            if not self._stopped:
                raise

    def stop(self):
        """A thread that has a client ends when that client leaves."""
        if not self._stopped:
            self._stopped = True
            self.socket.shutdown(socket.SHUT_RDWR) # Closing alone would not wake the threads that wait for one.
            self.socket.close()


@contextlib.contextmanager
def serve(comm):
    """Run LiteX's own RemoteServer for this link. Yields where it listens."""
    server = _LoopbackServer(comm, clients=2)
    try:
        yield {"host": "127.0.0.1", "port": server.port}
    finally:
        server.stop()


class Server:
    """LiteX's own RemoteServer on a loopback port, with a bench for its board. Hold `lock` to use that."""

    def __init__(self, bench):
        self.bench    = bench
        self.lock     = threading.Lock()
        self._server  = _LoopbackServer(self, clients=4)
        self.port     = self._server.port
        self.options  = ["--host", "127.0.0.1", "--port", str(self.port), "--csr-csv", str(bench.folder/"csr.csv")]
        self._polled  = bench.csr_map.register("tracker_identity").address

    def open(self):
        pass

    def stop(self):
        """A thread that still has a client must keep away from a bench that is gone."""
        self._server.stop()
        with self.lock:
            self.bench = None

    def read(self, address, length, _burst):
        with self.lock:
            if address == self._polled: # The clocks that a board would run between two polls.
                self.bench.run(2000)
            return self.bench.read(address, length)

    def write(self, address, words):
        with self.lock:
            self.bench.write(address, words)


@contextlib.contextmanager
def commands(bench, capsys):
    """Yields a function that runs a subcommand, checks its exit status, and returns what it printed."""
    def run(name, *options, status=0):
        capsys.readouterr()
        assert main([name, *server.options, *map(str, options)]) == status
        out, err = capsys.readouterr()
        if status:
            assert err.splitlines()[-1].startswith("error: ") and "Traceback" not in err
        return out, err

    server = run.server = Server(bench)
    run.bench = bench
    try:
        yield run
    finally:
        server.stop()
