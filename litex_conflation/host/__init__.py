# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Reading a tracker from a host computer. Imports none of the gateware.

    with connect(csr_csv="build/csr.csv") as tracker, tracker.snapshot() as snapshot:
        histogram = snapshot.read()
"""

from litex_conflation.formats.names import load_names
from litex_conflation.formats.output import check_output
from litex_conflation.formats.snapshots._profile import Profile
from litex_conflation.formats.snapshots._wide import WideHistogram
from litex_conflation.formats.snapshots.axes import Axis
from litex_conflation.formats.snapshots.frame_log import FrameLog
from litex_conflation.formats.snapshots.histogram import Histogram
from litex_conflation.formats.snapshots.info import SnapshotInfo
from litex_conflation.host._collector import Collector
from litex_conflation.host.driver import TrackerDriver, connect
from litex_conflation.host.driver.csrmap import CSRMap
from litex_conflation.host.driver.frames import Frames, FrameStatus
from litex_conflation.host.driver.gate import Gate, GateStatus
from litex_conflation.host.driver.snapshot import Snapshot, save_pages
from litex_conflation.host.driver.status import CoreConfig, Status
from litex_conflation.host.errors import BuildMismatchError, BusyError, CoreError, LinkError
from litex_conflation.host.links.bus import Bus, PacketBus, RemoteBus

__all__ = [
    "Axis", "BuildMismatchError", "Bus", "BusyError", "CSRMap", "Collector", "CoreConfig", "CoreError", "FrameLog",
    "FrameStatus", "Frames", "Gate", "GateStatus", "Histogram", "LinkError", "PacketBus", "Profile", "RemoteBus",
    "Snapshot", "SnapshotInfo", "Status", "TrackerDriver", "WideHistogram", "check_output", "connect", "load_names",
    "save_pages",
]
