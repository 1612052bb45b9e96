# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Where the modules and names of earlier releases are today. All paths are below `litex_conflation`.

    "old":      "new"           Every name of the module `old` is in the module `new`, unless it has a row of its own.
    "old:name": "new"           This name is in `new`.
    "old:name": "new:other"     It is in `new`, and is called `other`.

Add a row whenever something public moves. test/compat/test_released_api.py fails until you have.
"""

MOVED = {
    # To cli/.
    "boards.target:TargetParser":     "cli.target",
    "cli.options:add_core_options":   "cli.core_options",
    "cli.options:add_timing_options": "_compat.retired",
    "cli.options:core_arguments":     "cli.core_options",
    "cli.options:timing_arguments":   "_compat.retired",

    # To engines/.
    "tracker.coalescer":     "engines.conflation.coalescer",
    "tracker.dispatcher":    "engines.conflation.dispatcher",
    "tracker.engine":        "engines.conflation.engine",
    "tracker.feeder":        "engines.conflation.feeder",
    "tracker.feeder:Feeder": "_compat.retired",
    "tracker.guard":         "engines.conflation.guard",
    "tracker.ingress":       "engines.conflation.ingress",
    "tracker.intake":        "engines.intake",

    "common:ENGINE_NAMES":          "_compat.retired",
    "common:EVENTS_PER_CLOCK":      "engines.log._description",
    "common:LOG_FIELDS":            "_compat.retired",
    "common:LogConfig":             "engines.log._description",
    "common:MAX_LOG_KEY_WIDTH":     "engines.log._description",
    "common:MAX_LOG_SIZE":          "engines.log._description",
    "common:make_config":           "engines._registry",
    "soc:ENGINES":                  "_compat.retired",
    "sizing.defaults:LATENCY":      "engines.conflation._description",
    "sizing.defaults:LONG_LATENCY": "engines.conflation._description",

    # To sizing/.
    "area":                          "sizing",
    "area.design":                   "_compat.retired",
    "area.families":                 "sizing._families",
    "area.families:Size":            "toolchain._cells",
    "area.measure":                  "sizing._measure",
    "area.parts":                    "sizing._attribution",
    "parts":                         "sizing._devices",
    "parts:Family":                  "sizing._devices:Series",
    "queue.planner:dsp_share":       "sizing._devices",
    "queue.planner:plan_dsp_budget": "sizing._devices",
    "toolchain.resources":           "sizing._queue",

    # To common/, links/ and memory/, and within gen/.
    "common:_TableRegion":       "common._region:TableRegion", # Pickles name it.
    "toolchain.progress":        "common.progress",
    "frontend.etherbone":        "links._etherbone",
    "memory.beats":              "memory._beats",
    "memory.queues":             "memory._fifos",
    "sim.memories:DRAM":         "memory._drams",
    "sim.models.memories:DRAM":  "memory._drams",
    "gen.settings:KEYS":         "_compat.retired",
    "gen.settings:Reader":       "gen._keys",
    "gen.settings:WINDOW_BYTES": "gen._keys",

    # To table/.
    "memory.port:EPOCH_WIDTH":            "common:SERIAL_WIDTH",
    "memory.port:cell_width":             "table.counter",
    "memory.port:table_bytes":            "table.counter",
    "tracker.adder":                      "table.adder",
    "tracker.adder:make_epoch":           "table.counter",
    "tracker.addressing":                 "table.addressing",
    "tracker.arbiter":                    "table.arbiter",
    "tracker.coalescer:operation_layout": "table.scheduler",
    "tracker.init":                       "table.zeroing",
    "tracker.scheduler":                  "table.scheduler",
    "tracker.snapshot":                   "table.scan",
    "tracker.snapshot:entry_layout":      "common",
    "tracker.sweep":                      "table.sweep",

    # To formats/.
    "host.histogram":                 "formats.snapshots.histogram",
    "host.histogram:Page":            "formats.snapshots.save",
    "host.histogram:SnapshotInfo":    "formats.snapshots.info",
    "host.histogram:describe_faults": "formats.snapshots.info",
    "host.histogram:_Counts":         "formats.snapshots.uhi:CallableCounts", # Pickles name these two.
    "host.histogram:_KeyAxis":        "formats.snapshots.uhi:KeyAxis",
    "host.load":                      "formats.snapshots.load",
    "host.load:load_histogram":       "formats.snapshots.histogram",
    "host.log":                       "formats.snapshots.log",
    "host.names":                     "formats.names",
    "host.save":                      "formats.snapshots.save",
    "host.save:SUFFIXES":             "formats.output",
    "host.save:check_output":         "formats.output",
    "host.save:replacing":            "formats.output",
    "host.save:save_pages":           "host.driver.snapshot",
    "host.table":                     "formats.text.columns",
    "host.table:MAX_PREAMBLE":        "formats.text.preamble",
    "host.table:TableReader":         "formats.text.table",
    "host.textfile":                  "formats.text.source",
    "host.textfile:content_lines":    "formats.text.cells",
    "host.textfile:find_delimiter":   "formats.text.cells",
    "host.textfile:looks_numeric":    "formats.text.cells",
    "host.textfile:parse_whole":      "formats.text.cells",
    "host.textfile:printable":        "formats.text.cells",
    "host.textfile:quoted":           "formats.text.cells",
    "host.textfile:split_cells":      "formats.text.cells",
    "sim.eventfile":                  "formats.events",

    # Within formats/.
    "formats.text.columns:MAX_PREAMBLE": "formats.text.preamble",
    "formats.text.columns:TableReader":  "formats.text.table",

    # Within host/.
    "host.driver.tracker:connect":  "host.driver.connection",
    "host.driver.tracker:open_bus": "host.driver.connection",

    "host.bus":           "host.links.bus",
    "host.client":        "host.links.client",
    "host.core":          "host.driver.registers",
    "host.csrmap":        "host.driver.csrmap",
    "host.driver":        "host.driver.tracker",
    "host.plot":          "host.views.plot",
    "host.snapshot":      "host.driver.snapshot",
    "host.status":        "host.driver.status",
    "host.status:COUNTS": "protocol",
    "host.views":         "host.views.text",
    "host.watch":         "host.views.watch",

    # To sim/, and within it.
    "common:MEMORIES":          "sim",
    "common:PATTERNS":          "sim",
    "sim.bench.build:BenchSoC": "sim.bench._design",
    "sim.bench.build:CLOCKS":   "sim.bench._design",

    "sim.baselines":   "sim.models.baselines",
    "sim.bench":       "sim.bench.harness",
    "sim.bench_build": "sim.bench.build",
    "sim.console":     "sim.soc.console",
    "sim.memories":    "sim.models.memories",
    "sim.patterns":    "sim.streams.patterns",
    "sim.rig":         "sim.models.rig",
    "sim.run":         "sim.job",
    "sim.run:summary": "sim.report",
    "sim.server":      "sim.soc.server",
    "sim.simulation":  "sim.soc.simulation",
    "sim.simulator":   "sim.soc.simulator",
    "sim.soc":         "sim.soc.design",
    "sim.soc_build":   "sim.soc.build",
    "sim.soc_flags":   "sim.soc.flags",
    "sim.spool":       "sim.streams.spool",

    # To toolchain/.
    "boards.flows":               "toolchain.bitstream",
    "resources":                  "toolchain.netlist",
    "resources:queue_ports":      "sizing._queue",
    "resources:run_yosys":        "toolchain.yosys",
    "resources:synthesise":       "toolchain.yosys",
    "resources:synthesise_queue": "sizing._queue",
    "resources:to_verilog":       "toolchain.verilog",
    "tools":                      "toolchain.tools",
    "tools:PACKAGE":              "toolchain.cache",
    "tools:cache_root":           "toolchain.cache",
    "tools:cached":               "toolchain.cache",
    "tools:digest":               "toolchain.cache",
    "tools:source_digest":        "toolchain.cache",
    "tools:step":                 "common.progress",
    "workshop":                   "toolchain.build_dir",
    "workshop:Workshop":          "_compat.retired",
}
