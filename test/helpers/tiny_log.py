# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A log engine in which everything is far too small, so that whatever can run out does so all the time."""

import dataclasses

from litex_conflation.engines.log import LogEngine
from litex_conflation.sim.system import System


class TinyLogEngine(LogEngine):
    """16 ranges share 19 buffers in each sorter, and 11 pages of two chunks. A tile is full after 7 beats."""
    def make_plan(self, config, port):
        return dataclasses.replace(super().make_plan(config, port), range_width=4, tile_width=config.key_width - 4,
            buffers=19, chunk_words=2, page_chunks=2, pages=11, tally_width=3)


@dataclasses.dataclass(frozen=True)
class TinyLogSystem(System):
    engine_class = TinyLogEngine
