# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Engines: the ways to get a stream of events into the table.

    interface.py    `Engine`: all that a tracker knows of one.
    base.py         `TableEngine`: the part that every engine here shares, with event_side.py and intake.py.
    conflation/     Merges equal keys in a queue, and updates the counters directly.
"""
