# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The host's `--udp` against the simulated SoC, through LiteEth's own MAC, ARP, IP, UDP and Etherbone."""

import contextlib
import dataclasses
import itertools
import socket
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from liteeth.phy.mii import LiteEthPHYMII
from litex.build.generic_platform import Pins
from litex.tools.remote.comm_udp import CommUDP
from migen import ClockDomain, ClockSignal, Record, ResetInserter, run_simulation

from litex_conflation import protocol
from litex_conflation.cli.main import main
from litex_conflation.common import Config
from litex_conflation.engines.log import LogConfig
from litex_conflation.host import BusyError, CSRMap, Histogram, LinkError, TrackerDriver, connect
from litex_conflation.host.driver import open_bus
from litex_conflation.host.links._etherbone import EtherboneSocket
from litex_conflation.links._etherbone import _OrderedWriter, add_etherbone
from litex_conflation.protocol import Command, State
from litex_conflation.sim.soc import Simulation, TrackerSoC, build_soc, build_system
from litex_conflation.sim.soc._ethernet import SOC_IP, Bridge, LinkPHY
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System
from test.helpers.host import serve
from test.helpers.manual import commands
from test.helpers.network import Cable, Network, record_of

KEYS     = 2**12
PATIENCE = 120
# With weights, no total gives a wrong word away. cli/test_sim_serve.py asks `sim` for the same build.
SYSTEM   = System(Config(key_width=12, weight_width=21, queue="fabric", schedule="0-6"), "onchip")

needs_another_loopback_address = pytest.mark.skipif(sys.platform != "linux", reason="uses 127.0.0.2")


@contextlib.contextmanager
def booted(build):
    with temporary_spool() as spool, Simulation(build, plusargs=[spool.plusarg]) as simulation:
        simulation.spool   = spool
        simulation.csr_map = CSRMap.load(simulation.csr_csv)
        yield simulation


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with booted(build_system(SYSTEM, tmp_path_factory.mktemp("soc"), flags=["--with-etherbone"])) as simulation:
        yield simulation


@pytest.fixture
def board(running):
    with running.connect(udp=True) as tracker:
        tracker.init(take_over=True)
    return running


@pytest.fixture
def no_repetitions(monkeypatch):
    """Keeps a busy computer from looking like a network that loses datagrams."""
    monkeypatch.setattr("litex_conflation.host.links._etherbone._LEAST_PATIENCE", PATIENCE)


@contextlib.contextmanager
def through(network, csr_map, **options):
    with open_bus(csr_map, host=network.host, port=network.port, timeout=PATIENCE, udp=True, **options) as bus:
        yield TrackerDriver(bus, csr_map, timeout=PATIENCE)


def as_stock(csr_map):
    """As if the SoC had been built with LiteX's own `add_etherbone`."""
    def without(table):
        return {name: value for name, value in table.items() if not name.startswith("etherbone_")}
    return dataclasses.replace(csr_map, registers=without(csr_map.registers), constants=without(csr_map.constants))


def count(board, keys, weights=None):
    """Send these events to the tracker. Returns their histogram."""
    weights = np.ones(len(keys), np.int64) if weights is None else weights
    board.spool.fill([(np.asarray(keys), weights)])
    with board.connect(udp=True) as tracker:
        Replay(tracker).start()
        Replay(tracker).wait()
    return np.bincount(keys, weights, KEYS)


def read(tracker, **options):
    with tracker.snapshot(**options) as snapshot:
        return snapshot.read().to_numpy()


def burst_request(tag, addresses):
    header = bytes.fromhex("4e6f1044 00000000 000f00") + bytes([len(addresses)])
    return header + np.array([tag, *addresses], ">u4").tobytes()


def resend(board, datagrams):
    """Deliver old datagrams once more, each with time to take effect. Returns the tracker's status after that."""
    with socket.socket(type=socket.SOCK_DGRAM) as sender, board.connect() as tracker:
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", board.port))
            assert any(tracker.status().state in (State.COUNTING, State.HELD) for _ in range(1000))
        return tracker.status()

# Round trips --------------------------------------------------------------------------------------

@pytest.mark.parametrize("weight, planes", [(1, 1), (2**20, 2)])
def test_a_dense_read_out_takes_one_round_trip_for_200_words(board, no_repetitions, weight, planes):
    """A round trip is any datagram that asks for a reply, and only the counters' own words count."""
    expected = count(board, np.arange(KEYS), np.full(KEYS, weight))
    with Network(board.port) as network, through(network, board.csr_map) as tracker, tracker.snapshot() as snapshot:
        snapshot.top(1, last=0) # The driver expects the planes of the page before.
        before = tracker.bus.round_trips
        assert np.array_equal(snapshot.read().to_numpy(), expected)
        assert tracker.bus.round_trips == sum(bool(record_of(request).rcount) for request in network.requests)
        assert 200*(tracker.bus.round_trips - before) <= planes*KEYS


def test_so_does_one_in_which_a_third_of_the_keys_have_no_count(board, no_repetitions):
    """From its second page on. The first shows how many keys a page should span."""
    keys = np.flatnonzero(np.random.default_rng(4).random(KEYS) < 2/3)
    count(board, np.tile(keys, 2))
    with board.connect(udp=True) as tracker, tracker.snapshot() as snapshot:
        pages  = snapshot.pages()
        found  = [next(pages)[0]]
        before = tracker.bus.round_trips
        found += [next(pages)[0], next(pages)[0]]
        assert 200*(tracker.bus.round_trips - before) <= len(found[1]) + len(found[2])
        assert np.array_equal(np.concatenate(found + [page[0] for page in pages]), keys)


@pytest.mark.full
def test_a_short_page_cuts_no_dense_range_short(tmp_path):
    system = dataclasses.replace(SYSTEM, config=dataclasses.replace(SYSTEM.config, page_entries=200))
    with booted(build_system(system, tmp_path, flags=["--with-etherbone"])) as board:
        expected = count(board, np.arange(KEYS), np.arange(KEYS) + 1)
        with board.connect(udp=True) as tracker:
            assert np.array_equal(read(tracker), expected)
        assert board.csr_map.constants["tracker_page_entries"] == 200


def test_dense_and_sparse_stretches_with_small_and_large_counts(board):
    rng       = np.random.default_rng(1)
    stretches = [np.arange(0, 950, 2), [1], np.arange(950, 2800), rng.integers(2800, 3500, 50), np.arange(3500, KEYS)]
    keys      = np.concatenate([*stretches*2, [2500]])
    expected  = count(board, keys, np.where(keys == 2500, 2**20, rng.integers(1, 100, len(keys))))
    with board.connect(udp=True) as tracker, tracker.snapshot() as snapshot:
        for first, last, lowest in [(0, KEYS - 1, 1), (950, 1899, 1), (950, 1900, 1), (2500, 3999, 1), (0, 4000, 20)]:
            assert snapshot.read(first=first, last=last, min_count=lowest).items() == [
                (key, expected[key]) for key in range(first, last + 1) if expected[key] >= lowest]


def test_a_word_that_was_read_before_the_scan_wrote_it_is_read_again(board, no_repetitions):
    expected, bursts = count(board, np.arange(KEYS)), itertools.count()

    def make_stale(reply): # It has the right key, and the count of another snapshot.
        return [reply[:-3] + b"\x01" + reply[-2:] if len(reply) > 1000 and next(bursts) == 1 else reply]

    with Network(board.port, tamper=make_stale) as network, through(network, board.csr_map) as tracker:
        assert np.array_equal(read(tracker), expected)


def test_a_dense_read_out_notices_a_take_over(board):
    count(board, np.arange(KEYS))
    with board.connect(udp=True) as tracker, board.connect(udp=True) as rival, tracker.snapshot() as snapshot:
        next(pages := snapshot.pages())
        assert rival.release()
        with pytest.raises(BusyError):
            next(pages)

# A faulty network ---------------------------------------------------------------------------------

def assert_intervals_add_up(board, seed):
    """Three streams are started through that network too. A snapshot follows each at once, and one more the last."""
    rng           = np.random.default_rng(seed)
    keys, weights = rng.integers(0, KEYS, 60_000), rng.integers(1, 1000, 60_000)
    streams, end  = zip(np.split(keys, 3), np.split(weights, 3), strict=True), 0
    with Network(board.port, faults=0.1, seed=seed) as network, through(network, board.csr_map) as tracker:
        for interval in range(4):
            if interval:
                Replay(tracker).wait()
            if stream := next(streams, None):
                board.spool.fill([stream])
                Replay(tracker).start()
            with tracker.snapshot(clear=True) as snapshot:
                assert (snapshot.start, snapshot.info.interval) == (end, interval)
                part, end = slice(end, snapshot.events), snapshot.events
                assert np.array_equal(snapshot.read().to_numpy(), np.bincount(keys[part], weights[part], KEYS))
    assert end == len(keys) and {"lost", "repeated", "delayed"} <= set(network.fates)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.full) for seed in range(1, 6))])
def test_intervals_add_up_when_datagrams_are_lost_repeated_and_reordered(board, seed):
    assert_intervals_add_up(board, seed)


@pytest.mark.full
def test_so_do_the_intervals_and_frames_of_the_log_engine_on_the_artys_memory(tmp_path):
    system = System(LogConfig(key_width=12, weight_width=10), "ddr3", with_frames=True)
    keys   = np.random.default_rng(7).integers(0, KEYS, 7000)
    with booted(build_system(system, tmp_path, flags=["--with-etherbone"])) as board:
        assert_intervals_add_up(board, seed=6)
        with Network(board.port, faults=0.1, seed=7) as network, through(network, board.csr_map) as tracker:
            tracker.frames.start(events=2000)
            count(board, keys)
            tracker.frames.stop()
            frames = [frame for frame in tracker.frames if frame.total]
    ends = np.cumsum([frame.info.event_count for frame in frames]) # The later ones come too fast, and grow.
    assert (ends[0], ends[-1]) == (2000, len(keys))
    for frame, part in zip(frames, np.split(keys, ends[:-1]), strict=True):
        assert np.array_equal(frame.to_numpy(), np.bincount(part, minlength=KEYS))


@pytest.mark.full
def test_so_do_they_through_the_artys_phy_at_100_mbit(tmp_path):
    """Unlike `sim`'s own, this PHY cannot wait, and its clocks are not those of the SoC."""
    def make_soc():
        soc  = TrackerSoC(SYSTEM)
        pads = Record([("rx_dv", 1), ("rx_data", 4), ("tx_en", 1), ("tx_data", 4)], name="mii")
        soc.clocks["mii"] = 25e6
        soc.cd_mii = ClockDomain("mii", reset_less=True)
        soc.comb  += soc.cd_mii.clk.eq(soc._add_pads("mii_clk", Pins(1)))
        soc.ethphy = LiteEthPHYMII(SimpleNamespace(rx=ClockSignal("mii"), tx=ClockSignal("mii")), pads)
        soc.cable  = Cable(soc.add_link("etherbone"), pads)
        add_etherbone(soc, soc.ethphy, ip_address=SOC_IP, with_timing_constraints=False)
        return soc

    with booted(build_soc(make_soc, tmp_path)) as board:
        assert_intervals_add_up(board, seed=8)


def test_every_write_happens_once_and_in_order(board):
    """The core counts the commands that it refuses. The last write is confirmed by closing."""
    csr_map = board.csr_map
    with board.connect(udp=True) as tracker:
        before = tracker.status().refused
        with Network(board.port, faults=0.15) as network, through(network, csr_map) as writer:
            for number in range(20):
                csr_map.write(writer.bus, "tracker_command", protocol.pack("command", opcode=Command.SCAN, token=999))
                csr_map.write(writer.bus, "ctrl_scratch", number)
        assert (tracker.status().refused - before, csr_map.read(tracker.bus, "ctrl_scratch")) == (20, 19)


def test_a_write_that_resets_the_soc_is_not_done_again():
    writer, written = ResetInserter()(_OrderedWriter()), []
    writer.comb += writer.bus.ack.eq(writer.bus.stb)
    writer.sync += writer.reset.eq(writer.bus.ack)

    def host():
        for clock in range(30):
            yield [writer.data.storage.eq(clock//10), writer.ticket.storage.eq(5), writer.ticket.re.eq(clock % 10 == 1)]
            yield
            if (yield writer.bus.stb):
                written.append((yield writer.bus.dat_w))
        assert (yield writer.latest.status) == 5

    run_simulation(writer, host())
    assert written == [0]


@pytest.mark.parametrize("with_writer", [True, False])
def test_old_commands_that_arrive_again_lose_counts_only_without_the_ordered_writer(board, with_writer):
    csr_map = board.csr_map if with_writer else as_stock(board.csr_map)
    with Network(board.port) as network, through(network, csr_map) as tracker:
        tracker.init()
        read(tracker, clear=True)
    expected = count(board, [1, 2, 3])
    status   = resend(board, [request for request in network.requests if record_of(request).wcount])
    with board.connect(udp=True) as tracker:
        assert np.array_equal(read(tracker, take_over=True), expected) == with_writer
    assert not (with_writer and status.held)


def test_a_stock_etherbone_is_read_in_short_bursts_and_with_plain_writes(board):
    expected = count(board, np.random.default_rng(2).integers(0, KEYS, 300))
    with Network(board.port, faults=0.03) as network, through(network, as_stock(board.csr_map)) as tracker:
        assert np.array_equal(read(tracker, clear=True), expected)
    records = list(map(record_of, network.requests))
    assert max(record.rcount for record in records) == 15
    assert board.csr_map.register("tracker_command").address in {r.writes.base_addr for r in records if r.wcount}


@pytest.mark.full
def test_the_etherbone_that_litex_adds_by_default(tmp_path):
    """It has a buffer of 16 words and no ordered writer, and csr.csv says nothing of it."""
    def make_soc():
        soc        = TrackerSoC(SYSTEM)
        soc.ethphy = LinkPHY(soc.add_link("etherbone"))
        soc.add_etherbone(phy=soc.ethphy, ip_address=SOC_IP, with_timing_constraints=False)
        return soc

    with booted(build_soc(make_soc, tmp_path)) as board:
        expected = count(board, np.random.default_rng(3).integers(0, KEYS, 20_000))
        with Network(board.port, host="127.0.0.2", faults=0.05) as network, through(network, board.csr_map) as tracker:
            assert np.array_equal(read(tracker, clear=True), expected)


def test_a_late_reply_is_not_taken_for_the_next(board, no_repetitions):
    """Before each reply, the one before it comes again. It has the same length, and is from the same address."""
    replies = []

    def with_the_last(reply):
        replies.append(reply)
        return replies[-2:]

    with Network(board.port, tamper=with_the_last) as network, through(network, board.csr_map) as tracker:
        for number in range(5):
            board.csr_map.write(tracker.bus, "ctrl_scratch", number)
            assert board.csr_map.read(tracker.bus, "ctrl_scratch") == number


def test_bursts_that_follow_each_other_closely_get_their_own_replies(board):
    """As when the network repeats one. LiteEth's buffers are then full."""
    rom = board.csr_map.regions["rom"]
    with board.connect() as tracker:
        words = np.array(tracker.bus.read(rom, 260), ">u4")
    with socket.socket(type=socket.SOCK_DGRAM) as host:
        host.settimeout(PATIENCE)
        host.connect(("127.0.0.1", board.port))
        for tag in range(5):
            host.send(burst_request(tag, rom + 4*np.arange(tag, tag + 255)))
        for tag in range(5):
            assert host.recv(2048)[12:] == tag.to_bytes(4, "big") + words[tag:tag + 255].tobytes()


def flipped(data, bit):
    return (int.from_bytes(data, "little") ^ 1 << bit).to_bytes(len(data), "little")


def exchange(board, *requests):
    """Send these and then a plain read. Returns the replies that come before that read's."""
    with socket.socket(type=socket.SOCK_DGRAM) as host:
        host.settimeout(PATIENCE)
        host.connect(("127.0.0.1", board.port))
        for request in (*requests, burst_request(0x7a6, [board.csr_map.regions["rom"]])):
            host.send(request)
        replies = iter(lambda: host.recv(2048), None)
        return list(itertools.takewhile(lambda reply: reply[12:16] != (0x7a6).to_bytes(4, "big"), replies))


def scan_request(board):
    """The datagram with which the host would now send a SCAN, which is one bit from an INIT."""
    with board.connect(udp=True) as tracker:
        latest = board.csr_map.read(tracker.bus, "etherbone_writer_latest")
    with socket.socket(type=socket.SOCK_DGRAM) as catcher:
        catcher.bind(("127.0.0.1", 0))
        with contextlib.closing(EtherboneSocket(*catcher.getsockname())) as link:
            link.write(board.csr_map.register("etherbone_writer_address").address, [
                board.csr_map.register("tracker_command").address,
                protocol.pack("command", opcode=Command.SCAN, token=999), latest, latest ^ 1])
        return catcher.recv(2048)


def commands_seen(board):
    with board.connect(udp=True) as tracker:
        return tracker.status().run, tracker.status().refused


def test_a_write_with_any_one_bit_flipped_is_dropped(board):
    """Each comes in a frame with a right CRC, as from a switch. The core counts the SCAN when it refuses it."""
    (run, refused), request = commands_seen(board), scan_request(board)
    for first in range(0, 8*len(request), 8):
        assert exchange(board, *(flipped(request, bit) for bit in range(first, first + 8))) == []
    assert commands_seen(board) == (run, refused)
    exchange(board, request)
    assert commands_seen(board) == (run, refused + 1)


def test_a_released_hosts_write_has_no_check_but_is_dropped_if_its_frame_is_damaged(board, monkeypatch):
    (run, refused), request = commands_seen(board), scan_request(board)
    request, send           = request[:4] + bytes(4) + request[8:], Bridge._send

    def send_as_an_init(bridge, target, kind, packet):
        send(bridge, target, kind, packet)
        if packet.endswith(request):
            bridge._outgoing[-2*(4 + 9)] ^= Command.SCAN ^ Command.INIT # Before the CRC and two tickets.

    with monkeypatch.context() as patch:
        patch.setattr(Bridge, "_send", send_as_an_init)
        exchange(board, request)
    assert commands_seen(board) == (run, refused)
    exchange(board, request)
    assert commands_seen(board) == (run, refused + 1)


def test_a_datagram_of_an_impossible_length_is_dropped(board):
    request = burst_request(1, [0]*255)
    assert exchange(board, request + bytes(400), request[:4]) == []


def test_bursts_that_are_repeated_before_the_arp_reply_do_not_hold_it_up(running, monkeypatch):
    """A simulation that has just started knows no address, and its first reply waits for one."""
    deliver, send, sent, asked = Bridge._deliver, Bridge._send, [], []

    def answer_late(bridge, *frame):
        if frame[1] == b"\x08\x06":
            asked.append(frame)
        if frame[1] != b"\x08\x06" or len(sent) >= 8:
            deliver(bridge, *frame)

    def send_and_then_answer(bridge, *frame):
        send(bridge, *frame)
        sent.append(frame)
        if len(sent) == 8 and asked:
            deliver(bridge, *asked[0])

    monkeypatch.setattr(Bridge, "_deliver", answer_late)
    monkeypatch.setattr(Bridge, "_send", send_and_then_answer)
    with booted(running.build) as board, socket.socket(type=socket.SOCK_DGRAM) as host:
        host.settimeout(PATIENCE)
        host.connect(("127.0.0.1", board.port))
        for tag in range(8):
            host.send(burst_request(tag, [board.csr_map.regions["rom"]]*255))
        assert host.recv(2048)[12:16] == bytes(4) and len(asked) == 1 # The very first request was answered.
        with board.connect(udp=True) as tracker:
            assert tracker.status().memory_ready

# Connecting ---------------------------------------------------------------------------------------

@needs_another_loopback_address
def test_the_host_listens_on_the_boards_port_number_and_only_one_can(board, tmp_path):
    expected = count(board, [5, 5, 4095])
    with Network(board.port, host="127.0.0.2") as network:
        options = ["--udp", "--host", network.host, "--port", str(network.port), "--csr-csv", str(board.csr_csv)]
        assert main(["status", *options]) == 0
        assert main(["snapshot", *options, "--burst", "1", "--output", str(tmp_path/"h.npz")]) == 0
        with through(network, board.csr_map), pytest.raises(LinkError, match="another program has open"):
            open_bus(board.csr_map, host=network.host, port=network.port, timeout=PATIENCE, udp=True)
    assert np.array_equal(Histogram.load(tmp_path/"h.npz").to_numpy(), expected)


@pytest.mark.filterwarnings("ignore:setDaemon")
def test_litex_server_still_reaches_the_board_over_udp(board):
    expected, comm = count(board, [7, 7, 9]), CommUDP("127.0.0.1", board.port)
    with socket.socket(type=socket.SOCK_DGRAM) as comm.socket: # Its own would listen on every interface.
        comm.socket.bind(("127.0.0.1", 0))
        comm.socket.settimeout(PATIENCE)
        assert comm.probe("127.0.0.1", board.port)
        with serve(comm) as where, connect(**where, csr_csv=board.csr_csv, link_timeout=PATIENCE) as tracker:
            assert np.array_equal(read(tracker, clear=True), expected)


def test_the_manuals_commands(board, tmp_path, monkeypatch):
    """The last of an option counts, so they go to the simulation."""
    monkeypatch.chdir(tmp_path)
    expected = count(board, [4, 4, 6])
    for words in (words for page in ("links", "boards") for words in commands(f"docs/{page}.md") if "--udp" in words):
        assert main([*words, "--host", "127.0.0.1", "--port", str(board.port), "--csr-csv", str(board.csr_csv)]) == 0
    assert np.array_equal(Histogram.load("h.npz").to_numpy(), expected)


def test_a_silent_board_is_an_error_from_then_on(running):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        port = silent.getsockname()[1]
        with open_bus(running.csr_map, host="127.0.0.1", port=port, timeout=0.1, udp=True) as bus:
            for access in (lambda: bus.read(0, 1), lambda: bus.write(0, [1])):
                with pytest.raises(LinkError, match=f"^no reply from Etherbone at 127.0.0.1:{port} within 0.1 s"):
                    access()


def test_a_closed_port_is_an_error(running):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        taken.connect(taken.getsockname()) # It now refuses every other sender.
        with pytest.raises(LinkError, match="^cannot reach Etherbone at .*refused"), connect(host="127.0.0.1",
            port=taken.getsockname()[1], csr_csv=running.csr_csv, udp=True):
            pass


@pytest.mark.parametrize("flags, cause", [("--burst 256", "a burst"), ("--burst 0", "a burst"), ("--port 0", "port")])
def test_bad_options(running, capsys, flags, cause):
    assert main(["top", "--udp", "--port", str(running.port), "--csr-csv", str(running.csr_csv), *flags.split()]) == 2
    assert f"{cause} must be a whole number" in capsys.readouterr().err
