# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The two interfaces inside the core: that of an engine, and the region of a memory port.

test_promises.py runs a second engine, which is written against the first of these.
"""

import re

import pytest
from litex.soc.interconnect.axi import AXIInterface
from migen import run_simulation

from litex_conflation.common import Config, Region, UsageError
from litex_conflation.engines.interface import Engine
from litex_conflation.memory.axi import AXIMemory
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.memory.rldram3 import RLDRAM3Memory, user_interface
from litex_conflation.protocol import ENGINES, EngineIdentity, State
from litex_conflation.table.counter import counter_layout
from litex_conflation.tracker import Tracker

CONFIG = Config(key_width=4)

# Engines ------------------------------------------------------------------------------------------

def test_every_signal_of_an_engine_is_described():
    engine     = Engine(CONFIG, identity=EngineIdentity("stall", 0))
    attributes = {name for name in vars(engine) if not name.startswith("_")} | {"description", "scan_can_wait"}
    assert attributes == set(re.findall(r"(?m)^ *(\w+)  +[A-Z]", Engine.__doc__))


def test_a_tracker_needs_nothing_but_the_interface():
    """There is no memory port at all, and the test plays the part of the engine."""
    engine    = Engine(CONFIG, identity=EngineIdentity("bloom", 77))
    tracker   = Tracker(CONFIG, None, event_clk_freq=1e6, engine=lambda *_, **__: engine)
    registers = tracker.registers

    def play():
        yield [engine.awake.eq(1), engine.memory_ready.eq(1), engine.counts["events"].eq(5)]
        starts = 0
        for _ in range(10):
            yield engine.done.eq(started := (yield engine.init))
            starts += started
            yield
        assert starts == 1 and (yield registers.status.fields.state) == State.COUNTING
        assert (yield registers.events.status) == 5
        assert (ENGINES[(yield registers.engine.fields.kind)], (yield registers.engine.fields.depth)) == ("bloom", 77)

    run_simulation(tracker, play())


def test_an_engine_of_an_unknown_kind_is_refused():
    with pytest.raises(UsageError, match="kind must be one of .*, not 'magic'"):
        Engine(CONFIG, identity=EngineIdentity("magic", 0))

# Regions ------------------------------------------------------------------------------------------

@pytest.mark.parametrize("counter_width", [1, 48, 64])
def test_the_tables_region_fits_a_counter(counter_width):
    config = Config(counter_width=counter_width)
    assert config.table_region.used_width == sum(width for _, width in counter_layout(config))


def test_a_port_stores_words_that_are_no_counters():
    port     = OnChipMemory(Region(index_width=3, used_width=5))
    channel, = port.channels
    words    = [31, 0, 7, 16, 1, 22, 9, 30]

    def use():
        for address, word in enumerate(words):
            yield [channel.write.valid.eq(1), channel.write.address.eq(address), channel.write.data.eq(word)]
            yield
        yield channel.write.valid.eq(0)
        replies = []
        for clock in range(len(words) + 4):
            yield [channel.read.valid.eq(clock < len(words)), channel.read.address.eq(clock)]
            yield
            if (yield channel.reply.valid):
                replies.append((yield channel.reply.data))
        assert replies == words

    run_simulation(port, use())


@pytest.mark.parametrize("used_width, cells, size", [(3, 16, 2**10), (17, 4, 2**12), (512, 1, 2**16)])
def test_cells_are_padded_to_a_power_of_two_of_bytes(used_width, cells, size):
    port = AXIMemory(Region(index_width=10, used_width=used_width), AXIInterface(data_width=128))
    assert (port.cells, port.size) == (cells, size)


@pytest.mark.parametrize("wanted, message", [
    (Region(index_width=25, used_width=8),  r"holds up to 2\^24 cells, not 2\^25"),
    (Region(index_width=8, used_width=145), "holds cells of up to 144 bits, not 145"),
    (Config(key_width=25),                  "holds keys of up to 24 bits, not 25"),
    (Config(counter_width=57),              "holds counts of up to 56 bits, not 57"),
], ids=["cells", "width", "keys", "counts"])
def test_a_memorys_limits_are_put_in_the_users_terms(wanted, message):
    with pytest.raises(UsageError, match=message):
        RLDRAM3Memory(wanted, user_interface())
