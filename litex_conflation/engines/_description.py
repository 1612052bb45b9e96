# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""What the tools know of an engine before they make one."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from migen import Module

from litex_conflation.common import Config
from litex_conflation.memory.litedram import LiteDRAMMemory
from litex_conflation.memory.port import MemoryPort
from litex_conflation.protocol import EngineIdentity


@dataclass(frozen=True, kw_only=True)
class Site:
    """Where a core is to run. An engine suits its defaults to this.

    clk_freq, event_clk_freq  The system clock and the event clock, in Hz.
    memory                    "litedram", "onchip", or None for any other memory.
    device                    The FPGA's part name. None if the core is for no FPGA in particular.
    dsp_slices                The DSP48 slices that the core may plan with.
    dsp_budget                On a part that has few of them, the most that the core may take.
    """
    clk_freq:       float
    event_clk_freq: float
    memory:         str | None = None
    device:         str | None = None
    dsp_slices:     int        = 0
    dsp_budget:     int | None = None


class EngineDescription:
    """All that `add_tracker`, `sim`, `bench`, `resources`, `gen` and the targets know of an engine.

    An engine's class has an instance of a subclass as its attribute `description`. The subclass sets `name`,
    `help` and `config`. It overrides only those methods whose default does not fit.

    name          What `--engine` calls it.
    help          A few words for `--help`, which follow its name.
    config        Its own subclass of `Config`. That declares its options with `option`, checks them together in
                  `__post_init__`, and says in `region` how much memory it needs.
    has_queue     It uses the options that describe a conflation queue. Otherwise it ignores them.
    size_options  The options that an error should name if the engine's region does not fit.
    """
    name:         str
    help:         str
    config:       type[Config]
    has_queue:    bool            = False
    size_options: tuple[str, ...] = ("key_width",)

    def identity(self, config: Any) -> EngineIdentity:
        """What the register `engine` shows."""
        return EngineIdentity("other", 0)

    def title(self, config: Any, *, with_shape: bool = False) -> str:
        """What a report calls this core. `with_shape` adds what sets its size, if that takes only a word or two."""
        return f"{self.name} engine"

    def details(self, config: Any) -> str:
        """What `add_tracker` logs about the engine, after the word "with". It may be empty."""
        return ""

    def limits(self, config: Any, site: Site) -> dict[str, str]:
        """Further rows for that log, by their labels: what the core cannot take at `site`, and how to mend that."""
        return {}

    def suit(self, config: Any, site: Site, given: Collection[str]) -> Config:
        """`config` with the defaults that suit `site`. The user has set the fields that are `given`."""
        return config

    def for_cells(self, config: Any, *, cell_width: int) -> Config:
        """`config` with the default log that suits cells of this many bits. A memory without masks widens them."""
        return config

    def shrink(self, config: Any, *, excess: int) -> Config:
        """`config` with `excess` fewer bytes of log, or unchanged if the engine cannot do without them.

        `excess` is negative where there is room for more than the default, but not for all that `for_cells` asks.
        """
        return config

    def plan(self, config: Any, *, word_width: int, cells: int) -> object:
        """The engine's sizes, for memory words of `word_width` bits that hold `cells` counters each.

        A simulation calls it before it reads a long stream, so that a `UsageError` from here comes at once.
        """
        return None

    def litedram_port(self, config: Any, sdram: Any, *, offset: int, with_masks: bool) -> MemoryPort:
        """The back end for the engine's region at `offset` in the LiteDRAM core `sdram`."""
        return LiteDRAMMemory(config, sdram, offset=offset, with_masks=with_masks)

    def inferred_dsps(self, config: Any) -> int | None:
        """About how many DSP slices synthesis must infer. None if the engine instantiates all that it uses."""
        return None

    def parts(self, engine: Any) -> dict[str, list[Module]]:
        """The rows of `resources --tracker`, and their modules. A module that lies within another comes after it."""
        return {"engine": [engine]}


def own_description(engine: object) -> EngineDescription | None:
    """That of an engine or of its class. An older subclass may use the attribute's name for something else."""
    bases = (engine if isinstance(engine, type) else type(engine)).__mro__
    found = (vars(base).get("description") for base in bases)
    return next((each for each in found if isinstance(each, EngineDescription)), None)
