# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The benchmarks resume: only stale rows run, and what has been measured is kept whatever happens next."""

from functools import partial

import pytest

from bench import __main__ as command
from bench import page
from bench.rows import Row
from bench.store import Store
from litex_conflation.common import ConflationError, UsageError


def count_a_run(log, name):
    with log.open("a") as file:
        print(name, file=file)
    if name == "broken":
        raise ConflationError("it cannot be measured")
    return {"of": name}


@pytest.fixture
def run(tmp_path):
    """Runs rows with these hashes of their streams. Returns the names of those that ran, and of those that failed."""
    def run(*, again=False, **streams):
        (log := tmp_path/"log").write_text("")
        rows   = [Row(name, partial(count_a_run, log, name), {"stream": stream}) for name, stream in streams.items()]
        failed = command.run(rows, Store(tmp_path/"results.json"), at_once=2, again=again)
        return sorted(log.read_text().split()), failed
    return run


def test_only_stale_rows_run(run, tmp_path, capsys):
    assert run(a="1", b="1") == (["a", "b"], [])
    assert run(a="1", b="1") == ([], [])
    assert run(a="1", b="2", c="1") == (["b", "c"], [])
    assert run(a="1", again=True) == (["a"], [])
    assert run(a=None, d=None) == ([], []), "without its file, a row is left as it is"

    store = Store(tmp_path/"results.json")
    assert store.results == {name: {"of": name} for name in "abc"}
    capsys.readouterr()
    rows = [Row(name, print, {"stream": "1"}) for name in "abd"]
    assert command.show_stale(rows, store, at_once=1) == 1 and command.show_stale(rows[:1], store, at_once=1) == 0
    assert " ".join(capsys.readouterr().out.split()) == (
        "b changed: stream d never run 2 of 3 rows are stale. 0 of 1 rows are stale.")


def test_a_row_that_fails_costs_no_other(run):
    assert run(broken="1", a="1") == (["a", "broken"], ["broken"])
    assert run(broken="1", a="1") == (["broken"], ["broken"])


def test_a_result_is_not_stored_if_the_code_has_changed_meanwhile(run, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "sources", iter(["before", "after"]).__next__)
    with pytest.raises(ConflationError, match="the code has changed while a ran"):
        run(a="1")
    assert Store(tmp_path/"results.json").results == {}


def test_a_damaged_file_is_named_and_left_alone(tmp_path):
    (tmp_path/"results.json").write_text("{\n<<<<<<< HEAD\n")
    with pytest.raises(ConflationError, match="results.json, line 2"):
        Store(tmp_path/"results.json")


def test_rows_are_chosen_by_name():
    rows = [Row(name, print, {}) for name in ("log/ddr4/zipf", "log/ddr4-four/zipf", "long")]
    for names, chosen in {"": "012", "long": "2", "log/ddr4": "0", "log/": "01", "*zipf": "01"}.items():
        assert command.select(rows, names.split()) == [rows[int(n)] for n in chosen]
    with pytest.raises(UsageError, match="no row is called lo;"):
        command.select(rows, ["lo"])


def test_the_docs_show_the_stored_results():
    benchmarks, results = command.benchmarks([]), Store().results
    assert results and results.keys() <= {row.name for benchmark in benchmarks for row in benchmark.rows}
    for benchmark in benchmarks:
        try:
            tables = benchmark.tables(results)
        except KeyError: # One of its rows has never run, so its tables have not been written.
            continue
        for marker, text in tables.items():
            assert page.find(marker)[1][0] == f"{text}\n", "run: python -m bench run"
