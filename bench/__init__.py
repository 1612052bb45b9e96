# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The benchmarks. Each measurement is a row, which is stored with a hash of what it ran: see __main__.py.

    rows.py          `Row`, and `Benchmark`: some rows, and the tables that they fill.
    fingerprints.py  The hashes of Verilog and of code.
    store.py         results.json, and which of its rows are stale.
    workers.py       Running rows, each in a process of its own.
    page.py          Writing tables into the docs.

The other modules each hold a benchmark, or what several of them share.
"""
