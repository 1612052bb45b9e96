# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The room that a core asks of a memory."""

from dataclasses import dataclass

from litex_conflation.common._errors import UsageError

SERIAL_WIDTH = 32 # Bits of a snapshot's number. Each counter stores one, beside its two counts.


@dataclass(frozen=True, kw_only=True)
class Region:
    """The room that is asked of a memory: 2**`index_width` cells, each of which stores `used_width` bits.

    It says nothing of what the bits mean. `name` is what an error message calls the region.

    `bulk_bytes` is further room behind the cells, for whole words. A region that has any is mostly
    accessed in runs of consecutive words, so a back end should make those fast.

    `most_channels` asks a back end that has several channels for no more than these.
    """
    index_width:   int
    used_width:    int
    name:          str        = "region"
    bulk_bytes:    int        = 0
    most_channels: int | None = None

    def channels(self, possible: int) -> int:
        """How many channels to use, of the `possible` ones."""
        return min(self.most_channels or possible, possible)

    def cell_width(self, least: int = 1) -> int:
        """Bits that a cell takes in memory: whole bytes, a power of two, and at least `least`."""
        return max(1 << (self.used_width - 1).bit_length(), 8, least)

    def check_index_width(self, memory: str, most: int) -> None:
        """Refuse this region if `memory` has room for only 2**`most` cells."""
        if self.index_width > most:
            raise UsageError(f"{memory} holds {self._describe_index_limit(most)}")

    def check_used_width(self, memory: str, most: int) -> None:
        """Refuse this region if a cell of `memory` has only `most` bits."""
        if self.used_width > most:
            raise UsageError(f"{memory} holds {self._describe_width_limit(most)}")

    def check_no_bulk(self, memory: str) -> None:
        """Refuse this region if it has bulk room, for a `memory` that gains nothing from consecutive words."""
        if self.bulk_bytes:
            raise UsageError(f"{memory} is as fast on scattered words as on bursts, so a log would only slow it down; "
                "use the conflation engine")

    def _describe_index_limit(self, most: int) -> str:
        return f"up to 2^{most} cells, not 2^{self.index_width}"

    def _describe_width_limit(self, most: int) -> str:
        return f"cells of up to {most} bits, not {self.used_width}"


class TableRegion(Region):
    """A region whose errors speak of key bits and count bits, which the user can change, instead of cells."""
    def _describe_index_limit(self, most: int) -> str:
        return f"keys of up to {most} bits, not {self.index_width}"

    def _describe_width_limit(self, most: int) -> str:
        return f"counts of up to {(most - SERIAL_WIDTH)//2} bits, not {(self.used_width - SERIAL_WIDTH)//2}"
