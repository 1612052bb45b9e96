# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What is special to the `mac` queue: the form of its chain, where synthesis puts it, and its number as an engine.

test_queue.py and test_formal.py check its updates, along with those of the other kinds.
"""

import json
import re
from collections import Counter

import numpy as np
import pytest

from litex_conflation.common import BASELINES, QUEUE_KINDS, Config
from litex_conflation.firmware import DRIVER_DIRECTORY
from litex_conflation.host import Histogram
from litex_conflation.protocol import ENGINES
from litex_conflation.queue import ConflationQueue
from litex_conflation.queue.mac import MACSegment
from litex_conflation.queue.planner import plan_queue
from litex_conflation.sim.soc.build import build_system
from litex_conflation.sim.soc.simulation import Simulation
from litex_conflation.sim.streams.spool import Spool
from litex_conflation.sim.system import System
from litex_conflation.sizing._queue import queue_ports
from litex_conflation.toolchain.netlist import Netlist
from litex_conflation.toolchain.verilog import to_verilog
from litex_conflation.toolchain.yosys import run_yosys, synthesise
from test.helpers.commands import command, python
from test.helpers.netlists import cascade_lengths
from test.helpers.queue import Bench, gate_with_the_wrong_hit, workout
from test.helpers.releases import RELEASED_COMMAND, files_of
from test.helpers.soc import replay

full = pytest.mark.full


def verilog(config):
    queue = ConflationQueue(config, with_bubbles=True)
    return to_verilog(queue, queue_ports(queue))


def chains(config):
    return [segment for stage in ConflationQueue(config).stages for segment in stage.segments
        if isinstance(segment, MACSegment)]


def cells(netlist, kind):
    return [cell for cell in netlist.cells.values() if cell["type"] == kind]


def parameter(cell, name):
    return int(cell["parameters"][name], 2)


def after_yosys(config, folder, *commands):
    (folder/"top.v").write_text(verilog(config)["top.v"])
    run_yosys(["read_verilog top.v", *commands, "write_json top.json"], folder=folder)
    return Netlist(json.loads((folder/"top.json").read_text())["modules"]["top"])

# The chain ----------------------------------------------------------------------------------------

def test_a_multiplier_with_the_wrong_hit_gives_wrong_updates(monkeypatch, tmp_path):
    config = Config(queue="mac", schedule="0-6")
    assert Bench(config, tmp_path).check(workout(config))
    gate_with_the_wrong_hit(monkeypatch)
    with pytest.raises(AssertionError):
        Bench(config, tmp_path).check(workout(config))


@pytest.mark.parametrize(("fields", "lengths"), [
    ({},                  [6, 10, 10, 4]),
    ({"dsp_budget": 0},   []),
    ({"dsp_budget": 19},  [6, 10, 3]),
    ({"dsp_budget": 18},  [6, 10]), # Two blocks would only load a slot.
    ({"dsp_budget": 100}, [6, 10, 10, 4]),
    ({"segment": 2},      []),
])
def test_segment_and_budget_bound_the_blocks(fields, lengths):
    config = Config(**{"queue": "mac", "schedule": "0-6-30", "segment": 10, **fields})
    assert [len(chain.words) for chain in chains(config)] == lengths
    assert verilog(config)["top.v"].count('multstyle = "dsp"') == sum(lengths)


@pytest.mark.parametrize(("weight_width", "lanes"), [(10, [2]), (11, [1]), (23, [1]), (24, [])])
def test_lanes_move_to_fabric_only_past_26_bits(weight_width, lanes):
    """Within the chain of 0-6 an update holds up to five events, so a lane has three bits more than a weight."""
    config = Config(queue="mac", schedule="0-6", weight_width=weight_width)
    assert [len(chain.lanes) for chain in chains(config)] == lanes


@full
@pytest.mark.parametrize("fields", [{}, {"key_width": 32, "weight_width": 10}], ids=["narrow", "widest"])
def test_the_chain_has_the_form_of_intels_template(fields, tmp_path):
    """Read from the Verilog, once Yosys has removed every bit that it can show to be constant or unused."""
    config   = Config(queue="mac", schedule="0-6", **fields)
    netlist  = after_yosys(config, tmp_path, "proc", "opt -full", "wreduce", "opt")
    products = cells(netlist, "$mul")
    assert len(products) == 6
    for product in products:
        narrow, wide = sorted(parameter(product, f"{pin}_WIDTH") for pin in "AB")
        assert narrow >= 2 and 20 <= wide <= 27

    # Walk up the chain from each word. A register of the type $dffe has an enable and no reset.
    def driver(cell, pin):
        return netlist.drivers[cell["connections"][pin][0]][0]

    def length(register):
        assert register["type"] == "$dffe" and parameter(register, "WIDTH") <= 64
        if (adder := driver(register, "D"))["type"] == "$mul":
            return 1
        assert (adder["type"], driver(adder, "B")["type"]) == ("$add", "$mul")
        return length(driver(adder, "A")) + 1

    words = [netlist.drivers[nets[0]][0] for name, nets in netlist.nets.items() if re.search(r"mac_word\d+$", name)]
    assert sorted(map(length, words)) == [1, 2, 3, 4, 5, 6]

# Synthesis ----------------------------------------------------------------------------------------

@full
@pytest.mark.parametrize(("config", "lengths"), [
    (Config(queue="mac", schedule="0-4-15", segment=6, fanout=3), [4, 6, 5]),
    pytest.param(Config(queue="mac"), [6, 42, 42, 42, 42, 42, 34], marks=full),
], ids=["short", "the paper's"])
def test_adders_and_registers_land_in_dsp_slices(config, lengths):
    netlist = synthesise(verilog(config), family="xc7")
    slices  = cells(netlist, "DSP48E1")
    assert len(slices) == config.schedule.gap

    # Every slice has its word in a register. Every one but a chain's first adds the word of another slice.
    firsts = 0
    for cell in slices:
        assert parameter(cell, "PREG") + parameter(cell, "MREG") == 1
        addend = {"000": None, "001": "PCIN", "011": "C"}["".join(cell["connections"]["OPMODE"][:3:-1])]
        if addend:
            assert parameter(cell, "PREG") and netlist.drivers[cell["connections"][addend][0]][0]["type"] == "DSP48E1"
        firsts += not addend
    assert firsts == len(lengths)
    assert max(cascade_lengths(netlist, "DSP48E1", "PC")) == min(max(lengths), 20) # Yosys cascades up to 20.

    # No bit of any word is left in a flip-flop.
    words = [nets for name, nets in netlist.nets.items() if re.search(r"mac_word\d+$", name)]
    assert len(words) == config.schedule.gap
    assert {netlist.drivers[net][0]["type"] for nets in words for net in nets if net in netlist.drivers} == {"DSP48E1"}

    # `fanout` holds for the clock enable, and for the candidate's lanes.
    def source(cell, pin):
        if pin == "A" and cell["parameters"].get("A_INPUT") == "CASCADE":
            return source(netlist.drivers[cell["connections"]["ACIN"][0]][0], pin)
        return cell["connections"][pin][0]

    for pin in ("CEP", "A"):
        loads = Counter(source(cell, pin) for cell in slices if parameter(cell, "PREG"))
        assert 1 < max(loads.values()) <= config.fanout


@full
def test_the_mapped_netlist_conflates(tmp_path):
    """The DSP48E1 slices that Yosys has inferred, simulated with its own models of the cells."""
    config = Config(queue="mac", schedule="0-4-15", segment=6, fanout=3)
    bench  = Bench(config, tmp_path)
    run_yosys([
        "read_verilog top.v",
        "synth_xilinx -family xc7 -top top -flatten -noiopad -noclkbuf",
        "write_verilog -noattr top.v",
        "write_file cells.v +/xilinx/cells_sim.v",
    ], folder=tmp_path)
    assert (tmp_path/"top.v").read_text().count("DSP48E1 #") == config.schedule.gap
    assert bench.check(workout(config), models=["cells.v"])


@full
def test_yosys_for_intel_maps_only_the_multipliers_that_load_the_key(tmp_path):
    """docs/queues.md says so. If a later Yosys does better, this fails, and that page needs to change."""
    config  = Config(queue="mac", schedule="0-6-20")
    netlist = after_yosys(config, tmp_path, "synth_intel_alm -family cyclonev -top top -noiopad -noclkbuf")
    assert [cell["type"] for cell in netlist.cells.values() if "MUL" in cell["type"]] == ["MISTRAL_MUL27X27"]*2
    assert len(cells(netlist, "MISTRAL_FF")) > config.schedule.gap*config.key_width

# Among the other kinds ----------------------------------------------------------------------------

def test_it_is_no_default():
    assert Config().queue == plan_queue("5CSEBA6U23I7") == plan_queue("10AX115S2F45I1SG") == "fabric"


def test_engines_keep_their_numbers_and_the_firmware_has_their_names():
    assert ENGINES[:8] == ("dsp48e2", "dsp48e1", "fabric", "cam", "stall", "bloom", "log", "mac")
    assert sorted(ENGINES) == sorted([*QUEUE_KINDS, *BASELINES, "log", "other", "hash"])
    table = re.search(r"kinds\[\] = \{(.*?)\}", (DRIVER_DIRECTORY/"conflation.c").read_text(), re.S)[1]
    assert tuple(re.findall(r'"(\w+)"', table)) == ENGINES


@full
def test_a_soc_counts_with_it_and_every_reader_names_it(tmp_path):
    system = System(Config(key_width=12, queue="mac", schedule="0-6-20"), "onchip")
    keys   = np.random.default_rng(1).zipf(1.3, 5000) % 4096
    spool  = Spool(tmp_path/"events.bin")
    with Simulation(build_system(system, tmp_path/"soc"), plusargs=[spool.plusarg]) as soc:
        soc.spool = spool
        replay(soc, keys)
        link = ["--port", soc.port, "--csr-csv", soc.csr_csv, "--timeout", 120]
        assert "engine   mac queue of 20\n" in soc.console.command("status", timeout=120)
        assert "mac queue of 20" in command("status", *link, cwd=tmp_path).stdout

        # Release 0.1 has no name for the number, and reads the counts all the same.
        released = ["-c", RELEASED_COMMAND, files_of("0.1")]
        assert "kind 7 queue of 20" in python(*released, "status", *link, cwd=tmp_path).stdout
        python(*released, "snapshot", "--output", "h.json", *link, cwd=tmp_path)
    assert np.array_equal(Histogram.load(tmp_path/"h.json"), np.bincount(keys, minlength=4096))
