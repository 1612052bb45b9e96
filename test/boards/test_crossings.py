# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""No signal of the tracker crosses clocks outside a synchroniser or an asynchronous FIFO."""

import re

import pytest
from litex.build.xilinx.common import xilinx_special_overrides
from litex.gen.fhdl.verilog import convert
from litex.soc.interconnect import stream
from migen import Cat, ClockDomain, ClockDomainsRenamer, If, Memory, Module, Signal
from migen.genlib.cdc import GrayCounter, MultiReg
from migen.genlib.fifo import AsyncFIFO
from migen.genlib.resetsync import AsyncResetSynchronizer

from litex_conflation.common import ToolError
from litex_conflation.toolchain.netlist import Netlist
from test.helpers.boards import each_design, module_of, netlist_of
from test.helpers.crossings import Crossings, elaborate

pytestmark = pytest.mark.full # It needs Yosys.

CLOCKS = ["sys_clk", "event_clk", "rldram3_clk"]

# The tracker --------------------------------------------------------------------------------------

def test_tracker_with_rldram3_and_source():
    crossings = Crossings(netlist_of("rldram3"), CLOCKS)
    assert crossings.faults == []
    assert crossings.fifos >= 8*4 # For each channel: its backlog, reads, writes and replies.
    assert crossings.pairs == {(a, b) for other in CLOCKS[1:] for a, b in [("sys_clk", other), (other, "sys_clk")]}


@pytest.mark.parametrize("design", ["ddr4", "log"])
def test_tracker_with_ddr4_and_source(design):
    crossings = Crossings(netlist_of(design), CLOCKS[:2])
    # The reset generator of litex-boards samples IDELAYCTRL's ready flag as it is.
    assert [fault for fault in crossings.faults if "ic_ready" not in fault.split()[0]] == []
    assert crossings.fifos >= 8


@each_design("pcie", "pcie-log")
def test_tracker_with_pcie(design):
    netlist   = netlist_of(design)
    crossings = Crossings(netlist, [*CLOCKS[:2], "pcie_clk"])
    ip,       = (cell["connections"] for cell in netlist.cells.values() if cell["type"] == "pcie_support")
    # LitePCIe brings the link's state into its status registers through a synchroniser for each bit.
    state = {netlist.names[net].partition("[")[0] for pin, nets in ip.items() for net in nets
        if re.fullmatch(r"cfg_(phy_link_.*|ltssm_state|negotiated_width|current_speed|max_.*|function_status)"
            "|cfg_interrupt_msi_enable|user_lnk_up", pin)}
    assert [fault for fault in crossings.faults if "ic_ready" not in fault.split()[0]
        and not (fault.split()[0] in state and fault.endswith("_regs0 (sys_clk)"))] == []
    assert {("sys_clk", "pcie_clk"), ("pcie_clk", "sys_clk")} < crossings.pairs


@each_design("arty", "arty-log", "arty-hash")
def test_tracker_with_etherbone(design):
    crossings = Crossings(netlist_of(design), ["sys_clk", "eth_rx_clk", "eth_tx_clk"])
    # The PHY drives these pads from the clock that samples them.
    assert [fault for fault in crossings.faults if not re.fullmatch(r"eth_rx_(dv|data) .*\(eth_rx_clk\)", fault)] == []
    assert crossings.fifos >= 2


def test_tracker_with_a_synchroniser_cut_out():
    module  = module_of("rldram3")
    netlist = Netlist(module)
    flag,   = next(nets for name, nets in netlist.nets.items() if name.endswith("rld3_init_calib_complete"))
    first,  = (cell for cell in netlist.cells.values() if cell["connections"].get("D") == [flag])
    second, = (cell for cell in netlist.cells.values() if cell["connections"].get("D") == first["connections"]["Q"])
    second["connections"]["D"] = [flag]
    faults = Crossings(Netlist(module), CLOCKS).faults
    assert faults
    assert all("calib_complete (rldram3_clk) reaches" in fault and fault.endswith("(sys_clk)") for fault in faults)

# The checker --------------------------------------------------------------------------------------

class Zoo(Module):
    """Ways from the clock `a` into clocks of their own, which are named after them."""
    SAFE   = ("flag", "gray", "fifo", "buffered_fifo", "reset")
    UNSAFE = ("bare", "one_stage", "logic_first", "tapped", "binary", "gray_by_two", "ram", "overrun_fifo",
        "enable", "bare_reset", "pad")

    def __init__(self):
        self.ios = set()
        self._domain("a")
        for name in self.SAFE + self.UNSAFE:
            self._count = Signal(4)
            self.sync.a += self._count.eq(self._count + 1)
            result       = getattr(self, f"_{name}")(self._domain(name), getattr(self.sync, name))
            self.comb   += self._port(4).eq(result)

    def _port(self, width):
        self.ios.add(port := Signal(width))
        return port

    def _domain(self, name):
        domain = ClockDomain(name, reset_less="reset" not in name)
        self.clock_domains += domain
        self.ios.add(domain.clk)
        return domain

    def _synchronised(self, value, domain, stages=2):
        self.specials += MultiReg(value, arrived := Signal(len(value)), domain.name, stages)
        return arrived

    def _sampled(self, value, sync):
        sync += (sample := Signal(len(value))).eq(value)
        return sample

    def _flag(self, domain, sync):
        return self._synchronised(self._count[3], domain)

    def _gray(self, domain, sync):
        counter = GrayCounter(4)
        self.submodules += ClockDomainsRenamer("a")(counter)
        self.comb       += counter.ce.eq(self._count[0])
        return self._synchronised(counter.q, domain)

    def _fifo(self, domain, sync, *, buffered=False):
        fifo = stream.ClockDomainCrossing([("data", 4)], "a", domain.name, 8, buffered)
        self.submodules += fifo
        self.comb += [fifo.sink.valid.eq(self._count[0]), fifo.sink.data.eq(self._count), fifo.source.ready.eq(1)]
        return self._sampled(fifo.source.data, sync)

    def _buffered_fifo(self, domain, sync):
        return self._fifo(domain, sync, buffered=True)

    def _reset(self, domain, sync):
        self.specials += AsyncResetSynchronizer(domain, self._count[3])
        sync += (toggle := Signal()).eq(~toggle)
        return toggle

    def _bare(self, domain, sync):
        return self._sampled(self._count[0] ^ self._count[1], sync)

    def _one_stage(self, domain, sync):
        return self._synchronised(self._count[3], domain, stages=1)

    def _logic_first(self, domain, sync):
        return self._synchronised(self._count[3] & self._count[2], domain)

    def _tapped(self, domain, sync):
        first = self._sampled(self._count[3], sync)
        return Cat(first, self._sampled(first, sync))

    def _binary(self, domain, sync):
        return self._synchronised(self._count, domain)

    def _gray_by_two(self, domain, sync):
        binary, following, code = Signal(4), Signal(4), Signal(4)
        self.comb   += If(self._count[0], following.eq(binary + 2)).Else(following.eq(binary))
        self.sync.a += [binary.eq(following), code.eq(following ^ following[1:])]
        return self._synchronised(code, domain)

    def _ram(self, domain, sync):
        ram = Memory(4, 8)
        write, read = ram.get_port(write_capable=True, clock_domain="a"), ram.get_port(clock_domain=domain.name)
        self.specials += ram, write, read
        self.comb     += [write.we.eq(1), write.adr.eq(self._count), write.dat_w.eq(self._count)]
        sync          += read.adr.eq(read.adr + 1)
        return read.dat_r

    def _overrun_fifo(self, domain, sync):
        fifo       = AsyncFIFO(4, 8)
        fifo.comb += fifo.writable.eq(1) # Overrides the comparison of the pointers.
        self.submodules += ClockDomainsRenamer({"write": "a", "read": domain.name})(fifo)
        self.comb += [fifo.we.eq(self._count[0]), fifo.din.eq(self._count), fifo.re.eq(1)]
        return fifo.dout

    def _enable(self, domain, sync):
        sync += If(self._count[3], (toggle := Signal()).eq(~toggle))
        return toggle

    def _bare_reset(self, domain, sync):
        self.comb += domain.rst.eq(self._count[3])
        sync      += (toggle := Signal()).eq(~toggle)
        return toggle

    def _pad(self, domain, sync):
        return self._sampled(self._port(1), sync)


@pytest.fixture(scope="module")
def zoo(tmp_path_factory):
    folder, design = tmp_path_factory.mktemp("zoo"), Zoo()
    (folder/"top.v").write_text(convert(design, ios=design.ios, special_overrides=xilinx_special_overrides).main_source)
    return elaborate(folder, "top")


@pytest.mark.parametrize("name", Zoo.SAFE)
def test_safe_crossing_passes(zoo, name):
    crossings = Crossings(zoo, ["a_clk", f"{name}_clk"])
    assert [fault for fault in crossings.faults if f"{name}_clk" in fault] == []
    assert crossings.synchronisers > 0


@pytest.mark.parametrize("name", Zoo.UNSAFE)
def test_unsafe_crossing_is_caught(zoo, name):
    faults = Crossings(zoo, ["a_clk", f"{name}_clk"]).faults
    assert any(fault.endswith(f"({name}_clk)") for fault in faults)


@pytest.mark.parametrize("body", ["wire loose; assign q = d & loose;", "assign q = ~d; assign q = d & clk;"])
def test_undriven_and_doubly_driven_nets_are_caught(tmp_path, body):
    (tmp_path/"top.v").write_text(f"module top(input clk, d, output q); {body} endmodule")
    with pytest.raises(ToolError):
        elaborate(tmp_path, "top")
    assert "problems in 'check -assert'" in (tmp_path/"messages.log").read_text()
