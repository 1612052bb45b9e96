# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading over PCIe, through LiteX's own server and a window as large as the BAR0 of the VCU118's project."""

import contextlib
import re

import numpy as np
import pytest
from litex.tools.remote import comm_pcie

from litex_conflation.engines.log import LogConfig
from litex_conflation.host import CSRMap, LinkError, connect
from litex_conflation.protocol import PAGE_BYTES
from litex_conflation.sim.soc import Simulation, TrackerSoC, build_soc
from litex_conflation.sim.streams.spool import temporary_spool
from litex_conflation.sim.system import System
from test.helpers.boards import each_design, output, properties, text
from test.helpers.host import counted, serve
from test.helpers.soc import SOC_SYSTEM, replay

pcie = pytest.importorskip("test.helpers.pcie") # It needs LitePCIe.

pytestmark = pytest.mark.filterwarnings("ignore:setDaemon")

PATIENCE = 120
KEYS     = np.random.default_rng(0).integers(0, 4096, 1300) # More than a page of them differ.


def bar0_size(design="options"):
    """What the project asks of the vendor's IP, which takes only whole numbers."""
    settings = dict(re.findall(r"CONFIG\.pf0_bar0_(\w+) {(.*)}", text(design, "tcl")))
    return int(settings["size"])*{"Kilobytes": 2**10, "Megabytes": 2**20}[settings["scale"]]


class CommPCIe(comm_pcie.CommPCIe):
    """LiteX's own, on a file in place of the kernel's. Each word that it touches is passed on to `card`."""
    def __init__(self, folder, card):
        device = folder/"sys/bus/pci/devices/0000:01:00.0"
        device.mkdir(parents=True)
        (device/"enable").write_text("1")
        (device/"resource0").write_bytes(bytes(bar0_size()))
        super().__init__(str(device/"resource0"))
        self._card = card

    def read(self, offset, length, burst):
        super().write(offset, [self._card.read(offset + 4*n) for n in range(length)])
        return super().read(offset, length, burst)

    def write(self, offset, words):
        super().write(offset, words)
        for n, word in enumerate(super().read(offset, len(words))):
            self._card.write(offset + 4*n, word)


def assert_read_out(card, csr_csv, folder):
    end = CSRMap.load(csr_csv).regions["csr"] + bar0_size()
    with serve(CommPCIe(folder, card)) as where, connect(**where, csr_csv=csr_csv, link_timeout=PATIENCE) as tracker:
        with pytest.raises(LinkError, match=f"^PCIe cannot reach {end:#x}"):
            tracker.bus.read(end, 1)
        for expected in (counted(KEYS), []):
            with tracker.snapshot(clear=True) as snapshot:
                assert snapshot.read().items() == expected

# The project --------------------------------------------------------------------------------------

@each_design("options", full=["pcie", "pcie-log"])
def test_bar0_holds_the_registers_and_the_page(design):
    csr_map = CSRMap.load(output(design)/"csr.csv")
    offsets = [address - csr_map.regions["csr"] for address, _ in csr_map.registers.values()]
    offsets.append(csr_map.regions["tracker_page"] + PAGE_BYTES - 4 - csr_map.regions["csr"])
    assert min(offsets) >= 0 and max(offsets) < bar0_size(design) == csr_map.constants["tracker_page_bar0_size"]


def test_pins_are_those_of_a_public_design():
    """The VCU118 example of verilog-pcie, which also names this reference clock for the first four lanes' quad."""
    lanes = {"rx_p": "AA4 AB2 AC4 AD2", "rx_n": "AA3 AB1 AC3 AD1", "tx_p": "Y7 AB7 AD7 AF7", "tx_n": "Y6 AB6 AD6 AF6"}
    wired = {f"pcie_{name}[{n}]": pin for name, pins in lanes.items() for n, pin in enumerate(pins.split())}
    assert {pad: pin for pad, pin in properties("options", "LOC").items() if pad.startswith("pcie_")} == (
        wired | {"pcie_clk_p": "AC9", "pcie_clk_n": "AC8", "pcie_rst_n": "AM17"})


def test_without_the_flag_nothing_of_it_is_built():
    assert "pcie_" not in (text("ddr4", "v") + text("ddr4", "xdc") + text("ddr4", "tcl")).lower()

# Straight to the simulated SoC's bus --------------------------------------------------------------

class BusCard:
    """As LiteX's `add_pcie` does, it starts BAR0 at the CSRs."""
    def __init__(self, bus, csr_base):
        self._bus, self._base = bus, csr_base

    def read(self, offset):
        return self._bus.read(self._base + offset, 1)[0]

    def write(self, offset, word):
        self._bus.write(self._base + offset, [word])


def test_read_out(soc, tmp_path):
    replay(soc, KEYS)
    (tmp_path/"csr.csv").write_text(f"{soc.csr_csv.read_text()}constant,tracker_page_bar0_size,{bar0_size()},,\n")
    with soc.connect() as serial:
        assert_read_out(BusCard(serial.bus, CSRMap.load(soc.csr_csv).regions["csr"]), tmp_path/"csr.csv", tmp_path)

# Through LitePCIe's endpoint ----------------------------------------------------------------------

@pytest.mark.full
@pytest.mark.parametrize("system", [SOC_SYSTEM, System(LogConfig(key_width=12), "ideal")], ids=["conflation", "log"])
def test_read_out_through_litepcie(system, tmp_path):
    def make_soc():
        soc          = TrackerSoC(system)
        soc.pcie_phy = pcie.LinkPHY(soc.add_link("pcie"), bar0_size=bar0_size())
        soc.platform.add_false_path_constraints = lambda *_: None # A simulation has no constraints.
        soc.add_pcie(phy=soc.pcie_phy, with_msi=False)
        return soc

    with contextlib.ExitStack() as stack:
        spool     = stack.enter_context(temporary_spool())
        soc       = stack.enter_context(Simulation(build_soc(make_soc, tmp_path/"soc"), plusargs=[spool.plusarg]))
        soc.spool = spool
        replay(soc, KEYS)
        assert_read_out(stack.enter_context(pcie.RootComplex(soc.links["pcie"])), soc.csr_csv, tmp_path)
