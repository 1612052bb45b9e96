# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""How fast event files are read, and that the memory for it does not grow with the file."""

import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from bench import fingerprints
from bench.page import table
from bench.rows import Benchmark, Results, Row
from litex_conflation.formats.events import read_events
from litex_conflation.formats.events.renumber import MAX_DISTINCT
from litex_conflation.toolchain.cache import PACKAGE

LINES    = 10**7
KEY_BITS = 20
BASE     = 0x7f3a_0000_0000
RUNS     = 3 # The fastest counts, since a busy machine can only add time.

_SCALED = {"key_offset": BASE, "key_shift": 6}

# Name: a line for a random key, and the options that turn it into a key again. The first is the yardstick.
SHAPES: dict[str, tuple[Callable[[int], str], dict[str, Any]]] = {
    "decimal keys":           (str,                                                 {}),
    "addresses with `0x`":    (lambda key: f"{BASE + 64*key:#x}",                   _SCALED),
    "addresses without":      (lambda key: f"{BASE + 64*key:x}",                    _SCALED | {"hex_keys": True}),
    "addresses in column 2":  (lambda key: f"l {BASE + 64*key:#x} 4",               _SCALED | {"key_column": 2}),
    "addresses, by a regex":  (lambda key: f" L {BASE + 64*key:x},4",
        _SCALED | {"hex_keys": True, "key_regex": r"^ ?[ILSM] +(\w+),"}),
    "addresses, renumbered":  (lambda key: f"{BASE + 64*key:#x}",                   {"renumber": "names.csv"}),
    "IPv4 addresses":         (lambda key: f"10.{key >> 16}.{key >> 8 & 255}.{key & 255}", {"key_offset": "10.0.0.0"}),
}


def _read(path: Path, options: dict[str, Any]) -> tuple[float, int, int]:
    """CPU seconds, peak memory in MiB, and the sum of the keys."""
    options = options | ({"renumber": path.with_name("names.csv")} if "renumber" in options else {})
    start   = time.process_time()
    total   = sum(int(keys.sum(dtype=np.uint64)) for keys, _ in read_events(path, **options))
    seconds = time.process_time() - start
    # Unlike `ru_maxrss`, this does not include what the parent had when it started this process.
    peak    = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return seconds, int(peak.split()[1]) >> 10, total


def measure(path: Path, spell: Callable[[int], str], options: dict[str, Any], keys: np.ndarray, *,
    runs: int = 1) -> tuple[float, int]:
    """Write `keys` as a file, and read it in a fresh process. Returns CPU seconds, and peak memory in MiB."""
    with path.open("w") as file:
        for part in np.array_split(keys, 100):
            file.write("\n".join(map(spell, part.tolist())) + "\n")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, peak, total = min(pool.submit(_read, path, options).result() for _ in range(runs))
    if "renumber" in options:
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        keys = np.argsort(np.argsort(first))[places]
    if total != int(keys.sum()):
        sys.exit(f"the keys of {spell(1)!r} were misread")
    return seconds, peak


def measure_all() -> dict[str, Any]:
    """It is one row, because the shapes are compared with the first, which takes the same machine on the same day."""
    keys = np.random.default_rng(1).integers(0, 2**KEY_BITS, LINES)
    shapes: dict[str, dict[str, float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder)/"events.txt"
        for name, (spell, options) in SHAPES.items():
            used          = keys >> 4 if "renumber" in options else keys # So that a tenth already has them all.
            _, small      = measure(path, spell, options, used[:LINES//10])
            seconds, peak = measure(path, spell, options, used, runs=RUNS if len(shapes) < 4 else 1)
            shapes[name]  = {"cpu_seconds": round(seconds, 3), "memory_for_a_tenth": small, "memory": peak}
        _, most = measure(path, *SHAPES["addresses, renumbered"], np.arange(MAX_DISTINCT))
    return {"shapes": shapes, "most_memory": most}


def _tables(results: Results) -> dict[str, str]:
    shapes    = results["reading"]["shapes"]
    yardstick = next(iter(shapes.values()))["cpu_seconds"]
    rows      = [[name, f"`{SHAPES[name][0](654_321).strip()}`", f"{each['cpu_seconds']:.1f} s",
        f"{each['cpu_seconds']/yardstick:.1f}", f"{each['memory_for_a_tenth']} MiB", f"{each['memory']} MiB"]
        for name, each in shapes.items()]
    return {"reading": table(["file", "a line", "CPU time", "times decimal", "memory, a tenth of it", "memory"], rows)
        + f"\n\nAt its limit of {MAX_DISTINCT:,} distinct values, `--renumber` takes "
        f"{results['reading']['most_memory']} MiB."}


def benchmark() -> Benchmark:
    inputs = {"harness": fingerprints.of_files(Path(__file__)),
        "host code": fingerprints.of_files(PACKAGE/"formats"/"events", PACKAGE/"formats"/"text")}
    return Benchmark([Row("reading", measure_all, inputs, is_timed=True)], _tables)
