# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The generated Verilog on Icarus, against cocotbext-axi's models and the cases in test/cocotb."""

import json
import warnings
from xml.etree import ElementTree

import pytest
import yaml

from litex_conflation.gen import cores
from litex_conflation.gen.files import write_files
from litex_conflation.gen.settings import load_settings
from litex_conflation.memory.axi import AXIMemory
from litex_conflation.table.counter import table_bytes
from litex_conflation.toolchain import tools
from test.helpers.manual import code_blocks, run_example
from test.helpers.paths import DSP_MODELS, ROOT

with warnings.catch_warnings():
    warnings.simplefilter("ignore") # It calls itself experimental.
    from cocotb.runner import get_runner

SMALL = {"key_width": 6, "schedule": "0-2-8", "memory_depth": 8}
LOG   = {"engine": "log", "key_width": 7, "log_size": 2048, "memory_depth": 32}
HASH  = {"engine": "hash", "key_width": 104, "capacity": 24, "memory_depth": 32}


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    """Generates a design, runs these cases on it, and returns the names of those that failed."""
    tools.require("iverilog", hint="the Debian package iverilog")
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.syspath_prepend(ROOT/"test"/"cocotb")

    def run(cases, **keys):
        (tmp_path/"config.yml").write_text(yaml.safe_dump(keys))
        settings = load_settings(tmp_path/"config.yml")
        verilog  = write_files(settings, tmp_path)[0]
        models   = DSP_MODELS if "dsp" in settings.config.queue else []
        runner   = get_runner("icarus")
        runner.build(verilog_sources=[verilog, *models], hdl_toplevel=settings.name, build_dir=tmp_path)
        monkeypatch.delenv("PYTEST_CURRENT_TEST") # Or the runner judges the results itself.
        config  = settings.config
        engine  = keys.get("engine", "hash" if settings.core == "flows" else "conflation")
        design  = vars(settings) | {
            "folder":       str(tmp_path),
            "flow_key":     None,
            "region_bytes": table_bytes(config) + config.region.bulk_bytes,
            "config":       vars(config) | {"schedule": str(config.schedule), "engine": engine},
        }
        results = runner.test(f"{settings.core}_cases", settings.name, testcase=cases, seed=1,
            extra_env={"DESIGN": json.dumps(design), "OPENBLAS_NUM_THREADS": "1"})
        ran = list(ElementTree.parse(results).iter("testcase"))
        assert [case.get("name") for case in ran] == cases
        return [case.get("name") for case in ran if len(case)]
    return run


@pytest.mark.parametrize("case", ["axi_ram", pytest.param("error_responses", marks=pytest.mark.full)])
def test_bursts_with_an_event_clock(simulate, case):
    """Four beats a counter, in a table that spans a 4 KiB boundary."""
    assert not simulate([case], **SMALL, name="Bursts", weight_width=5, axi_data_width=32,
        axi_origin=0x1e10, event_clk_freq=173_000_000, base_address=0x44a0_0000)


@pytest.mark.full
def test_strobes(simulate):
    """Four counters a beat, above 4 GiB."""
    assert not simulate(["axi_ram", "late_writes"], **SMALL, axi_data_width=512, axi_address_width=34, axi_id_width=4,
        axi_origin=0x2_0000_0fc0)


def test_one_update_a_clock(simulate):
    assert not simulate(["full_rate"], key_width=7, schedule="0-6-48", axi_data_width=128)


@pytest.mark.full
@pytest.mark.parametrize("data_width, counter_width",
    [(32, 64), (64, 16), (64, 48), (128, 48), (256, 48), (512, 64), (1024, 16)])
def test_every_width(simulate, data_width, counter_width):
    assert not simulate(["axi_ram", "late_writes"], **SMALL, axi_data_width=data_width, counter_width=counter_width,
        axi_origin=0x1f80, event_clk_freq=61_000_000)


@pytest.mark.full
def test_a_tracker_with_dsp_slices(simulate):
    assert not simulate(["axi_ram"], key_width=7, queue="dsp48e2", schedule="0-6-24", axi_origin=0x1000,
        event_clk_freq=131_000_000)


@pytest.mark.full
def test_the_default_schedule(simulate):
    assert not simulate(["late_writes"], key_width=8)


def test_an_early_written_is_caught(simulate, monkeypatch, capfd):
    class Hasty(AXIMemory):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)
            self.sync += self.channels[0].written.eq(self.axi.w.valid & self.axi.w.ready & self.axi.w.last)

    monkeypatch.setattr(cores, "AXIMemory", Hasty)
    assert simulate(["late_writes"], **SMALL, weight_width=2, axi_data_width=512) == ["late_writes"]
    assert "wrong counts for the keys" in capfd.readouterr().out


@pytest.mark.parametrize("case", ["axi_ram", pytest.param("very_late_writes", marks=pytest.mark.full)])
def test_the_log_engine(simulate, case):
    """The log spans a 4 KiB boundary, at which no burst begins."""
    assert not simulate([case], **LOG, weight_width=5, axi_origin=0x1410)


@pytest.mark.full
def test_the_log_engine_with_two_events_a_clock(simulate):
    assert not simulate(["axi_ram"], **LOG, events_per_clock=2, axi_data_width=256, axi_origin=0x1000)


@pytest.mark.full
@pytest.mark.parametrize("keys", [
    {"axi_data_width": 32, "event_clk_freq": 173_000_000},
    {"axi_data_width": 64, "counter_width": 64, "weight_width": 32, "log_size": 4096},
    {"axi_data_width": 512, "events_per_clock": 4, "weight_width": 9, "log_size": 8192, "event_clk_freq": 61_000_000},
    {"axi_data_width": 1024, "counter_width": 16, "key_width": 3, "log_size": 4096},
], ids=lambda keys: keys["axi_data_width"])
def test_the_log_engine_at_every_width(simulate, keys):
    assert not simulate(["axi_ram", "late_writes"], **LOG | keys, axi_origin=0x1f80)


@pytest.mark.full
def test_the_log_engine_on_the_native_port(simulate):
    assert not simulate(["native"], **LOG, memory="native", native_cells=2, auto_init=False)


@pytest.mark.parametrize("keys", [
    SMALL | {"key_width": 8, "weight_width": 30, "axi_data_width": 512},
    pytest.param(LOG | {"axi_data_width": 256, "event_clk_freq": 173_000_000}, marks=pytest.mark.full),
    pytest.param(HASH | {"weight_width": 16, "axi_data_width": 256}, marks=pytest.mark.full),
], ids=["conflation", "log", "hash"])
def test_the_stream_port(simulate, keys):
    assert not simulate(["packets"], **keys, with_stream=True)


@pytest.mark.full
def test_a_flow_meter(simulate):
    assert not simulate(["frames"], core="flows", data_width=64, capacity=128, axi_data_width=512, memory_depth=32,
        event_clk_freq=78_125_000)


@pytest.mark.parametrize("case, keys", [
    ("late_writes", {"weight_width": 16, "axi_data_width": 256}),
    pytest.param("axi_ram", {"weight_width": 16, "axi_data_width": 512}, marks=pytest.mark.full),
    pytest.param("late_writes", {"key_width": 9, "axi_data_width": 64, "event_clk_freq": 173_000_000},
        marks=pytest.mark.full),
    pytest.param("late_writes", {"key_width": 296, "with_times": True, "axi_data_width": 128}, marks=pytest.mark.full),
], ids=str)
def test_the_hash_engine(simulate, case, keys):
    assert not simulate([case], **HASH | keys, axi_origin=0x1f80)


@pytest.mark.full
def test_native_port(simulate):
    assert not simulate(["native"], **SMALL, memory="native", native_cells=2, auto_init=False,
        event_clk_freq=61_000_000)


@pytest.mark.full
def test_on_chip_without_back_pressure(simulate):
    assert not simulate(["cannot_wait", "unmapped_addresses"], key_width=6, weight_width=32, counter_width=64,
        memory="onchip", with_backpressure=False, auto_init=False)


@pytest.mark.full
def test_the_smallest_core(simulate):
    assert not simulate(["short_page", "every_clock"], key_width=6, counter_width=32, memory="onchip", page_entries=24)


@pytest.mark.full
def test_without_statistics(simulate):
    assert not simulate(["no_statistics"], key_width=6, schedule="0-2", memory="onchip", with_statistics=False)


@pytest.mark.full
def test_a_gate_and_frames(simulate):
    assert not simulate(["frames"], key_width=6, weight_width=3, memory="onchip", with_frames=True, ring_size="4K",
        event_clk_freq=173_000_000)


def test_the_manuals_back_end(simulate, monkeypatch):
    code = next(code for code in code_blocks("docs/integration.md", "python") if "(MemoryPort)" in code)
    monkeypatch.setattr(cores, "OnChipMemory", run_example(code.split("sink = ")[0])["SinglePortRAM"])
    assert not simulate(["own_memory"], key_width=6, schedule="0-6", memory="onchip")


@pytest.mark.parametrize("queue, with_bubbles", [
    ("fabric", False), ("dsp48e2", True), pytest.param("cam", True, marks=pytest.mark.full)])
def test_bare_queue(simulate, queue, with_bubbles):
    assert not simulate(["conserves_weights"], core="queue", key_width=11, weight_width=3, schedule="0-6-30",
        queue=queue, with_bubbles=with_bubbles)
