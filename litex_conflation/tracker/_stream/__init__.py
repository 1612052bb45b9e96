# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The stream port: snapshots and frames as trains of packets.

    a scan, or the ring -> Planes -> Packets -> Checker -> a port of the `Sender`
"""

__all__: list[str] = []
