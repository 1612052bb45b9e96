# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The conflation engine's defaults, and how the tools speak of it. Its options are those of `Config`."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from migen import Module

from litex_conflation.common import Config, Schedule
from litex_conflation.engines._description import EngineDescription, Site
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.protocol import EngineIdentity
from litex_conflation.queue.planner import plan_queue, plan_schedule
from litex_conflation.table.scheduler import round_trip

# The gap to plan for, in system clocks: from a counter's read until its write is safe. LiteDRAM's figure
# is generous, so that enough updates are in flight to keep all its banks busy.
LATENCY = {"litedram": 80, "onchip": 10}

# LiteDRAM is faster still with this gap. It is chosen only where spare DSP slices can hold the longer queue, since
# in the fabric that would cost more LUTs than the gain is worth.
LONG_LATENCY = 250


class ConflationDescription(EngineDescription):
    name      = "conflation"
    help      = "merges equal keys in a queue"
    config    = Config
    has_queue = True

    def identity(self, config: Config) -> EngineIdentity:
        return EngineIdentity.of_conflation(config)

    def title(self, config: Config, *, with_shape: bool = False) -> str:
        return f"{config.queue} queue" + (f" of {config.schedule}" if with_shape else "")

    def details(self, config: Config) -> str:
        return f"a {self.title(config, with_shape=True)}"

    def suit(self, config: Config, site: Site, given: Collection[str]) -> Config:
        dsp_slices = site.dsp_slices
        if site.device is not None:
            parts_queue = plan_queue(site.device)
            if "queue" not in given:
                config = replace(config, queue=parts_queue,
                    dsp_budget=config.dsp_budget if "dsp_budget" in given else site.dsp_budget)
            if config.queue != parts_queue:
                dsp_slices = 0
            elif config.dsp_budget is not None:
                dsp_slices = min(dsp_slices, config.dsp_budget)
        if site.memory is None or "schedule" in given:
            return config
        return replace(config, schedule=_schedule(site.memory, site, dsp_slices=dsp_slices))

    def inferred_dsps(self, config: Config) -> int | None:
        if config.queue != "mac":
            return None
        return config.schedule.gap if config.dsp_budget is None else min(config.dsp_budget, config.schedule.gap)

    def parts(self, engine: Any) -> dict[str, list[Module]]:
        side = engine.event_side
        return {
            "feeders":                 [engine],
            "dispatcher and backlogs": [side],
            "intake":                  [side.intake],
            "queue":                   [side.queue, *([side.packer] if side.packer else [])],
        }


def _schedule(memory: str, site: Site, *, dsp_slices: int) -> Schedule:
    def covering(system_clocks: int) -> Schedule:
        return plan_schedule(latency=system_clocks/site.clk_freq, clk_freq=site.event_clk_freq)

    if memory == "onchip" and site.event_clk_freq <= site.clk_freq:
        # On chip, a gap as long as one read-modify-write already gives an event in every system clock. A longer
        # queue would merge more events, which helps only if they come faster than that.
        return covering(round_trip(OnChipMemory(Config(key_width=1))))
    long = covering(LONG_LATENCY)
    return long if memory == "litedram" and long.gap <= dsp_slices else covering(LATENCY[memory])
