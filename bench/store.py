# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The stored results, and which of them no longer hold."""

import contextlib
import io
import json
from collections.abc import Callable, Sequence
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from bench import fingerprints
from bench.page import ROOT
from bench.rows import Results, Row
from bench.workers import run_each
from litex_conflation.common import ConflationError
from litex_conflation.common.progress import step
from litex_conflation.formats.output import replacing
from litex_conflation.toolchain import cache

RESULTS = ROOT/"bench"/"results.json"

Inputs = dict[str, str | None]


class Store:
    """A JSON file with a line for each row: the hashes of its inputs, and its result."""
    def __init__(self, path: Path = RESULTS) -> None:
        self._path = path
        self._rows = _load(path)

    @property
    def results(self) -> Results:
        return {name: row["result"] for name, row in self._rows.items()}

    def why_stale(self, name: str, inputs: Inputs) -> str | None:
        """None if the stored result of this row was measured with these inputs."""
        if name not in self._rows:
            return "never run"
        stored  = self._rows[name]["inputs"]
        changed = [each for each, now in inputs.items() if now is not None and now != stored.get(each)]
        return f"changed: {', '.join(changed)}" if changed else None

    def put(self, name: str, inputs: Inputs, result: Any) -> None:
        """Save at once, so that a run that is stopped loses only the rows that it was working on."""
        self._rows = _load(self._path) | {name: {"inputs": inputs, "result": json.loads(json.dumps(result))}}
        _save(self._path, self._rows)

    def keep_only(self, names: Sequence[str]) -> None:
        if self._rows.keys() - set(names):
            self._rows = {name: row for name, row in _load(self._path).items() if name in names}
            _save(self._path, self._rows)


def sources() -> str:
    """A hash of all the code from which a design can be generated, or a row be run."""
    return cache.digest(fingerprints.of_files(cache.PACKAGE, ROOT/"targets", ROOT/"bench"),
        cache.source_digest([]), metadata.version("litex-boards"), metadata.version("liteeth"))


def present_inputs(rows: Sequence[Row], *, at_once: int) -> dict[str, Inputs]:
    """The hashes of what each row would run now. Verilog is generated again only if some code has changed."""
    memo    = cache.cached("bench-designs", sources(), lambda _: None)/"designs.json"
    known   = _load(memo)
    designs = {row.name: fingerprints.of_call(row.design) for row in rows if row.design}
    missing = {designs[row.name]: row for row in rows if row.design and designs[row.name] not in known}
    jobs    = {row.name: partial(_quietly, row.design) for row in missing.values() if row.design}
    if jobs:
        with step(f"Generating {len(missing)} designs, to compare their Verilog"):
            for name, found in run_each(jobs, at_once=at_once):
                known[designs[name]] = found
                _save(memo, known)
    if failed := [row.name for key, row in missing.items() if key not in known]:
        raise ConflationError(f"the design of {failed[0]} could not be generated")
    return {row.name: ({"Verilog": known[designs[row.name]]} if row.design else {}) | dict(row.inputs) for row in rows}


def _quietly(design: Callable[[], str]) -> str:
    with contextlib.redirect_stderr(io.StringIO()):
        return design()


def _load(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    except json.JSONDecodeError as error:
        raise ConflationError(f"{path}, line {error.lineno}: {error.msg}") from None


def _save(path: Path, entries: dict[str, Any]) -> None:
    lines = (f"{json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
    with replacing(path) as file:
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())
