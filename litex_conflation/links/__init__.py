# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The gateware at the board's end of a host's link. The host's end is in `host.links`."""

from litex_conflation.links._etherbone import add_etherbone
from litex_conflation.links._pcie import add_pcie_stream

__all__ = ["add_etherbone", "add_pcie_stream"]
