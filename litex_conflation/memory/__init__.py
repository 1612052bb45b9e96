# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Memory back ends. Each is a `MemoryPort`, which stores words and does not know what they mean."""

from litex_conflation.memory.axi import AXIMemory
from litex_conflation.memory.litedram import LiteDRAMMemory
from litex_conflation.memory.litedram_burst import LiteDRAMBurstMemory
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.memory.port import Channel, MemoryPort
from litex_conflation.memory.rldram3 import RLDRAM3Memory

__all__ = [
    "AXIMemory", "LiteDRAMMemory", "LiteDRAMBurstMemory", "OnChipMemory", "RLDRAM3Memory", "MemoryPort", "Channel",
]
