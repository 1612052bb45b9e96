# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The import paths of earlier releases behave as real modules do. test_released_api.py checks that none is missing."""

import ast
import contextlib
import functools
import importlib
import pickle
import re
import subprocess
import sys
from unittest import mock

import pytest
from migen import run_simulation

from litex_conflation._compat.moved import MOVED
from litex_conflation.common import Config
from litex_conflation.engines.conflation.guard import WindowGuard
from litex_conflation.engines.log import LogConfig
from litex_conflation.host import Histogram, driver
from litex_conflation.host.links import bus
from litex_conflation.memory.onchip import OnChipMemory
from litex_conflation.tracker import Tracker
from test.helpers.commands import python
from test.helpers.manual import code_blocks
from test.helpers.paths import DATA, ROOT
from test.helpers.releases import files_of

CONFIG = Config(key_width=4, schedule="0-2")


def output_of(code):
    """In a new process, in which nothing has been imported yet."""
    return python("-c", code).stdout


def test_an_old_name_is_the_same_object():
    from litex_conflation.host.histogram import Histogram as OldHistogram
    assert OldHistogram is Histogram


def test_a_package_has_its_old_modules_as_attributes():
    assert output_of("import litex_conflation.host as host; print(host.save.replacing.__name__)") == "replacing\n"


@pytest.mark.parametrize("module, names", [
    ("tools",       ["require", "cached", "step"]), # Split in three.
    ("memory.port", ["MemoryPort", "cell_width"]),  # Still there, but has lost a name.
    ("host.views",  ["metric", "top_table"]),       # Has become a package.
    ("common",      ["Config", "LogConfig"]),       # Has an `__all__`, without a name that it has lost.
    ("area.parts",  ["label"]),                     # Its package is gone.
])
def test_star_imports(module, names):
    exec(f"from litex_conflation.{module} import *", imported := {})
    assert set(names) <= set(imported)


def test_what_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("litex_conflation.host.nothing")
    with pytest.raises(ImportError, match="nothing"):
        exec("from litex_conflation.tools import nothing")


def test_a_pickle_from_the_release_loads():
    """data/histogram_v1.pickle holds `(h, h.counts, h.axes)` for `h = Histogram([1, 4], [7, 2])`."""
    histogram, counts, (axis,) = pickle.loads((DATA/"histogram_v1.pickle").read_bytes())
    assert (histogram.items(), counts.tolist(), len(axis)) == ([(1, 7), (4, 2)], [7, 2], 5)


def test_a_pickled_config_and_its_region_load():
    code = """
import pickle
from litex_conflation.common import LogConfig
assert LogConfig.__module__ == "litex_conflation.common"
print(pickle.dumps((LogConfig(), LogConfig().region)).hex())"""
    config, region = pickle.loads(bytes.fromhex(python("-c", code, cwd=files_of("0.2")).stdout))
    assert config == LogConfig() and region == config.region


def test_an_old_module_runs_as_a_program():
    # It ends when its input does, so keep that open.
    with subprocess.Popen([sys.executable, "-m", "litex_conflation.sim.server", "--help"], stdin=subprocess.PIPE,
        stdout=subprocess.PIPE, text=True) as server:
        assert "--bind-port" in server.stdout.read()


def test_the_package_can_be_imported_a_second_time():
    assert output_of("""
import sys, litex_conflation.tools
for name in [name for name in sys.modules if name.startswith("litex_conflation")]:
    del sys.modules[name]
from litex_conflation.tools import step
print(step.__name__)""") == "step\n"


@contextlib.contextmanager
def monkeypatched(target, value):
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(target, value)
        yield


@pytest.mark.parametrize("patch", [mock.patch, functools.partial(mock.patch, create=True), monkeypatched],
    ids=["mock", "mock with create", "pytest"])
def test_overriding_a_constant_reaches_its_new_home_and_can_be_undone(patch):
    before = bus.LINK_TIMEOUT
    with patch("litex_conflation.host.bus.LINK_TIMEOUT", 99):
        assert bus.LINK_TIMEOUT == 99
    assert before == bus.LINK_TIMEOUT


def test_patching_a_module_that_became_a_package_reaches_its_functions():
    with mock.patch("litex_conflation.host.driver.open_bus", "fake"):
        assert driver.open_bus == driver.tracker.open_bus == "fake"
    assert callable(driver.open_bus) and driver.open_bus is driver.tracker.open_bus


def test_a_hosts_command_loads_no_gateware():
    code = "from litex_conflation.cli.main import main, sys; main(['plot', 'no.npz']); print('migen' in sys.modules)"
    assert output_of(code) == "False\n"


def test_an_old_path_of_the_host_loads_no_gateware():
    code = "import sys; from litex_conflation.host.save import save_pages; print('migen' in sys.modules)"
    assert output_of(code) == "False\n"


def test_an_engine_derived_from_the_released_one_counts():
    from litex_conflation.tracker.engine import ConflationEngine

    class CountingGuard(WindowGuard):
        made = 0

        def __init__(self, config, port):
            super().__init__(config, port)
            CountingGuard.made += 1

    class Derived(ConflationEngine):
        guard_type = CountingGuard

        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.kind, self.depth, self.corrupt = "my own", 99, self.corrupt

    tracker = Tracker(CONFIG, port := OnChipMemory(CONFIG), event_clk_freq=1e6, engine=Derived)
    tracker.submodules += port
    engine = tracker.engine
    assert CountingGuard.made == 1 and engine.snapshot.start is engine.scan_start

    def count_one_key():
        yield tracker.sink.valid.eq(1)
        for _ in range(80):
            yield
        assert 0 < (yield engine.counts["writes"]) < (yield engine.counts["events"]) and not (yield engine.corrupt)

    run_simulation(tracker, count_one_key())


def test_the_released_feeder_merges_updates_and_scans():
    from litex_conflation.tracker.feeder import Feeder
    feeder = Feeder(CONFIG, OnChipMemory(CONFIG), guard=WindowGuard)

    def offer_both():
        yield [feeder.source.ready.eq(1), feeder.scans.valid.eq(1), feeder.scans.address.eq(9)]
        yield [feeder.sink.live.eq(1), feeder.sink.key.eq(5), feeder.sink.shadow.eq(1)]
        seen = set()
        for clock in range(5):
            yield feeder.sink.valid.eq(clock == 0)
            yield
            if (yield feeder.source.valid):
                seen.add(((yield feeder.source.address), (yield feeder.source.mask), (yield feeder.updating)))
        assert seen == {(9, 0, 0), (5, 1, 1)} and (yield feeder.source.deltas) == 1 << CONFIG.lane_width

    run_simulation(feeder, offer_both())


def imports(code):
    """Each import from this package, written as a row of the table would be."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("litex_conflation"):
            module = re.sub(r"^litex_conflation\.?", "", node.module)
            yield module
            for alias in node.names:
                yield from (f"{module}:{alias.name}", f"{module}.{alias.name}".lstrip("."))


def test_the_project_itself_uses_no_old_path():
    folders = ("litex_conflation", "targets", "examples", "bench")
    sources = [path.read_text(encoding="utf-8") for folder in folders for path in (ROOT/folder).rglob("*.py")]
    sources += [code for page in (ROOT/"README.md", *ROOT.glob("docs/*.md")) for code in code_blocks(page, "python")]
    old = {path for path in MOVED if not (ROOT/"litex_conflation"/path.replace(".", "/")).is_dir()}
    assert {path for code in sources for path in imports(code)} & old == set()
