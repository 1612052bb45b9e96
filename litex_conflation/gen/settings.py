# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The YAML file that says what to generate."""

import dataclasses
import difflib
import re
from collections.abc import Iterator
from typing import Any

import yaml

from litex_conflation.common import Config, FlowKey, TrackerOptions, UsageError
from litex_conflation.common._options import options_of
from litex_conflation.engines import EngineDescription, Site
from litex_conflation.engines._registry import config_of, default_engine, describe, engine_options, engines, find_engine
from litex_conflation.formats.text.cells import printable, quoted
from litex_conflation.formats.text.source import FilePath, open_source, text_blocks
from litex_conflation.gen._keys import keys_for
from litex_conflation.sizing.defaults import memory_defaults
from litex_conflation.table.counter import table_bytes

MAX_CHARACTERS = 2**16


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(TrackerOptions):
    """The file's keys, with their defaults. `engine` and the fields of its `Config` are gathered in `config`.

    Those of a `FlowKey` are in `flow_key`.
    """
    config:            Config
    name:              str        = "conflation"
    core:              str        = "tracker"
    clk_freq:          int        = 100_000_000
    event_clk_freq:    int | None = None
    with_clock_locked: bool       = False
    base_address:      int        = 0
    memory:            str        = "axi"
    memory_depth:      int        = 64
    axi_data_width:    int        = 128
    axi_address_width: int        = 32
    axi_id_width:      int        = 1
    axi_origin:        int        = 0
    native_cells:      int        = 1
    with_bubbles:      bool       = False
    data_width:        int        = 64
    flow_key:          FlowKey    = FlowKey()

    @property
    def _variants(self) -> set[str]:
        return _variants(self.core, self.memory)

    @property
    def _fixed(self) -> dict[str, Any]:
        return _fixed_for(self.flow_key) if self.core == "flows" else {}

    def __post_init__(self) -> None:
        """`load_settings` checks the values instead, because it can name the file's line."""


def load_settings(path: FilePath, **overrides: Any) -> Settings:
    """Read and check a file. `overrides` are values for some of its keys, and replace the file's values."""
    entries = list(_entries(path))
    engine  = find_engine(overrides["engine"]) if "engine" in overrides else _engine_in(entries)
    keys    = keys_for(engine)
    values: dict[str, Any] = {}
    places: dict[str, str] = {}
    for place, key, node in entries:
        if key not in keys:
            close = difflib.get_close_matches(key[:80].lower(), keys, n=1)
            raise UsageError(f"{place}: unknown key {quoted(key)}; "
                + (f"did you mean {close[0]}?" if close else f"the keys are {', '.join(keys)}"))
        if key in values:
            raise UsageError(f"{place}: {key} is given twice")
        try:
            values[key], places[key] = keys[key][0](_scalar(node)), place
        except ValueError as error:
            raise UsageError(f"{place}: {key} {error}") from None

    values |= overrides
    variant = "queue" if values.get("core") == "queue" else values.get("memory", Settings.memory)
    for key in values:
        place = "the command line" if key in overrides else places[key]
        if not _variants(values.get("core"), variant) & set(keys[key][1]):
            what = "core: queue" if variant == "queue" else f"a tracker with memory: {variant}"
            raise UsageError(f"{place}: {key} has " + ("a meaning only for core: flows" if keys[key][1] == ("flows",)
                else f"no meaning for {what}"))
        if values.get("core") == "flows" and key in _fixed_for(FlowKey()):
            raise UsageError(f"{place}: {key} follows from core: flows, and cannot be given")

    if values.get("core") == "flows":
        flow_key = FlowKey(**{key: values.pop(key) for key in options_of(FlowKey) if key in values})
        values   = {"with_times": True, "flow_key": flow_key} | values | _fixed_for(flow_key)

    if values.get("ring_size") is not None and not values.get("with_frames"):
        raise UsageError(f"{places.get('ring_size', 'the command line')}: ring_size needs with_frames")

    if values.get("with_clock_locked") and not values.get("event_clk_freq"):
        raise UsageError(f"{places.get('with_clock_locked', 'the command line')}: with_clock_locked needs "
            "event_clk_freq")

    values.pop("engine", None)
    given    = {key: values.pop(key) for key in engine_options() if key in values}
    clk_freq = values.get("clk_freq", Settings.clk_freq)
    clocks   = {"clk_freq": clk_freq, "event_clk_freq": values.get("event_clk_freq", clk_freq)}
    on_chip  = variant == "onchip"
    defaults = {"key_width": memory_defaults("onchip", **clocks)["key_width"]} if on_chip else {}
    config   = config_of(describe(engine), defaults | given)
    site     = Site(memory="onchip" if on_chip else None, **clocks)
    settings = Settings(config=describe(engine).suit(config, site, given), **values)
    return _with_a_log_that_fits(settings, describe(engine)) if variant == "axi" else settings


def _variants(core: str | None, memory: str) -> set[str]:
    """Those of `keys_for` whose keys have a meaning for this core."""
    return {"queue"} if core == "queue" else {memory, "flows"} if core == "flows" else {memory}


def _fixed_for(key: FlowKey) -> dict[str, Any]:
    return key.config_arguments | {"engine": "hash", "with_backpressure": False}


def _with_a_log_that_fits(settings: Settings, description: EngineDescription) -> Settings:
    """A default log that has grown for wide cells gives that growth up, if the AXI addresses do not reach so far."""
    config = settings.config
    if settings.axi_origin + table_bytes(config) + config.region.bulk_bytes <= 2**settings.axi_address_width:
        return settings
    return dataclasses.replace(settings, config=description.for_cells(config, cell_width=1))


def _engine_in(entries: list[tuple[str, str, yaml.Node]]) -> object:
    """The engine decides how other keys are read, so look for it first. A wrong name is reported in its turn."""
    words = {key: node.value.strip().lower() for _, key, node in reversed(entries) if isinstance(node, yaml.ScalarNode)}
    return engines().get("hash" if words.get("core") == "flows" else words.get("engine", ""), default_engine())


def _scalar(node: yaml.Node) -> yaml.ScalarNode:
    if not isinstance(node, yaml.ScalarNode):
        raise ValueError(f"must be one value, not a {'list' if isinstance(node, yaml.SequenceNode) else 'mapping'}")
    if node.tag != yaml.BaseLoader.DEFAULT_SCALAR_TAG:
        raise ValueError(f"must be a plain value, without the tag {quoted(node.tag)}")
    if not node.value:
        raise ValueError("has no value")
    return node


def _entries(path: FilePath) -> Iterator[tuple[str, str, yaml.Node]]:
    """Yields each entry's place, key and value. The YAML is only composed, which builds no objects from it."""
    text = ""
    with open_source(path) as source:
        for _, block in text_blocks(source):
            if len(text := text + block) > MAX_CHARACTERS:
                raise UsageError(f"{source.label}: longer than {MAX_CHARACTERS} characters; is it the right file?")
    label = source.label
    # Editors and web pages leave tabs and no-break spaces, which YAML refuses. No valid value has either.
    text = re.sub("[\t\xa0]", " ", text)
    try:
        documents = [root for root in yaml.compose_all(text, yaml.BaseLoader) if root.value != ""]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise UsageError(f"{label}{line}: not valid YAML: {printable(str(error.problem))[:200]}") from None
    except yaml.reader.ReaderError as error:
        line = f", line {len(text[:error.position + 1].splitlines())}"
        raise UsageError(f"{label}{line}: not valid YAML: it holds a control character") from None
    except RecursionError:
        raise UsageError(f"{label}: nested too deeply; it must hold lines of `key: value`") from None
    if len(documents) != 1 or not isinstance(documents[0], yaml.MappingNode):
        raise UsageError(f"{label}: must hold one YAML document, with lines of `key: value` as in `key_width: 16`")
    if documents[0].tag != yaml.BaseLoader.DEFAULT_MAPPING_TAG:
        raise UsageError(f"{label}: must be plain YAML, without the tag {quoted(documents[0].tag)}")
    for key, node in documents[0].value:
        place = f"{label}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise UsageError(f"{place}: a key must be a word, not a list or a mapping")
        yield place, key.value, node
