# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Trains of packets from the simulated SoC, through LiteEth's own MAC, ARP, IP and UDP."""

import contextlib
import random
import socket
import struct
import subprocess
import sys
import time
import zlib

import numpy as np
import pytest
from litex.soc.interconnect.csr import CSRStatus, CSRStorage
from migen import If, Signal

from litex_conflation.cli.main import main
from litex_conflation.common import Config
from litex_conflation.host import CSRMap, Histogram, TrackerDriver
from litex_conflation.host.driver import open_bus
from litex_conflation.host.sequence import source_events
from litex_conflation.links import _trains
from litex_conflation.protocol import TOKEN_GATEWARE, State
from litex_conflation.sim.soc import Simulation, TrackerSoC, build_soc
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System
from test.helpers.network import Network
from test.helpers.packets import decode, items_in

pytestmark = pytest.mark.full

KEYS     = 2**14
PATIENCE = 120
SYSTEM   = System(Config(key_width=14, weight_width=21, schedule="0-6"), "onchip", with_frames=True, with_stream=True)
LONGEST  = 100_000 # The clocks of a train, in place of a second's.


def make_soc():
    soc, starved = TrackerSoC(SYSTEM, with_etherbone=True), CSRStatus(32, name="starved")
    wire, in_frame     = soc.ethphy.sink, Signal()
    soc.ethphy.starved = starved # The clocks in the middle of a frame without a byte. A real PHY cannot wait.
    soc.sync += [
        If(wire.valid & wire.ready, in_frame.eq(~wire.last)),
        If(in_frame & ~wire.valid, starved.status.eq(starved.status + 1)),
    ]
    server,         = (module for _, module in soc._submodules if isinstance(module, _trains.TrainServer))
    soc.ethphy.down = down = CSRStorage(name="down") # The stack takes no datagram, as while a PHY has no link.
    server.comb    += If(down.storage, server.source.valid.eq(0), server.fifo.source.ready.eq(0))
    return soc


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_trains, "_LONGEST_TRAIN", LONGEST/125e6)
        build = build_soc(make_soc, tmp_path_factory.mktemp("soc"))
    with temporary_spool() as spool, Simulation(build, plusargs=[spool.plusarg]) as board:
        board.spool, board.csr_map = spool, CSRMap.load(board.csr_csv)
        yield board


@pytest.fixture
def board(running):
    with running.connect(udp=True) as tracker:
        running.csr_map.write(tracker.bus, "tracker_source_control", 0)
        tracker.init(take_over=True)
        tracker.frames.discard()
    return running


def fill(board):
    weights = np.random.default_rng(0).integers(1, 256, KEYS)
    board.spool.fill([(np.arange(KEYS), weights)])
    with board.connect(udp=True) as tracker:
        Replay(tracker).start()
        Replay(tracker).wait()
    return weights


def request(board, token, *, tag=0, packets=0, period=0, tracker=None):
    """As docs/stream.md describes it."""
    fields = struct.pack("<4IQ3I", tracker or board.csr_map.regions["tracker_page"], token << 4, 0, 2**32 - 1, 0, tag,
        packets, period)
    return b"CNR1" + zlib.crc32(b"CNR1" + bytes(4) + fields).to_bytes(4, "little") + fields


@contextlib.contextmanager
def asker(board):
    with socket.socket(type=socket.SOCK_DGRAM) as host:
        host.settimeout(PATIENCE)
        host.connect(("127.0.0.1", board.port))
        yield host


def train(host):
    packets = [decode(host.recv(2048))]
    while packets[-1].ending != 2:
        packets.append(decode(host.recv(2048)))
    return packets


def until_idle(board, tracker):
    """A few more round trips let the last packets leave."""
    for _ in range(100_000):
        if not board.csr_map.read(tracker.bus, "tracker_stream_status") & 1:
            return [tracker.status() for _ in range(3)]
    pytest.fail("watchdog")


def unread(host):
    host.setblocking(False)
    packets = []
    with contextlib.suppress(BlockingIOError):
        while True:
            packets.append(decode(host.recv(2048)))
    host.settimeout(PATIENCE)
    return packets


def test_one_request_brings_a_train_whose_frames_have_no_pause(board):
    weights = fill(board)
    with board.connect() as tracker, tracker.snapshot() as snapshot, asker(board) as host:
        host.send(request(board, snapshot._token, tag=7))
        packets = train(host)
        assert items_in(packets) == dict(enumerate(weights.tolist())) and {each.tag for each in packets} == {7}
        assert board.csr_map.read(tracker.bus, "ethphy_starved") == 0


def test_only_a_sound_request_with_the_owners_token_is_answered(board):
    with board.connect() as tracker, asker(board) as host:
        Replay(tracker).snapshot_at(0)
        assert any(tracker.status().state == State.HELD for _ in range(100))
        host.send(request(board, TOKEN_GATEWARE)) # It owns the snapshot, but anyone knows that token.
        until_idle(board, tracker)
        with tracker.snapshot(take_over=True) as snapshot:
            good = request(board, snapshot._token)
            for bad in (request(board, snapshot._token ^ 1), request(board, snapshot._token, tracker=4), good[:-4],
                good + bytes(4), good[:-1] + b"\x01"):
                host.send(bad)
                until_idle(board, tracker)
            host.send(request(board, snapshot._token, tag=9))
            assert [each.tag for each in train(host)] == [9]


def test_each_packet_goes_to_the_port_that_asked_for_its_train(board):
    fill(board)
    with board.connect() as tracker, tracker.snapshot() as snapshot, asker(board) as first, asker(board) as second:
        first.send(request(board, snapshot._token, tag=1))
        first.recv(2048, socket.MSG_PEEK)
        second.send(request(board, snapshot._token ^ 1, tag=3))
        second.send(request(board, snapshot._token, tag=2, packets=3))
        assert [each.tag for each in train(second)] == [2]*3
        assert {each.tag for each in unread(first)} == {1}


def test_a_train_keeps_its_pace_and_ends_when_its_time_is_up(board):
    fill(board)
    with board.connect() as tracker, tracker.snapshot() as snapshot, asker(board) as host:
        host.send(request(board, snapshot._token, period=LONGEST//4 + 1000))
        host.recv(2048, socket.MSG_PEEK)
        until_idle(board, tracker)
        assert len(unread(host)) == 4


def test_a_link_that_is_down_gives_the_port_up_when_the_time_is_up(board):
    weights = fill(board)
    with board.connect() as tracker, tracker.snapshot() as snapshot, asker(board) as host:
        board.csr_map.write(tracker.bus, "ethphy_down", 1)
        host.send(request(board, snapshot._token, tag=1))
        assert any(board.csr_map.read(tracker.bus, "tracker_stream_status") & 1 for _ in range(1000))
        until_idle(board, tracker)
        board.csr_map.write(tracker.bus, "ethphy_down", 0)
        host.send(request(board, snapshot._token, tag=2))
        assert items_in([each for each in train(host) if each.tag == 2]) == dict(enumerate(weights.tolist()))


def test_the_host_goes_on_where_a_slow_train_has_ended(board, tmp_path):
    weights = fill(board)
    with Network(board.port) as network:
        assert main(["snapshot", "--udp", "--pace", "90", "--host", "127.0.0.1", "--port", str(network.port),
            "--csr-csv", str(board.csr_csv), "--timeout", str(PATIENCE), "--output", str(tmp_path/"h.npz")]) == 0
    periods = [struct.unpack("<I", each[-4:])[0] for each in network.requests if each.startswith(b"CNR1")]
    assert len(periods) >= 2 and set(periods) == {8*1090*125//90}
    assert np.array_equal(Histogram.load(tmp_path/"h.npz").to_numpy(), weights)

# A faulty network, and readers that are killed ----------------------------------------------------

def faulty(board, seed):
    """Etherbone's replies have no check of their own, and rely on the frame's. So only packets are damaged."""
    rng = random.Random(seed)

    def damage(reply):
        if not reply.startswith(b"CNF1") or rng.random() > 0.1:
            return [reply]
        flipped = (int.from_bytes(reply, "big") ^ 1 << rng.randrange(8192)).to_bytes(1024, "big")
        return [rng.choice([flipped, reply[:rng.randrange(1024)]])]

    return Network(board.port, faults=0.05, seed=seed, tamper=damage)


def start_the_source(board):
    with board.connect(udp=True) as tracker:
        for register, value in {"seed": 99, "count": 0, "mask": 0xfff, "pace": 15, "control": 1}.items():
            board.csr_map.write(tracker.bus, f"tracker_source_{register}", value)


def assert_add_up(folder):
    saved         = [Histogram.load(file) for file in sorted(folder.glob("*.npz"))]
    keys, weights = source_events(seed=99, count=saved[-1].info.events, key_width=14, weight_width=21, mask=0xfff)
    assert [each.info.start for each in saved] == [0, *(each.info.events for each in saved[:-1])]
    for each in saved:
        part = slice(each.info.start, each.info.events)
        assert np.array_equal(each.to_numpy(), np.bincount(keys[part], weights[part], KEYS))
    return saved


def run_reader(board, network, *words, killed_after=None):
    """It is killed once it has sent so many more datagrams. Returns how many it has sent."""
    before = len(network.requests)
    with subprocess.Popen([sys.executable, "-c", "import sys, litex_conflation.cli.main as m; sys.exit(m.main())",
        *map(str, words), "--udp", "--host", "127.0.0.1", "--port", str(network.port), "--csr-csv", board.csr_csv,
        "--timeout", str(PATIENCE)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as reader:
        deadline = time.monotonic() + 5*PATIENCE
        while reader.poll() is None and time.monotonic() < deadline and (
            killed_after is None or len(network.requests) < before + killed_after):
            time.sleep(0.002)
        reader.kill()
        assert killed_after is not None or reader.wait() == 0, reader.stderr.read()
    return len(network.requests) - before


def test_intervals_add_up(board, tmp_path):
    start_the_source(board)
    words, rng = ["snapshot", "--take-over", "--clear", "--log", tmp_path], random.Random(1)
    with faulty(board, 1) as network:
        length = run_reader(board, network, *words)
        for _ in range(12):
            run_reader(board, network, *words, killed_after=rng.randrange(length//3, length + 5))
        for _ in range(2):
            run_reader(board, network, *words)
    assert len(assert_add_up(tmp_path)) >= 3 and {"lost", "repeated", "delayed"} <= set(network.fates)
    assert sum(each.startswith(b"CNR1") for each in network.requests) > 15


def test_frames_add_up(board, tmp_path):
    start_the_source(board)
    words, rng = ["record", tmp_path, "--frame-events", 1500], random.Random(2)
    with faulty(board, 2) as network:
        for _ in range(8):
            run_reader(board, network, *words, killed_after=rng.randrange(40, 130))
        run_reader(board, network, "record", tmp_path, "--stop")
    assert len(assert_add_up(tmp_path)) >= 10 and any(each.startswith(b"CNR1") for each in network.requests)
    with open_bus(board.csr_map, host="127.0.0.1", port=board.port, timeout=PATIENCE, udp=True) as bus:
        assert TrackerDriver(bus, board.csr_map).frames.status().stored_words == 0
