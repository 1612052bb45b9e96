# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A build's checksum: released builds keep theirs, and a new option changes it only where it is used."""

import dataclasses

import pytest

from litex_conflation.common import Config, TrackerOptions, option
from litex_conflation.engines.log import LogConfig
from litex_conflation.tracker._checksum import build_checksum
from litex_conflation.tracker.registers import Registers

# As release 0.2 computes them.
RELEASED = [
    (Config(), {}, 0x9154d015),
    (Config(key_width=9, queue="cam", schedule="0-6", dsp_budget=3), {"with_backpressure": False}, 0xc593cf7f),
    (Config(channels=2), {"event_clk_freq": 322.265625e6}, 0x886612b4),
    (Config(page_entries=255), {"with_statistics": False}, 0xe4d82ce3),
    (LogConfig(), {"with_gate": True}, 0xd01ae1a7),
    (LogConfig(log_size=4096, events_per_clock=2, sorters=4), {"with_gate": True, "ring_words": 1024}, 0xeecdb4e9),
]


@pytest.mark.parametrize("config, options, checksum", RELEASED)
def test_released_builds_keep_their_checksums(config, options, checksum):
    registers = Registers(config, **{"with_backpressure": True, "event_clk_freq": 125e6} | options)
    assert registers.build.status.reset.value == checksum


def test_a_users_plain_field_counts_as_it_did():
    Mine = dataclasses.make_dataclass("Mine", [("own", int, 3)], bases=(Config,), frozen=True)
    assert Registers(Mine(), with_backpressure=True, event_clk_freq=125e6).build.status.reset.value == 0x1a9765ab


def with_a_new_option(base):
    return dataclasses.make_dataclass(base.__name__, [("new", int, option(3, "", values=range(9)))], bases=(base,),
        frozen=True)


def checksum(config, options):
    return build_checksum(config, options, event_clk_freq=1e6, ring_words=0)


@pytest.mark.parametrize("base", [Config, LogConfig])
def test_a_new_option_of_an_engine(base):
    later, options = with_a_new_option(base), TrackerOptions()
    assert checksum(base(), options) == checksum(later(), options) != checksum(later(new=4), options)


def test_a_new_option_of_the_tracker():
    later = with_a_new_option(TrackerOptions)
    assert checksum(Config(), TrackerOptions()) == checksum(Config(), later()) != checksum(Config(), later(new=4))
