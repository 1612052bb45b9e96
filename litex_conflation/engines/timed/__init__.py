# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The intake of a tracker that has a gate, and perhaps frames. All of it runs in the event clock."""

__all__: list[str] = []
