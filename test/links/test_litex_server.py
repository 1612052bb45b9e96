# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What differs between the links behind litex_server: a serial bridge's time-out, and PCIe's window."""

import mmap
import socket
import threading
import types

import numpy as np
import pytest
from litex.soc.cores.uart import Stream2Wishbone
from litex.tools.litex_client import RemoteClient
from litex.tools.remote import comm_pcie
from migen import run_simulation

from litex_conflation.host import CSRMap, LinkError, RemoteBus, TrackerDriver
from litex_conflation.host.driver import open_bus
from test.helpers.host import PLAIN, Server, counted, replay, serve, started

pytestmark = pytest.mark.filterwarnings("ignore:setDaemon")

# Serial links -------------------------------------------------------------------------------------

class CommUART:
    """Moves a clock of its own on by what each read would take. A word reads as its address."""
    def __init__(self, baud, latency, rival):
        self.now, self.bursts = 0.0, []
        self._baud, self._latency, self._rival = baud, latency, rival
        self._rng = np.random.default_rng(baud)

    def open(self):
        pass

    def read(self, address, length, _burst):
        self.bursts.append(length)
        self.now += 10*(6 + 4*length)/self._baud + self._latency + self._rng.uniform(0, 0.016)
        if self._rival and self._rng.random() < 0.7: # It waits for another client.
            self.now += self._rng.uniform(0, 0.1)
        return [address + 4*n for n in range(length)]


def bursts_on(monkeypatch, baud, *, latency=0.001, rival=False, open_link=RemoteBus):
    comm = CommUART(baud, latency, rival)
    monkeypatch.setattr("litex_conflation.host.links.bus.time",
        types.SimpleNamespace(monotonic=lambda: comm.now, sleep=lambda _: None))
    with serve(comm) as where, open_link(**where) as bus:
        for length in (1, 7, 48, 1020, 48, 1020):
            assert bus.read(0x1000, length) == [0x1000 + 4*n for n in range(length)]
    return comm.bursts


@pytest.mark.parametrize("latency, rival", [(0.001, False), (0.3, False), (0.001, True), (0.3, True)])
@pytest.mark.parametrize("baud", [2400, 9600, 19_200, 57_600, 115_200, 1_000_000])
def test_bursts_are_sized_to_the_link(monkeypatch, baud, latency, rival):
    most = (baud//100 - 6)//4 # What fits in the bridge's 100 ms.
    assert min(most//2, 255) <= max(bursts_on(monkeypatch, baud, latency=latency, rival=rival)) <= most


def test_the_real_bridge_sends_the_longest_burst_whole(monkeypatch):
    """At 19,200 baud, with three clocks for a bit."""
    words, sent = max(bursts_on(monkeypatch, 19_200)), []
    bridge      = Stream2Wishbone(clk_freq=57_600)
    bridge.sync += bridge.wishbone.ack.eq(bridge.wishbone.stb & ~bridge.wishbone.ack)

    def wire():
        command = [2, words, 0, 0, 0, 0]
        for clock in range(6500):
            is_due = clock % 30 == 0
            yield bridge.sink.valid.eq(is_due and bool(command))
            yield bridge.source.ready.eq(is_due)
            if is_due and command:
                yield bridge.sink.data.eq(command.pop(0))
            yield
            sent.append((yield bridge.source.valid) & (yield bridge.source.ready))

    run_simulation(bridge, wire())
    assert sum(sent) == 4*words


@pytest.mark.parametrize("constants, burst, longest", [({}, 10, 10), ({"config_platform_name": "sim"}, None, 255)])
def test_a_link_is_not_timed_if_there_is_no_need(monkeypatch, constants, burst, longest):
    csr_map = CSRMap(registers={}, constants=constants, regions={})
    bursts  = bursts_on(monkeypatch, 300, open_link=lambda **at: open_bus(csr_map, timeout=60, burst=burst, **at))
    assert max(bursts) == longest

# Sharing the server -------------------------------------------------------------------------------

def test_clients_that_run_for_long_let_another_in(monkeypatch):
    """This server has two threads."""
    def poll(bus):
        while not done.is_set():
            polled.append(bus.read(4, 1))
            bus.pause(0.001)

    monkeypatch.setattr("litex_conflation.host.links.bus._STAY_SECONDS", 0.02)
    done, polled = threading.Event(), []
    with serve(CommUART(10**6, 0, False)) as where, RemoteBus(**where) as one, RemoteBus(**where) as two:
        for thread in (threads := [threading.Thread(target=poll, args=[bus]) for bus in (one, two)]):
            thread.start()
        try:
            with RemoteBus(**where, timeout=20) as third:
                assert third.read(8, 1) == [8]
        finally:
            done.set()
            for thread in threads:
                thread.join()
        assert one.read(4, 1) == two.read(4, 1) == polled[-1] == [4]
        one.pause(0.02)
        with RemoteBus(**where, timeout=20) as third:
            assert third.read(8, 1) == [8]


def test_the_driver_works_on_litexs_own_client_which_stays_usable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with started(PLAIN) as bench:
        server = Server(bench)
        client = RemoteClient(host="127.0.0.1", port=server.port, csr_csv=str(bench.folder/"csr.csv"))
        try:
            client.open()
            tracker = TrackerDriver(client, bench.csr_map)
            tracker.init()
            with server.lock:
                replay(bench, keys := np.arange(700))
            with tracker.snapshot() as snapshot:
                assert snapshot.read().items() == counted(keys)
            assert client.regs.tracker_events.read() == 700
        finally:
            client.close()
            server.stop()

# PCIe ---------------------------------------------------------------------------------------------

class CommPCIe(comm_pcie.CommPCIe):
    """LiteX's own, on plain memory of BAR0's usual size."""
    def __init__(self):
        self.debug, self.mmap = False, mmap.mmap(-1, 0x20000)

    def open(self):
        pass


@pytest.mark.parametrize("address", [0x8000_0000, 0xf002_0000, 0xf001_fffc])
def test_what_pcie_cannot_reach_is_an_error_and_harms_nothing(address):
    csr_map = CSRMap(registers={}, constants={"tracker_page_bar0_size": 0x20000}, regions={"csr": 0xf000_0000})
    with serve(CommPCIe()) as where, open_bus(csr_map, timeout=60, **where) as bus:
        with pytest.raises(LinkError, match=f"^PCIe cannot reach {address:#x}"):
            bus.read(address, 2)
        bus.write(0xf001_fff8, [5, 6])
        assert bus.read(0xf001_fff8, 2) == [5, 6]


@pytest.mark.parametrize("levels, cause", [("[none] integrity", "start it"), ("none [integrity]", "is locked down")])
def test_a_server_that_could_not_map_bar0_is_explained(tmp_path, monkeypatch, levels, cause):
    (tmp_path/"lockdown").write_text(f"{levels} confidentiality\n")
    monkeypatch.setattr("litex_conflation.host.links.bus._LOCKDOWN", tmp_path/"lockdown")
    with socket.socket() as closed, pytest.raises(LinkError, match=cause):
        closed.bind(("127.0.0.1", 0))
        RemoteBus(host="127.0.0.1", port=closed.getsockname()[1], bar0_size=2**20)
