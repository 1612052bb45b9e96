# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The conflation queue. It knows nothing of memories, CSRs or boards, and is usable alone.

    slot       What the queue moves on by in one clock: an update, or nothing. An empty slot is a bubble.
    update     A key, and the weights of the events that have been merged for it.
    lane       One of the two sums in an update, `master` or `shadow`. Each event's weight goes to one.
    candidate  The slot that is just entering a stage, and is compared with all those inside.
    matcher    Holds one slot, compares its key with the candidate's, and on a hit adds the candidate's lanes.
    gap        The least number of other slots between two updates of the same key.
"""

from litex_conflation.queue.conflation import ConflationQueue

__all__ = ["ConflationQueue"]
