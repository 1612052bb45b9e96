# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Metering a packet capture in simulated gateware."""

import dataclasses
import logging
import shutil
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from functools import partial
from pathlib import Path

import numpy as np

from litex_conflation.common import ConflationError, FlowKey, UsageError
from litex_conflation.common.progress import step
from litex_conflation.formats._captures import Capture, in_batches
from litex_conflation.formats.text.source import FilePath
from litex_conflation.host import WideHistogram
from litex_conflation.sim._wire import WireSpool, flow_system, wire_bits
from litex_conflation.sim.bench import Bench
from litex_conflation.sim.streams.spool import temporary_spool

__all__ = ["meter_capture"]

_DATA_WIDTH     = 512
_FASTEST_LINK   = 40e9 # The data width carries frames of any length at this rate.
_CAPACITIES     = (2**16, 2**18, 2**20) # There are only a few, so that a build is seldom needed.
_LONGEST_PAUSE  = 32   # Clocks between two frames. The tracker then has eight times the time that it needs.
_PARSING_CLOCKS = 200


def meter_capture(path: FilePath, *, key: FlowKey | None = None, link_rate: float = 10e9,
    at_recorded_times: bool = False, capacity: int | None = None, output_dir: FilePath | None = None,
    notify: Callable[[str], None] | None = None) -> WideHistogram:
    """The flows of a pcap or pcapng file, from a flow meter of 512 bits on `ddr4`. They have the capture's own times.

    link_rate          The bits a second at which the frames come, back to back.
    at_recorded_times  No frame comes sooner after the one before than it did in the capture.
    capacity           The flows that the meter has room for. By default as many as there are frames, up to 2^20.
    output_dir         Gets the simulated Verilog and its csr.csv.
    notify             Is told of frames that cannot be metered as they were. By default that is a logged warning.
    """
    if not 0 < link_rate <= _FASTEST_LINK:
        raise UsageError(f"the link's rate must be above 0 and up to {_FASTEST_LINK/1e9:g} Gbit/s, "
            f"not {link_rate/1e9:g}")
    key, notify = key or FlowKey(), notify or logging.getLogger("litex_conflation").warning
    make_system = partial(flow_system, key, with_stream=True) # Through the page, many flows would take minutes.
    system      = make_system(capacity=_CAPACITIES[0] if capacity is None else capacity)
    with temporary_spool() as spool:
        wire, capture = WireSpool(spool, _DATA_WIDTH), Capture(path)
        ends, times   = _write_frames(capture, wire, clock=system.event_freq, link_rate=link_rate,
            at_recorded_times=at_recorded_times, notify=notify)
        for warning in capture.warnings:
            notify(warning)
        if capacity is None:
            system = make_system(capacity=next((each for each in _CAPACITIES if each >= len(ends)), _CAPACITIES[-1]))

        with Bench(system, spool) as bench:
            if output_dir is not None:
                Path(output_dir).mkdir(parents=True, exist_ok=True)
                for name in ("csr.csv", "bench.v"):
                    shutil.copyfile(bench.folder/name, Path(output_dir)/name)
            flows = _replay(bench, clocks=wire.clocks + _PARSING_CLOCKS, notify=notify)
    assert flows.info
    if (counted := flows.info.event_count + flows.info.dropped) != len(ends):
        raise ConflationError(f"the meter has accounted for {counted:,} frames of {len(ends):,}")
    return _in_capture_time(flows, ends, times) if len(ends) else flows


def _write_frames(capture: Capture, wire: WireSpool, *, clock: float, link_rate: float,
    at_recorded_times: bool, notify: Callable[[str], None]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the clock of each frame's end, and its time in the capture. No time is before an earlier frame's."""
    ends, times, latest = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], 0
    moved               = 0
    for batch in in_batches(iter(capture)):
        stamps, frames, lengths, are_bad = zip(*batch, strict=True)
        times.append(np.maximum(np.maximum.accumulate(np.array(stamps, np.int64)), latest))
        seconds = wire_bits(np.array(lengths, np.int64))/link_rate
        if at_recorded_times:
            seconds = np.maximum(seconds, np.diff(times[-1], prepend=latest)/1e9)
        longest = _LONGEST_PAUSE + -(-np.fromiter(map(len, frames), np.int64)//(_DATA_WIDTH//8))
        ends.append(wire.extend(frames, np.minimum(seconds*clock, longest), np.array(are_bad)))
        latest, moved = int(times[-1][-1]), max(moved, int((times[-1] - stamps).max()))
    if moved >= 10**6:
        notify(f"the frames are not in order of time, so some flows' times are late by up to {moved/1e9:.3g} s; "
            "`reordercap` sorts a capture")
    return np.concatenate(ends), np.concatenate(times)


def _replay(bench: Bench, *, clocks: int, notify: Callable[[str], None]) -> WideHistogram:
    with step("Metering the frames") as note:
        bench.driver.init(seed=1) # So that a run can be repeated.
        bench.csr_map.write(bench, "wire_start", 1)
        for done in range(0, clocks, 20_000):
            note(f"{done/clocks:.0%}")
            bench.run(min(clocks - done, 20_000))
        if (status := bench.driver.status()).dropped:
            notify("the meter's table is full; give it a higher capacity" if status.table_full else
                "the meter cannot keep up with these frames; lower the link's rate, or choose a smaller key")
        with bench.driver.snapshot() as snapshot, bench.without_events():
            flows = snapshot.read()
    assert isinstance(flows, WideHistogram)
    return flows


def _in_capture_time(flows: WideHistogram, ends: np.ndarray, times: np.ndarray) -> WideHistogram:
    """The gateware's clocks tell which frames were a flow's first and last. Its clocks become those frames' times."""
    assert flows.info
    start, end = int(times[0])//1000, -(-int(times[-1])//1000) # Microseconds.
    delay      = int(flows.columns["first_clock"].min()) - int(ends[0])
    columns    = dict(flows.columns)
    for name in ("first_clock", "last_clock"):
        clocks = columns[name].astype(np.int64) - delay
        frames = np.minimum(ends.searchsorted(clocks), len(ends) - 1)
        if not np.array_equal(ends[frames], clocks):
            raise ConflationError("the meter has given a flow a time at which no frame came")
        columns[name] = (times[frames] - 1000*start).astype(np.uint64)
    length = 1000*(end - start)
    return WideHistogram(flows.keys, columns, info=dataclasses.replace(flows.info, clock_frequency=10**9, start_clock=0,
        end_clock=length, live_clocks=length*flows.info.event_count//len(ends), real_clocks=None,
        time=datetime.fromtimestamp(0, timezone.utc) + timedelta(microseconds=end)))
