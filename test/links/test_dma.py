# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The host's `--litepcie`, through LitePCIe's real endpoint and DMA, and a model of its kernel driver."""

import contextlib
import fcntl
import shutil
import time

import numpy as np
import pytest

from litex_conflation.cli.main import main
from litex_conflation.common import Config
from litex_conflation.host import CSRMap, Histogram, LinkError, connect
from litex_conflation.links import add_pcie_stream
from litex_conflation.links._pcie import write_pcie_driver
from litex_conflation.sim.soc import Simulation, TrackerSoC, build_soc
from litex_conflation.sim.streams.replay import Replay
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System
from test.helpers.boards import output

pcie = pytest.importorskip("test.helpers.pcie") # It needs LitePCIe.

pytestmark = pytest.mark.full

KEYS   = 2**15
SYSTEM = System(Config(key_width=15, weight_width=32, schedule="0-6"), "onchip", with_frames=True, with_stream=True)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    def make_soc():
        soc          = TrackerSoC(SYSTEM)
        soc.pcie_phy = pcie.LinkPHY(soc.add_link("pcie"), bar0_size=2**20)
        soc.platform.add_false_path_constraints = lambda *_: None # A simulation has no constraints.
        soc.add_pcie(phy=soc.pcie_phy, ndmas=1)
        add_pcie_stream(soc)
        socs.append(soc)
        return soc

    folder, socs = tmp_path_factory.mktemp("soc"), []
    build        = build_soc(make_soc, folder)
    write_pcie_driver(socs[0], folder/"driver")
    with contextlib.ExitStack() as stack:
        spool = stack.enter_context(temporary_spool())
        board = stack.enter_context(Simulation(build, plusargs=[spool.plusarg]))
        root  = stack.enter_context(pcie.RootComplex(board.links["pcie"]))
        board.spool, board.device = spool, folder/"litepcie0"
        board.kernel              = pcie.KernelDriver(board.device, root, pcie.driver_facts(folder/"driver"))
        yield board


@pytest.fixture
def board(running, monkeypatch):
    monkeypatch.setattr(fcntl, "ioctl", running.kernel.ioctl)
    with opened(running) as tracker:
        tracker.init(take_over=True)
    yield running
    running.kernel.release()


@contextlib.contextmanager
def opened(board):
    with connect(csr_csv=board.csr_csv, litepcie=board.device, timeout=pcie.PATIENCE) as tracker:
        yield tracker


def fill(board, tracker, seed=0):
    weights = np.random.default_rng(seed).integers(2**32, size=KEYS)
    board.spool.fill([(np.arange(KEYS), weights)])
    Replay(tracker).start()
    Replay(tracker).wait()
    return weights


def test_snapshots_are_exact_as_the_buffers_come_round(board):
    """No snapshot fills the 32 buffers after which the driver would tell of them."""
    with opened(board) as tracker:
        for seed in range(16):
            weights = fill(board, tracker, seed)
            with tracker.snapshot(clear=True) as snapshot:
                assert np.array_equal(snapshot.read().to_numpy(), weights)
    assert board.kernel.written > 2**21


def test_a_second_program_reads_the_page_while_the_first_has_the_dma(board):
    with opened(board) as first, opened(board) as second:
        weights = fill(board, first)
        for tracker in (first, second):
            before = board.kernel.written
            with tracker.snapshot() as snapshot:
                assert np.array_equal(snapshot.read(last=299).to_numpy(), weights[:300])
            assert (board.kernel.written > before) == (tracker is first)


def test_a_reader_that_dies_in_a_train_leaves_nothing_askew(board, tmp_path):
    with opened(board) as tracker:
        weights, before = fill(board, tracker), board.kernel.written
        snapshot = (held := tracker.snapshot()).__enter__()
        assert tracker.bus.packet_room("tracker")
        for register, value in {"first": 0, "last": KEYS - 1, "packets": 0, "send": snapshot._token << 4}.items():
            tracker.csr_map.write(tracker.bus, f"tracker_stream_{register}", value)
        deadline = time.monotonic() + pcie.PATIENCE
        while board.kernel.written < before + 3000:
            assert time.monotonic() < deadline
            time.sleep(0.001)
    board.kernel.release()
    assert main(["snapshot", "--take-over", "--litepcie", str(board.device), "--csr-csv", str(board.csr_csv),
        "--output", str(tmp_path/"h.npz")]) == 0
    assert np.array_equal(Histogram.load(tmp_path/"h.npz").to_numpy(), weights)
    del held


def test_frames(board, tmp_path):
    with opened(board) as tracker:
        tracker.frames.start(events=9000)
        weights, before = fill(board, tracker), board.kernel.written
    assert main(["record", str(tmp_path), "--stop", "--litepcie", str(board.device), "--csr-csv",
        str(board.csr_csv)]) == 0
    assert np.array_equal(sum(Histogram.load(file).to_numpy() for file in tmp_path.iterdir()), weights)
    assert board.kernel.written > before + 4*KEYS


def test_an_address_outside_bar0_never_reaches_the_driver(board):
    with opened(board) as tracker, pytest.raises(LinkError, match="outside BAR0"):
        tracker.bus.read(tracker.csr_map.regions["csr"] + 2**20 - 4, 2)


def test_the_vcu118s_registers_are_where_the_driver_expects_them(tmp_path):
    shutil.copytree(output("stream")/"driver", tmp_path, dirs_exist_ok=True)
    facts, csr_map = pcie.driver_facts(tmp_path), CSRMap.load(output("stream")/"csr.csv")
    assert facts["CSR_BASE"] == csr_map.regions["csr"] and "tracker_pcie_stream" in csr_map.constants
    for name, register in {"WRITER_ENABLE": "writer_enable", "WRITER_TABLE_VALUE": "writer_table_value",
        "WRITER_TABLE_FLUSH": "writer_table_reset", "LOOPBACK_ENABLE": "loopback_enable"}.items():
        address = facts["CSR_PCIE_DMA0_BASE"] + facts[f"PCIE_DMA_{name}_OFFSET"]
        assert address == csr_map.register(f"pcie_dma0_{register}").address
