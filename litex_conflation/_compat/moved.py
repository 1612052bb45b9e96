# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where the modules and names of earlier releases are today. All paths are below `litex_conflation`.

    "old":      "new"           Every name of the module `old` is in the module `new`, unless it has a row of its own.
    "old:name": "new"           This name is in `new`.
    "old:name": "new:other"     It is in `new`, and is called `other`.

Add a row whenever something public moves. test/test_released_api.py fails until you have.
"""

MOVED = {
    # To toolchain/.
    "resources":                  "toolchain.netlist",
    "resources:queue_ports":      "toolchain.resources",
    "resources:run_yosys":        "toolchain.yosys",
    "resources:synthesise":       "toolchain.yosys",
    "resources:synthesise_queue": "toolchain.resources",
    "resources:to_verilog":       "toolchain.verilog",
    "tools":                      "toolchain.tools",
    "tools:PACKAGE":              "toolchain.cache",
    "tools:cache_root":           "toolchain.cache",
    "tools:cached":               "toolchain.cache",
    "tools:digest":               "toolchain.cache",
    "tools:source_digest":        "toolchain.cache",
    "tools:step":                 "toolchain.progress",
    "workshop":                   "toolchain.build_dir",
    "workshop:Workshop":          "_compat.retired",
}
